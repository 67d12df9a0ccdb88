"""The error of a denoised image without a reference, by Stein's unbiased risk estimate (SURE).

For noise n of mean variance v, and a result f of the image y,

    mean squared error = mean (y − f)² − v + 2 mean cov(f, n).

The covariance comes from denoising a sample again with a little more noise of the fitted kind.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgreal.denoising.blocks import block_covariance
from imgreal.noise.model import NoiseModel
from imgreal.noise.spectra import cosine_spectra, noise_spectrum
from imgreal.regions import Floats, Source, grid, spread_regions
from imgreal.threads import ordered_map

Denoise = Callable[[NDArray[Any], float], Floats]  # (tile, its noise variance beyond the model's, as a share)

_PROBE = 0.3  # of the noise's standard deviation
_PROBED_SHARE, _PROBED_LEAST, _PROBED_MOST = 0.1, 100_000, 1_000_000  # of the voxels
_CROP_VOXELS = 35_000
_RESIDUAL_VOXELS = 1_500_000
_EMPTY = 0.006  # a cosine of the result is empty below this share of the noise's power


@dataclass(frozen=True)
class Assessment:
    """``doubts`` says why ``estimated_rmse``, which is in intensity units, cannot be trusted; it is empty if it can.

    ``singular_values`` are those of a sample of blocks, in which noise alone would stay below ``noise_floor``.
    """

    estimated_rmse: float
    doubts: tuple[str, ...] = ()
    singular_values: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))
    noise_floor: float = 1.0
    seconds: float = 0.0

    @property
    def reliable(self) -> bool:
        return not self.doubts

    @property
    def warnings(self) -> tuple[str, ...]:
        return (f"the estimated RMSE is unreliable: {'; '.join(self.doubts)}",) if self.doubts else ()

    def to_dict(self) -> dict[str, Any]:
        return {
            "estimated_rmse": self.estimated_rmse,
            "estimated_rmse_reliable": self.reliable,
            "estimated_rmse_seconds": round(self.seconds, 3),
        }


def _blocks(image: NDArray[Any], block: tuple[int, ...]) -> Floats:
    """The image cut into blocks, shape (count, *block), without what is left over at the far ends."""
    counts = [length // side for length, side in zip(image.shape, block, strict=True)]
    image = image[tuple(slice(count * side) for count, side in zip(counts, block, strict=True))]
    split = image.reshape([length for pair in zip(counts, block, strict=True) for length in pair])
    return split.transpose(*range(0, split.ndim, 2), *range(1, split.ndim, 2)).reshape(-1, *block)


def _unit_blocks(parts: list[NDArray[Any]], noise: NoiseModel) -> Floats:
    """The blocks of all parts, as (value − level) / sigma."""
    shape = parts[0].shape
    block = tuple(min(8 if math.prod(shape[:-2]) > 2 else 16, length) for length in shape)
    return np.concatenate(
        [_blocks(((part.astype(float) - noise.level) / noise.sigma).astype(np.float32), block) for part in parts]
    )


def _probe(shape: tuple[int, ...], noise: NoiseModel, seed: int) -> Floats:
    """Noise of variance 1 with the model's correlation."""
    probe = np.random.default_rng(seed).choice([-1.0, 1.0], shape)
    for axis, lags in enumerate(noise.correlation):
        if lags:
            steps = np.arange(shape[axis])
            variances, axes = np.linalg.eigh(np.pad([1, *lags], (0, shape[axis]))[abs(steps[:, None] - steps)])
            probe = np.moveaxis(np.tensordot(axes * np.sqrt(np.maximum(variances, 0)), probe, (1, axis)), 0, axis)
    return probe.astype(np.float32)


def _crop_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    depth = min(32, math.prod(shape[:-2]))
    width = round(math.sqrt(_CROP_VOXELS / depth))
    return tuple(map(min, (depth, width, width)[-len(shape) :], shape))


def _noise_kept(image: NDArray[Any], result: Floats, noise: NoiseModel, denoise: Denoise, seed: int) -> float:
    """The mean of cov(f, n) over a crop, in units of the image's mean noise variance."""
    probe = _probe(image.shape, noise, seed) * np.sqrt(noise.variance(result.astype(float)))
    response = (denoise(image + _PROBE * probe, _PROBE**2) - result) / _PROBE
    return float(np.mean(probe * response)) / noise.sigma**2


