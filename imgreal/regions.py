"""Regions of an image that may be larger than memory, and ways to cut it into them."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # float32
Shape = tuple[int, ...]
Region = tuple[slice, ...]  # one slice for each axis, each with its start and stop and no step


class Source(Protocol):
    """A plane or a stack that reads only the part which is sliced: an array, or an image on disk."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> Any: ...

    def __getitem__(self, region: Any, /) -> Any: ...


@dataclass(frozen=True)
class Slice:
    """What lies ``at`` one place of a source's first axis."""

    source: Source
    at: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape[1:]

    @property
    def dtype(self) -> Any:
        return self.source.dtype

    def __getitem__(self, region: Region) -> NDArray[Any]:
        return np.asarray(self.source[(slice(self.at, self.at + 1), *region)])[0]


def whole(shape: tuple[int, ...]) -> Region:
    return tuple(slice(0, length) for length in shape)


def centred(length: int, most: int) -> slice:
    """The middle of an axis, up to ``most`` long."""
    return slice(max(length - most, 0) // 2, (length + min(most, length)) // 2)


def even_slices(length: int, count: int) -> list[slice]:
    """``count`` consecutive slices of nearly equal size that cover ``length``."""
    return [slice(length * part // count, length * (part + 1) // count) for part in range(count)]


def grid(shape: tuple[int, ...], size: tuple[int, ...]) -> list[list[slice]]:
    """For each axis, the slices that cut it into parts of about ``size``."""
    return [even_slices(length, max(1, round(length / side))) for length, side in zip(shape, size, strict=True)]


def spread_regions(shape: tuple[int, ...], size: tuple[int, ...], voxels: int) -> list[Region]:
    """Equal regions of about ``size``, with about ``voxels`` in all, spread evenly; the whole image if no larger."""
    if math.prod(shape) <= voxels:
        return [whole(shape)]
    axes = grid(shape, size)
    extent = [length // len(parts) for length, parts in zip(shape, axes, strict=True)]
    steps = np.array([0.3819, 0.5497, 0.6710, 0.8192])[-len(shape) :]  # an additive recurrence that leaves no large gap
    places = (0.5 + np.arange(max(1, voxels // math.prod(extent)))[:, None] * steps) % 1
    cells = np.unique((places * [len(parts) for parts in axes]).astype(int), axis=0)
    starts = [[parts[index].start for parts, index in zip(axes, cell, strict=True)] for cell in cells]
    return [tuple(slice(at, at + side) for at, side in zip(start, extent, strict=True)) for start in starts]


def shifted(region: Region, origin: tuple[int, ...]) -> Region:
    """A region of a tile as one of the image in which the tile starts at ``origin``; 0 for leading axes left out."""
    starts = ((0,) * len(region) + tuple(origin))[-len(region) :]
    return tuple(slice(side.start + start, side.stop + start) for side, start in zip(region, starts, strict=True))


def cut_into_blocks(image: NDArray[Any], block: tuple[int, ...]) -> NDArray[Any]:
    """The image as blocks, shape (count, *block), without what is left over at the far ends."""
    counts = [length // side for length, side in zip(image.shape, block, strict=True)]
    image = image[tuple(slice(count * side) for count, side in zip(counts, block, strict=True))]
    split = image.reshape([length for pair in zip(counts, block, strict=True) for length in pair])
    return split.transpose(*range(0, split.ndim, 2), *range(1, split.ndim, 2)).reshape(-1, *block)
