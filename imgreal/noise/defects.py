"""Voxels that do not measure the specimen: hot pixels, saturation and padding."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgreal.errors import ImgrealError
from imgreal.noise.model import NoiseModel
from imgreal.regions import Region, Source, even_slices

_RING = np.array([(y, x) for y in range(-2, 3) for x in range(-2, 3)])
_DISTANCE = (_RING**2).sum(1)
_NEIGHBOURS = _RING[(_DISTANCE == 1) | (_DISTANCE == 2)]


def require_finite(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        raise ImgrealError("the image has NaN or infinite voxels; replace them first")
    return values


def saturation_level(values: NDArray[Any]) -> float | None:
    """The largest value, if voxels pile up there or it ends the range of its integer type."""
    top = values.max()
    at_top = values == top
    if at_top.all():
        return None
    if values.dtype.kind in "iu" and top == np.iinfo(values.dtype).max:
        return float(top)
    runner_up = values.max(where=~at_top, initial=values.min())
    return float(top) if np.count_nonzero(at_top) > 2 * np.count_nonzero(values == runner_up) + 2 else None


def fill_value(parts: list[NDArray[Any]]) -> float | None:
    """The value of padding that holds no data, such as a zero-filled border: solid, and rare elsewhere."""
    for value in sorted({min(float(part.min()) for part in parts), 0.0}):
        masks = [part == part.dtype.type(value) for part in parts]
        count = sum(map(np.count_nonzero, masks))
        for axis in (-1, -2) if count > 16 else ():
            lines = [np.moveaxis(mask, axis, 0) for mask in masks]
            ends = sum(np.count_nonzero(line[1:] != line[:-1]) for line in lines) / 2
            if ends < 0.3 * count and ends < 0.03 * (sum(mask.size for mask in masks) - count):
                return value
    return None


def filled(tile: NDArray[Any], value: float) -> NDArray[np.bool_]:
    """Where ``value`` stands three times in a row or column, which noise around another level seldom does."""
    equal, solid = tile == value, np.zeros(tile.shape, bool)
    for axis in (-1, -2):
        line, mark = np.moveaxis(equal, axis, 0), np.moveaxis(solid, axis, 0)
        run = line[:-2] & line[1:-1] & line[2:]
        for shift in range(3):
            mark[shift : shift + len(run)] |= run
    return solid


def _around(planes: NDArray[Any], pixels: NDArray[np.intp], steps: NDArray[np.intp]) -> NDArray[Any]:
    """``planes`` at each step from each pixel, mirrored at the border; shape (…, pixels, steps)."""
    last = np.subtract(planes.shape[-2:], 1)
    places = np.maximum(last - abs(last - abs(pixels[:, None] + steps)), 0)
    return planes[..., places[..., 0], places[..., 1]]


def repair(tile: NDArray[Any], origin: tuple[int, ...], hot_pixels: NDArray[np.intp]) -> NDArray[Any]:
    """The tile with each hot pixel replaced, slice by slice, by the median of its eight neighbours."""
    pixels = hot_pixels - origin[-2:]
    pixels = pixels[((pixels >= 0) & (pixels < tile.shape[-2:])).all(1)]
    if not len(pixels):
        return tile
    middle = np.sort(_around(tile, pixels, _NEIGHBOURS), axis=-1)[..., 3:5].mean(-1)
    tile = tile.copy()
    tile[..., pixels[:, 0], pixels[:, 1]] = middle if tile.dtype.kind == "f" else middle.round()
    return tile


@dataclass(frozen=True)
class Repaired:
    """A source as it reads without its hot pixels."""

    source: Source
    hot_pixels: NDArray[np.intp]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    @property
    def dtype(self) -> Any:
        return self.source.dtype

    def __getitem__(self, region: Region) -> NDArray[Any]:
        return repair(np.asarray(self.source[region]), tuple(part.start for part in region), self.hot_pixels)


def _hot_pixels(means: NDArray[np.float32], slices: int, noise: NoiseModel) -> NDArray[np.intp]:
    """The (y, x) that stand out in each of ``means``, the averages of consecutive parts of ``slices`` slices.

    Light from a real spot always reaches the next pixels, and fades along Z; a hot pixel's charge does neither.
    A lone plane cannot show the second, so it must show the first far more clearly.
    """
    least, spill = (6.0, 0.1) if slices > 1 else (12.0, 0.03)
    mean = means.mean(0)
    padded = np.pad(mean, 1, "reflect")
    excess = mean - (padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]) / 4
    level = mean if slices > 1 else mean - excess  # counts have a long tail, which the pixel's own level allows for
    deviation = np.sqrt(noise.variance(level.astype(float) + noise.level) + noise.gain**2 / slices)
    error = deviation / math.sqrt(min(slices, 36))
    pixels = np.argwhere(excess > 0.7 * least * error)
    error = error[tuple(pixels.T)]

    near = _around(mean, pixels, _NEIGHBOURS)
    base = np.median(near, axis=1)
    height = mean[tuple(pixels.T)] - base
    texture = np.median(abs(near - base[:, None]), axis=1)
    rise = np.median(_around(mean, pixels, _RING[_DISTANCE == 1]), axis=1)
    rise -= np.median(_around(mean, pixels, _RING[_DISTANCE >= 4]), axis=1)
    lasting = (means[:, pixels[:, 0], pixels[:, 1]] - np.median(_around(means, pixels, _NEIGHBOURS), axis=2)).min(0)
    hot = (
        (height > least * np.maximum(error, texture)) & (rise < spill * height + 1.5 * error) & (lasting > 0.3 * height)
    )
    return pixels[hot]


def _stacks(source: Source, depth: slice, rows: slice) -> Iterator[NDArray[Any]]:
    """Those slices and rows, a few slices at a time."""
    step = max(1, 4_000_000 // ((rows.stop - rows.start) * source.shape[-1]))
    for start in range(depth.start, depth.stop, step):
        region = (slice(start, min(start + step, depth.stop)), rows, slice(0, source.shape[-1]))
        part = require_finite(np.asarray(source[region[-len(source.shape) :]]))
        yield part.reshape(-1, *part.shape[-2:])


def survey(source: Source, noise: NoiseModel, saturation: float | None, find_hot: bool) -> tuple[NDArray[np.intp], int]:
    """The hot pixels' (y, x) and the number of voxels at ``saturation``, from one read in bands of rows."""
    slices, (height, width) = math.prod(source.shape[:-2]), source.shape[-2:]
    depths = even_slices(slices, min(slices, 4))
    hot, saturated = [np.zeros((0, 2), np.intp)], 0
    for band in even_slices(height, min(height, math.ceil(height * width / 1_100_000))):
        rows = slice(max(0, band.start - 2), min(height, band.stop + 2))
        means = np.zeros((len(depths), rows.stop - rows.start, width), np.float32)
        for mean, depth in zip(means, depths, strict=True):
            for part in _stacks(source, depth, rows):
                mean += (part.sum(0, dtype=float) - len(part) * noise.level) / (depth.stop - depth.start)
                if saturation is not None:
                    saturated += int(
                        np.count_nonzero(part[:, band.start - rows.start : band.stop - rows.start] == saturation)
                    )
        if find_hot and min(height, width) >= 5:
            pixels = _hot_pixels(means, slices, noise) + np.array([rows.start, 0])
            hot.append(pixels[(band.start <= pixels[:, 0]) & (pixels[:, 0] < band.stop)])
    return np.concatenate(hot), saturated