def _activity(result: Floats, noise: NoiseModel) -> float:
    """A guess, up to a factor, at how much noise a crop of the result keeps: more where it is bright and detailed."""
    blocks = _blocks(result, tuple(min(4, length) for length in result.shape))
    blocks = (blocks.reshape(len(blocks), -1) - np.float32(noise.level)) / np.float32(noise.sigma)
    variance = noise.variance(blocks.mean(1, dtype=float) * noise.sigma + noise.level) / noise.sigma**2
    detail = np.sqrt(blocks.var(1) / variance)
    return float(np.mean(variance * (0.02 + detail / (1 + detail / 3))))


def _sample_noise_kept(
    images: list[NDArray[Any]],
    results: list[Floats],
    budget: float,
    noise: NoiseModel,
    denoise: Denoise,
    threads: int | None,
) -> float:
    """The mean of cov(f, n), from about ``budget`` voxels in crops that are drawn in proportion to their activity."""
    shape = images[0].shape
    parts = list(product(*grid(shape, _crop_shape(shape))))
    crops = [(image[part], result[part]) for image, result in zip(images, results, strict=True) for part in parts]
    activity = np.array([_activity(result, noise) for _, result in crops])
    count = max(1, round(budget * len(parts) / math.prod(shape)))
    chosen = np.argsort(activity)
    if count < len(crops):
        chosen = chosen[np.searchsorted(np.cumsum(activity[chosen]), (np.arange(count) + 0.5) / count * activity.sum())]

    def measure(draw: int) -> float:
        image, result = crops[chosen[draw]]
        return _noise_kept(image, result, noise, denoise, seed=draw)

    kept = np.array(list(ordered_map(measure, range(len(chosen)), threads)))
    return float(np.mean(kept / activity[chosen]) * activity.mean() if count < len(crops) else kept.mean())


@dataclass(frozen=True)
class _Residual:
    """What the residual shows, in units of the image's mean noise variance."""

    excess: float  # mean (y − f)² − v
    error: float  # the standard error of that
    ratios: Floats  # the noise variance of each block over the model's
    degrees: float  # how many coefficients each ratio rests on, at least


