"""Cosine spectra of small blocks of the image: what the noise fit measures.

Optics pass no signal at the highest frequencies, so the quietest coefficients of the flattest blocks are noise.
"""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from imgreal.linalg.cosine import cosine_basis
from imgreal.noise.defects import require_finite, saturation_level
from imgreal.regions import Source, spread_regions

_STACK_BLOCK = (6, 8, 8)
_PLANE_BLOCK = (2, 12, 12)
_SAMPLE_VOXELS = 4_000_000
_BLOCK_VOXELS = 2_000_000
_MOST_CORRELATION = 0.85  # anything smoother is taken for signal


@dataclass(frozen=True)
class BlockSpectra:
    """``power[n]`` is the squared spectrum of block n in units of ``scale``²; ``mean[n]`` its intensity, ascending."""

    power: NDArray[np.float32]
    mean: NDArray[np.float64]
    scale: float
    redundancy: float  # how many blocks hold each voxel
    saturated: NDArray[np.bool_]
    clipped: NDArray[np.float64]  # the share of each block that lies at the image's minimum
    step: float  # from that minimum to the next value, in units of ``scale``
    fold: NDArray[np.bool_]  # two halves of the image, so that one can choose what is measured on the other


def is_noise_free(parts: list[NDArray[Any]]) -> bool:
    """Noise of any kind makes a good share of the steps along a line turn back at once; drawings do not."""
    steps = turns = 0
    lines = [part if part.shape[-1] >= min(8, part.shape[-2]) else part.swapaxes(-1, -2) for part in parts]
    for part in lines:
        rising, falling = part[..., 1:] > part[..., :-1], part[..., 1:] < part[..., :-1]
        steps += int(np.count_nonzero(rising | falling))
        turns += int(np.count_nonzero(rising[..., 1:] & falling[..., :-1] | falling[..., 1:] & rising[..., :-1]))
    return turns <= 0.06 * steps and (steps == 0 or lines[0].shape[-1] >= 8)


def read_sample(source: Source) -> list[NDArray[Any]]:
    """The whole image, or bands spread over a large one."""
    band = (12, 32, 512) if len(source.shape) == 3 else (64, 512)
    regions = spread_regions(tuple(source.shape), band, _SAMPLE_VOXELS)
    return [require_finite(np.asarray(source[region])) for region in regions]


def cosine_spectra(blocks: NDArray[np.float32]) -> NDArray[np.float32]:
    """The orthonormal cosine transform of each of the 2-D or 3-D ``blocks``."""
    shape = blocks.shape[1:]
    in_plane = np.kron(cosine_basis(shape[-2]), cosine_basis(shape[-1])).astype(np.float32)
    spectra = blocks.reshape(-1, len(in_plane)) @ in_plane.T
    if len(shape) == 3:
        spectra = cosine_basis(shape[0]).astype(np.float32) @ spectra.reshape(len(blocks), shape[0], -1)
    return spectra.reshape(blocks.shape)


