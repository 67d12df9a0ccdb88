"""Fit the noise model to one image: a variance for each band of intensity, then a line through them."""

import math
from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from imgreal.errors import ParameterError
from imgreal.machine import single_threaded_blas
from imgreal.noise.defects import fill_value
from imgreal.noise.model import NoiseModel
from imgreal.noise.spectra import (
    BlockSpectra,
    block_spectra,
    fit_correlation,
    is_noise_free,
    noise_spectrum,
    read_sample,
    stripe_warnings,
)
from imgreal.regions import Source

Vector = NDArray[np.float64]

_SHELLS = (0.04, 0.1, 0.25, 0.5, 0.75)  # nested shares of a block's coefficients, the quietest first
_RESOLUTION = 1e-6  # of the image's range: float32 resolves no noise below this


@dataclass(frozen=True)
class _Bands:
    """The noise measured in bands of intensity. Variances are in units of the spectra's ``scale``²."""

    level: Vector
    variance: Vector
    error: Vector  # relative
    blocks: Vector
    textured: Vector  # 1 where even the quietest coefficients hold signal, so that the variance is an upper bound
    clipped: Vector
    flat_power: Vector  # the mean spectrum of the flat blocks, each relative to its band's variance
    flat_blocks: float


def _band_edges(mean: Vector, least: int) -> list[int]:
    """Bands of equal count, split further so that the few bright blocks get bands of their own."""
    by_count = np.linspace(0, len(mean), 13).astype(int)
    by_level = np.searchsorted(mean, mean[0] + (mean[-1] - mean[0]) * np.linspace(0, 1, 15)[1:-1] ** 2)
    edges = [0]
    for edge in np.union1d(by_count, by_level):
        if min(edge - edges[-1], len(mean) - edge) >= least:
            edges.append(int(edge))
    return [*edges, len(mean)]


def _shell_power(spectra: BlockSpectra, colour: Vector) -> tuple[Vector, Vector]:
    """Each block's mean whitened power in each shell, and the shells' sizes.

    Coefficients are ranked on the other half of the image, so that none is picked for being low by chance.
    """
    power = spectra.power.reshape(len(spectra.power), -1)[:, 1:]
    colour = colour.ravel()[1:]
    usable = np.isfinite(colour)
    colour = np.where(usable, colour, 1)
    ends = np.unique(np.minimum(np.ceil(np.multiply(_SHELLS, usable.sum()) + 1).astype(int), usable.sum()))
    sizes = np.diff(ends, prepend=0)
    # Blocks vote equally, whatever their brightness; and a slight tilt breaks ties towards high frequencies.
    weight = 1 / (power.sum(1) + np.float32(_RESOLUTION**2))
    frequency = sum(
        index / length
        for index, length in zip(np.indices(spectra.power.shape[1:]), spectra.power.shape[1:], strict=True)
    )
    tilt = np.exp(-0.1 * np.ravel(frequency)[1:])
    shells = np.empty((len(power), len(ends)))
    for fold in (spectra.fold, ~spectra.fold):
        loudness = ((weight * ~fold) @ power + 1e-30) / colour * tilt
        rank = np.argsort(np.argsort(np.where(usable, loudness, np.inf)))
        member = np.searchsorted(ends, rank, side="right")[:, None] == np.arange(len(ends))
        shells[fold] = (power @ (member / sizes / colour[:, None]).astype(np.float32))[fold]
    return shells, sizes.astype(float)


