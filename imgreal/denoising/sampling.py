"""Bounded reads from an image that may be larger than memory."""

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Region = tuple[slice, ...]


class Source(Protocol):
    """A plane or a stack that reads only the part which is sliced: an array, or an image on disk."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> Any: ...

    def __getitem__(self, region: Any, /) -> Any: ...


def whole(shape: tuple[int, ...]) -> Region:
    return tuple(slice(0, length) for length in shape)


def even_slices(length: int, count: int) -> list[slice]:
    """``count`` consecutive slices of nearly equal size that cover ``length``."""
    return [slice(length * part // count, length * (part + 1) // count) for part in range(count)]


def spread_regions(shape: tuple[int, ...], size: tuple[int, ...], voxels: int) -> list[Region]:
    """Regions of ``size``, with about ``voxels`` in all, spread evenly; the whole image if it is no larger."""
    if math.prod(shape) <= voxels:
        return [whole(shape)]
    extent = np.minimum(size, shape)
    count = max(1, voxels // math.prod(extent))
    steps = np.array([0.5497, 0.6710, 0.8192])[-len(shape) :]  # an additive recurrence that leaves no large gap
    places = (0.5 + np.arange(count)[:, None] * steps) % 1
    starts = sorted(np.round(places * (shape - extent)).astype(int).tolist())
    return [tuple(slice(at, at + int(length)) for at, length in zip(start, extent, strict=True)) for start in starts]