def block_spectra(parts: list[NDArray[Any]], fill: float | None) -> BlockSpectra:
    """Cut the sample into blocks, overlapping if it is small, and transform them. Blocks with padding are dropped."""
    size = parts[0].shape
    shape = tuple(map(min, _STACK_BLOCK if math.prod(size[:-2]) > 2 else _PLANE_BLOCK[-len(size) :], size))
    voxels = sum(part.size for part in parts)
    overlap = min(2.0, (_BLOCK_VOXELS / voxels) ** (1 / len(shape)))
    starts = [
        np.unique(np.linspace(0, length - side, max(1, round(length / side * overlap)), dtype=int))
        for length, side in zip(size, shape, strict=True)
    ]
    blocks = np.stack([sliding_window_view(part, shape)[np.ix_(*starts)] for part in parts])
    redundancy = max(1.0, blocks.size / voxels)
    blocks = blocks.reshape(-1, math.prod(shape))
    squares = sum(np.ix_(*(start // (3 * side) for start, side in zip(starts, shape, strict=True))))
    fold = np.tile(np.ravel(squares) % 2 == 1, len(parts))
    usable = np.ones(len(blocks), bool) if fill is None else (blocks != fill).all(1)
    if usable.sum() < 8:
        usable[:] = True
    mean = blocks.mean(1, dtype=float)
    order = np.flatnonzero(usable)[np.argsort(mean[usable], kind="stable")]
    blocks, mean = blocks[order], mean[order]

    low, high = float(blocks.min()), float(blocks.max())
    scale = high - low or 1.0
    spectra = cosine_spectra(((blocks - mean[:, None]) / scale).astype(np.float32).reshape(-1, *shape))
    top = saturation_level(blocks)
    return BlockSpectra(
        power=np.square(spectra),
        mean=mean,
        scale=scale,
        redundancy=redundancy,
        saturated=np.zeros(len(blocks), bool) if top is None else (blocks == top).any(1),
        clipped=(blocks == low).mean(1),
        step=(float(blocks.min(where=blocks > low, initial=high)) - low) / scale,
        fold=fold[order],
    )


def _lag_response(length: int, lags: int) -> NDArray[np.float64]:
    """Column l is the cosine spectrum of the covariance matrix with ones at lag l."""
    basis, distance = cosine_basis(length), abs(np.subtract.outer(np.arange(length), np.arange(length)))
    return np.stack([np.einsum("ki,ij,kj->k", basis, distance == lag, basis) for lag in range(lags + 1)], axis=1)


def noise_spectrum(shape: tuple[int, ...], correlation: tuple[tuple[float, ...], ...]) -> NDArray[np.float64]:
    """The variance of each cosine coefficient of a block of unit noise.

    It is NaN where correlated noise has almost no power, as a small error there would swamp any measurement.
    """
    axes = [_lag_response(length, len(lags)) @ (1, *lags) for length, lags in zip(shape, correlation, strict=True)]
    return reduce(np.multiply.outer, [np.where(axis > 0.2, axis, np.nan) for axis in axes])


def _fit_lags(spectrum: NDArray[np.float64], error: float) -> NDArray[np.float64]:
    """The fewest correlation coefficients that explain a spectrum known to a relative ``error``.

    The constant term is left out: stripes, fixed patterns and edges all gather there.
    """
    for lags in range(min(4, len(spectrum) - 2) + 1):
        design = _lag_response(len(spectrum), lags)[1:] / spectrum[1:, None]
        covariance = np.linalg.lstsq(design, np.ones(len(design)))[0]
        if np.mean((design @ covariance - 1) ** 2) < 2 * error**2 + 0.02**2:
            break
    return covariance[1:] / covariance[0]


def fit_correlation(power: NDArray[np.float64], count: float) -> tuple[tuple[float, ...], ...]:
    """The noise's correlation along each axis, from the mean spectrum of ``count`` independent flat blocks.

    The spectrum along one axis is read where the frequency along the others is highest. Noise has the same shape at
    lower frequencies too, while texture grows there; what grows is not counted.
    """
    result: list[tuple[float, ...]] = []
    for axis, length in enumerate(power.shape):
        lines = np.moveaxis(power, axis, -1)
        top = lines[tuple(slice(3 * n // 4, None) for n in lines.shape[:-1])].reshape(-1, length)
        lower = lines[tuple(slice(n // 2, max(3 * n // 4, n // 2 + 1)) for n in lines.shape[:-1])].reshape(-1, length)
        error = math.sqrt(2 / (count * len(top)))
        if length < 4 or error > 0.2 or min(top.min(), lower.min()) <= 0:
            result.append(())
            continue
        lags = _fit_lags(top.mean(0), error)
        growth = _fit_lags(lower.mean(0), error)[:1].sum() - lags[:1].sum()
        if growth < error:
            error /= math.sqrt(2)
            lags = _fit_lags(top.mean(0) / top.mean() + lower.mean(0) / lower.mean(), error)
        elif lags.size:
            lags *= np.clip(1 - (growth - error) / abs(lags[0]), 0, 1)
        if not lags.size or not max(0.04, error) < lags[0] < _MOST_CORRELATION:
            result.append(())
            continue
        # A covariance must have a positive spectrum; a little white noise keeps the whitening tame.
        lowest = (1 + 2 * np.cos(np.outer(np.linspace(0, np.pi, 65), np.arange(1, len(lags) + 1))) @ lags).min()
        result.append(tuple((lags / (1 + max(0, 0.01 - lowest))).tolist()))
    return tuple(result)


def stripe_warnings(spectra: BlockSpectra) -> tuple[str, ...]:
    """Stripes are constant along one axis and jump from line to line along the other, all over the image."""
    if min(spectra.power.shape[-2:]) < 8 or len(spectra.power) < 50 * spectra.redundancy:
        return ()
    power = spectra.power.reshape(len(spectra.power), -1, *spectra.power.shape[-2:]).sum(1)
    found = []
    for name, lines in (("row", power), ("column", power.swapaxes(1, 2))):
        constant, varying = lines[:, lines.shape[1] // 2 :, :2].sum(1).T
        differing = np.count_nonzero(constant != varying)
        # Far more than that is no stripe but a smooth image with next to no noise.
        strong = 1.3 * varying.sum() < constant.sum() < 1000 * varying.sum()
        if strong and np.count_nonzero(constant > varying) > 0.72 * differing > 0:
            found.append(f"the image has {name} stripes, which the result keeps; correct them first")
    return tuple(found)