def _measure_bands(spectra: BlockSpectra, correlation: tuple[tuple[float, ...], ...]) -> _Bands:
    shells, sizes = _shell_power(spectra, noise_spectrum(spectra.power.shape[1:], correlation))
    lower_half = (slice(None), *(slice((side + 1) // 2) for side in spectra.power.shape[1:]))
    coarse = spectra.power[lower_half].reshape(len(shells), -1).sum(1)
    rows: list[tuple[float, ...]] = []
    weights = np.zeros(len(shells), np.float32)
    least = math.ceil(max(3, 500 / sizes.sum()) * spectra.redundancy)
    for start, stop in pairwise(_band_edges(spectra.mean, least)):
        members = np.arange(start, stop)
        saturated = spectra.saturated[members]
        if saturated.mean() > 0.5 and rows:
            break
        if not saturated.all():
            members = members[~saturated]
        # The loudest shell tells flat blocks from textured ones and is then set aside, which keeps the rest unbiased.
        texture, quiet = shells[members, -1], shells[members, : max(1, len(sizes) - 1)]
        members = members[texture <= np.quantile(texture, 0.15) * (1 + 1.8 * math.sqrt(2 / sizes[-1]))]
        quiet, count = shells[members, : quiet.shape[1]].mean(0), len(members) / spectra.redundancy**0.7
        totals = np.cumsum(sizes[: len(quiet)])
        pooled = np.cumsum(quiet * sizes[: len(quiet)]) / totals
        used = 0
        while used + 1 < len(quiet):
            spread = math.sqrt(2 / count * (1 / totals[used] + 1 / sizes[used + 1]))
            if quiet[used + 1] > pooled[used] * (1 + 2 * spread + (0.1 if any(correlation) else 0)):
                break
            used += 1
        variance = max(pooled[used], _RESOLUTION**2)
        textured = used == 0 and len(quiet) > 1 and quiet[1] > 1.5 * variance
        error = math.sqrt(2 / (count * totals[used]))
        rows.append(
            (spectra.mean[members].mean(), variance, error, stop - start, textured, spectra.clipped[members].mean())
        )
        flat = start + np.flatnonzero((coarse[start:stop] <= np.median(coarse[start:stop])) & ~saturated)
        flat = flat[shells[flat, 0] < 20 * variance]
        weights[flat] = 1 / variance if variance > _RESOLUTION**2 else 0
    flat_power = np.tensordot(weights, spectra.power, 1).astype(float)
    level, variance, error, blocks, textured, clipped = np.array(rows, float).T
    return _Bands(
        level,
        variance,
        error,
        blocks,
        textured,
        clipped,
        flat_power,
        np.count_nonzero(weights) / spectra.redundancy**0.7,
    )


def _fit_line(
    bands: _Bands, height: Vector, slope: float | None, intercept: float | None
) -> tuple[float, float, float]:
    """variance = slope · height + intercept, with either one given or both free; and the slope's standard error.

    Texture can only raise a band, so a band far above the line counts for little, and one below it for more.
    """
    if slope is not None and intercept is not None:
        return slope, intercept, 0.0
    tolerance = np.hypot(bands.error, 0.02)
    trust = np.where(bands.textured, 0.1, 1.0)

    def misfit(lines: Vector) -> Vector:
        return np.log(bands.variance / np.maximum(lines[:, :1] * height + lines[:, 1:], _RESOLUTION**2)) / tolerance

    pairs = [(i, j) for i, j in combinations(range(len(height)), 2) if height[j] > height[i]]
    if slope is not None:
        starts = [(slope, value - slope * at) for at, value in zip(height, bands.variance, strict=True)]
    elif intercept is not None:
        starts = [
            (max(0, (value - intercept) / (at or 1)), intercept)
            for at, value in zip(height, bands.variance, strict=True)
        ]
    else:
        slopes = [(max(0, (bands.variance[j] - bands.variance[i]) / (height[j] - height[i])), i) for i, j in pairs]
        starts = [(rise, bands.variance[i] - rise * height[i]) for rise, i in slopes] + [(0, v) for v in bands.variance]
    misfits = misfit(np.array(starts))
    cost = np.log1p((misfits / 2) ** 2) * np.where(misfits < 0, 1.5, trust) @ bands.blocks**0.25
    line = np.array(starts[np.argmin(cost)], float)

    free, error = np.array([slope is None, intercept is None]), 0.0
    design = np.stack([height, np.ones_like(height)], axis=1)
    for _ in range(5):
        fitted = np.maximum(design @ line, bands.variance / 10)
        weight = trust / (tolerance * fitted) / np.sqrt(1 + (misfit(line[None])[0] / 3) ** 4)
        inverse = np.linalg.pinv(design[:, free] * weight[:, None])
        line[free] += inverse @ ((bands.variance - design @ line) * weight)
        error = float(np.linalg.norm(inverse[0])) if len(height) >= free.sum() else math.inf
    return float(line[0]), float(line[1]), error


def _unclipped_slope(bands: _Bands, height: Vector) -> float | None:
    """The slope once each band is taken for a Gaussian cut off at the minimum, unless that fits a line worse."""
    if len(height) < 6 or not 0.05 < bands.clipped.max() < 0.7:
        return None
    share = np.maximum(bands.clipped, 1e-9)
    cut = np.array([NormalDist().inv_cdf(value) for value in share])
    density = np.exp(-(cut**2) / 2) / math.sqrt(2 * math.pi)
    lift = density + cut * share
    variance = bands.variance / (1 - share + cut * density + cut**2 * share - lift**2)

    def fit(height: Vector, variance: Vector) -> tuple[float, float]:
        weight = np.where(bands.textured, 0.1, 1.0) / (np.hypot(bands.error, 0.01) * variance)
        line, misfit, *_ = np.polyfit(height, variance, 1, w=weight, full=True)
        return float(line[0]), float(misfit.sum())

    slope, misfit = fit(height - lift * np.sqrt(variance), variance)
    return slope if slope > 0 and misfit < fit(height, bands.variance)[1] + 4 else None


def _check(sigma: float | None, gain: float | None, offset: float | None) -> None:
    for name, value in (("sigma", sigma), ("gain", gain), ("offset", offset)):
        if value is not None and not (math.isfinite(value) and (value >= 0 or name == "offset")):
            raise ParameterError(f"{name} is {value}; give a finite number{'' if name == 'offset' else ', 0 or more'}")


@single_threaded_blas()  # the last bits of a sum depend on how BLAS shares it out
def fit_noise(
    source: Source, *, sigma: float | None = None, gain: float | None = None, offset: float | None = None
) -> NoiseModel:
    """The noise of a plane or a stack, from a bounded sample of it.

    Given values are kept in ``variance = gain · (signal − offset) + sigma²``, and the rest is fitted.
    ``sigma`` alone means Gaussian noise, with no gain.
    """
    _check(sigma, gain, offset)
    if len(source.shape) not in (2, 3) or math.prod(source.shape[-2:]) < 4 or 0 in source.shape:
        raise ParameterError(f"the noise fit takes a plane or a stack of 4 pixels or more, not shape {source.shape}")
    parts = read_sample(source)
    if sigma is None and gain is None and is_noise_free(parts):
        return NoiseModel(0.0, float(parts[0].min()), 0.0, 0.0, ((),) * len(source.shape))
    fill = fill_value(parts)
    spectra = block_spectra(parts, fill)
    correlation: tuple[tuple[float, ...], ...] = ((),) * len(source.shape)
    bands = _measure_bands(spectra, correlation)
    for _ in range(2):
        correlation, previous = fit_correlation(bands.flat_power, max(bands.flat_blocks, 1)), correlation
        if correlation == previous:
            break
        bands = _measure_bands(spectra, correlation)

    scale = spectra.scale
    if sigma is not None and gain is None and offset is None:
        gain, offset = 0.0, float(bands.level[0])
    anchored = sigma is not None and (offset is not None or gain == 0)
    origin = offset if anchored and offset is not None else float(bands.level[0])
    height = (bands.level - origin) / scale
    given = (None if gain is None else gain / scale, (sigma / scale) ** 2 if anchored and sigma is not None else None)
    slope, intercept, error = _fit_line(bands, height, *given)
    if gain is None and slope < 3 * error:
        slope, intercept, _ = _fit_line(bands, height, 0.0, given[1])
    if offset is not None and not anchored and slope * (offset - origin) / scale + intercept < 0:
        origin, height = offset, (bands.level - offset) / scale  # the read noise cannot have a negative variance
        slope, intercept, _ = _fit_line(bands, height, given[0], 0.0)

    # The line holds a little below the darkest band, as single voxels are darker than any block.
    darkest = slope * height[0] + intercept
    floor = max((darkest if darkest > 0 else bands.variance.min()) * (0.5 if slope else 1), _RESOLUTION**2)
    level = origin + scale * (floor - intercept) / slope if slope else float(bands.level[0])
    model = NoiseModel(slope * scale, float(level), float(floor * scale**2), 0.0, correlation)
    counting = spectra.step > 0.7 * slope  # a photon counter's zeros are counts like any other
    unclipped = None if counting or gain is not None else _unclipped_slope(bands, height)
    sample = np.concatenate(parts)
    return replace(
        model,
        sigma=math.sqrt(model.variance(sample.mean(where=True if fill is None else sample != fill, dtype=float))),
        unclipped_gain=None if unclipped is None else unclipped * scale,
        warnings=stripe_warnings(spectra),
    )