def _measure_residual(noisy: Floats, clean: Floats, noise: NoiseModel) -> _Residual:
    """From blocks of the image and the result, as (value − level) / sigma.

    The error is often a hundredth of v, so no fitted v is exact enough. It is measured on these same voxels, as the
    mean of y (y − f) in the cosines where the result is empty; most of its sampling error then cancels in the excess.
    """
    size, colour = clean[0].size, noise_spectrum(clean.shape[1:], noise.correlation).ravel()
    image, result = (cosine_spectra(blocks).reshape(len(blocks), size) for blocks in (noisy, clean))
    power, signal = image * (image - result), np.square(result)
    expected = noise.variance(clean.reshape(-1, size).mean(1, dtype=float) * noise.sigma + noise.level) / noise.sigma**2
    measured, spread, degrees = np.empty(len(clean)), 0.0, size
    by_detail = np.argsort(signal[:, 1:].sum(1) / expected)
    for members in np.split(by_detail, np.unique(np.multiply((0.4, 0.7, 0.88, 0.96), len(clean)).astype(int))):
        if len(members):
            leak = np.nan_to_num(signal[members].mean(0) / colour, nan=np.inf)
            quiet = leak <= max(_EMPTY * expected[members].mean(), np.sort(leak)[size // 8])
            quiet &= np.isfinite(leak)
            weights = np.where(quiet, 1 / colour, 0).astype(np.float32) / quiet.sum()
            measured[members] = power[members] @ weights
            spread += 2 * (1 / quiet.sum() - 1 / size) * np.square(expected[members]).sum()
            degrees = min(degrees, int(quiet.sum()))
    excess = np.square(noisy - clean).mean(dtype=float) - measured.mean()
    return _Residual(
        excess,
        math.sqrt(spread) / len(clean),
        (measured / expected)[expected > (noise.gain / noise.sigma) ** 2 / 4],
        degrees,
    )


def _doubts(residual: _Residual, noise: NoiseModel) -> tuple[str, ...]:
    doubts = ["the noise has stripes"] if noise.warnings else []
    if len(residual.ratios) >= 8:
        low, middle, high = np.quantile(residual.ratios, (0.1, 0.5, 0.9))
        if not 0.67 < middle < 1.5:
            doubts.append(f"the noise in the residual has {max(middle, 0):.2g} times the variance of the model")
        elif high - low > (0.7 + 2.6 * math.sqrt(2 / residual.degrees)) * middle:
            doubts.append("the noise varies over the image in a way that the intensity does not explain")
    return tuple(doubts)


def _block_singular_values(noisy: Floats, clean: Floats, noise: NoiseModel) -> tuple[NDArray[np.float64], float]:
    """Of a sample of small blocks, scaled so that noise alone gives values near 1; and the largest that it gives."""
    corner = (slice(None, None, len(noisy) // 4000 + 1), *(slice(5 if noisy.ndim == 4 else 8),) * (noisy.ndim - 1))
    block = noisy[corner].shape[1:]
    noisy, clean = (blocks[corner].reshape(-1, math.prod(block)).astype(float) for blocks in (noisy, clean))
    columns = (
        (noisy - noisy.mean())
        * noise.sigma
        / np.sqrt(noise.variance(clean.mean(1, keepdims=True) * noise.sigma + noise.level))
    )
    covariance = noise.covariance()
    if covariance is not None:
        columns = columns @ np.linalg.inv(np.linalg.cholesky(block_covariance(covariance, block))).T
    power = np.linalg.eigvalsh(columns.T @ columns)[::-1][: len(columns)] / max(columns.shape)
    return np.sqrt(np.maximum(power, 0)), 1 + math.sqrt(min(columns.shape) / max(columns.shape))


def assess(
    source: Source, result: Floats | None, noise: NoiseModel, denoise: Denoise, threads: int | None
) -> Assessment:
    """Estimate the error of ``denoise`` on ``source``. Without the ``result``, a sample is denoised for it."""
    if not noise.sigma:
        return Assessment(0.0)
    start, shape = time.perf_counter(), tuple(source.shape)
    budget = min(max(_PROBED_SHARE * math.prod(shape), _PROBED_LEAST), _PROBED_MOST)
    regions = spread_regions(shape, _crop_shape(shape), int(8 * budget) if result is None else _RESIDUAL_VOXELS)
    images = [source[region] for region in regions]
    if result is None:
        # Crops at even steps from the flattest to the busiest stand for the image better than random ones.
        images.sort(key=np.std)
        count = min(len(images), math.ceil(budget / images[0].size))
        images = [images[(2 * step + 1) * len(images) // (2 * count)] for step in range(count)]
        results = list(ordered_map(lambda image: denoise(image, 0.0), images, threads))
        budget = max(budget / 2, _PROBED_LEAST)
    else:
        results = [result[region] for region in regions]
    kept = max(_sample_noise_kept(images, results, budget, noise, denoise, threads), 1e-4)

    noisy, clean = _unit_blocks(images, noise), _unit_blocks(results, noise)
    residual = _measure_residual(noisy, clean, noise)
    stein = residual.excess + 2 * kept
    # An ideal denoiser's squared error equals the noise that it keeps, and this one's is about 0.8 of it. That is a
    # cruder estimate, but steady where SURE is not: in small images, and where v rests on a fitted correlation.
    error = math.hypot(residual.error, 0.15 * kept, 0.03 * any(noise.correlation))
    trust = 1 / (1 + (error / (0.5 * kept)) ** 2)
    unexplained = ("the residual holds structure that the noise model does not explain",)
    squared = trust * max(stein, kept / 3) + (1 - trust) * 0.8 * kept
    return Assessment(
        math.sqrt(squared) * noise.sigma,
        _doubts(residual, noise) + (unexplained if stein - 3 * error > 4 * kept else ()),
        *_block_singular_values(noisy, clean, noise),
        seconds=time.perf_counter() - start,
    )


def assess_model(image: NDArray[Any], result: Floats, noise: NoiseModel, parameters: float) -> Assessment:
    """Estimate the error of a least-squares fit, which keeps one voxel's noise for each of its ``parameters``."""
    if not noise.sigma:
        return Assessment(float(np.sqrt(np.square(image - result, dtype=float).mean())))
    start, kept = time.perf_counter(), parameters / image.size
    regions = spread_regions(image.shape, _crop_shape(image.shape), _RESIDUAL_VOXELS)
    noisy, clean = (_unit_blocks([array[region] for region in regions], noise) for array in (image, result))
    residual = _measure_residual(noisy, clean, noise)
    doubts = _doubts(residual, noise) + (("the noise is correlated",) if any(noise.correlation) else ())
    squared = max(residual.excess + 2 * kept, kept)
    return Assessment(math.sqrt(squared) * noise.sigma, doubts, seconds=time.perf_counter() - start)
