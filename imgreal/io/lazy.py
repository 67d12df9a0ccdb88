"""Arrays on disk that read only the region which is sliced."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from imgreal.regions import Region, Source


def region_shape(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


def positions(region: Region) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Each index of a region, as counted in the whole array and as counted in the region."""
    absolute = product(*(range(part.start, part.stop) for part in region))
    return zip(absolute, product(*map(range, region_shape(region))), strict=True)


def overlap(corner: Sequence[int], shape: Sequence[int], region: Region) -> tuple[Region, Region]:
    """What a piece at ``corner`` shares with a region, as counted in the piece and as counted in the region."""
    in_piece, in_region = [], []
    for at, size, part in zip(corner, shape, region, strict=True):
        start = max(at, part.start)
        stop = max(min(at + size, part.stop), start)
        in_piece.append(slice(start - at, stop - at))
        in_region.append(slice(start - part.start, stop - part.start))
    return tuple(in_piece), tuple(in_region)


def resolve_key(key: Any, shape: tuple[int, ...]) -> tuple[list[range], tuple[int, ...]]:
    """The indices that a key of integers, slices and ``...`` picks on each axis, and the shape NumPy would give."""
    items = list(key) if isinstance(key, tuple) else [key]
    at = next((place for place, item in enumerate(items) if item is Ellipsis), len(items))
    del items[at : at + 1]
    if len(items) > len(shape):
        raise IndexError(f"{len(items)} indices for {len(shape)} axes")
    items[at:at] = [slice(None)] * (len(shape) - len(items))
    picked, kept = [], []
    for item, length in zip(items, shape, strict=True):
        if isinstance(item, slice):
            picked.append(range(length)[item])
            kept.append(len(picked[-1]))
        else:
            index = range(length)[operator.index(item)]
            picked.append(range(index, index + 1))
    return picked, tuple(kept)


class LazyArray:
    """Slices like an array, with integers and slices, and gives a new array in native byte order."""

    def __init__(self, shape: Sequence[int], dtype: DTypeLike, read: Callable[[Region], np.ndarray]) -> None:
        self.shape = tuple(int(length) for length in shape)
        self.dtype = np.dtype(dtype).newbyteorder("=")
        self.ndim = len(self.shape)
        self.size = math.prod(self.shape)
        self.nbytes = self.size * self.dtype.itemsize
        self.read = read

    @classmethod
    def of(cls, array: Source) -> "LazyArray":
        """Anything that slices like an array, such as one of NumPy, Dask or Zarr."""
        if isinstance(array, LazyArray):
            return array
        return cls(array.shape, array.dtype, lambda region: np.array(array[region]))

    @classmethod
    def blank(cls, shape: Sequence[int], dtype: DTypeLike) -> "LazyArray":
        """Zeros that take no memory, for when only the shape and the type matter."""
        return cls(shape, dtype, lambda region: np.zeros(region_shape(region), dtype))

    @classmethod
    def of_parts(
        cls, shape: Sequence[int], dtype: DTypeLike, depth: int, read: Callable[[tuple[int, ...], Region], np.ndarray]
    ) -> "LazyArray":
        """An array stored in parts, such as planes: ``read`` gets the first ``depth`` indices and the region there."""

        def gather(region: Region) -> np.ndarray:
            block = np.empty(region_shape(region), np.dtype(dtype).newbyteorder("="))
            for index, place in positions(region[:depth]):
                block[place] = read(index, region[depth:])
            return block

        return cls(shape, dtype, gather)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        picked, shape = resolve_key(key, self.shape)
        if 0 in shape:
            return np.empty(shape, self.dtype)
        if all(indices.step == 1 for indices in picked):
            block = self.read(tuple(slice(indices.start, indices.stop) for indices in picked))
            return np.asarray(block, self.dtype, order="C").reshape(shape)
        # With steps, plane by plane: a thumbnail of a huge stack needs the memory of one plane.
        block = np.empty([len(indices) for indices in picked], self.dtype)
        span = tuple(slice(min(indices), max(indices) + 1) for indices in picked[-2:])
        steps = tuple(slice(None, None, indices.step) for indices in picked[-2:])
        for index, place in zip(product(*picked[:-2]), np.ndindex(block.shape[:-2]), strict=True):
            block[place] = self[(*index, *span)][steps]
        return block.reshape(shape)

    def select(self, fixed: Mapping[int, int]) -> "LazyArray":
        """The array with each axis in ``fixed`` held at one index, and so removed. Nothing is read."""
        free = [axis for axis in range(self.ndim) if axis not in fixed]

        def read(region: Region) -> np.ndarray:
            parts = {axis: slice(index, index + 1) for axis, index in fixed.items()} | dict(
                zip(free, region, strict=True)
            )
            return self.read(tuple(parts[axis] for axis in range(self.ndim))).reshape(region_shape(region))

        return LazyArray([self.shape[axis] for axis in free], self.dtype, read)

    def transpose(self, order: Sequence[int]) -> "LazyArray":
        def read(region: Region) -> np.ndarray:
            return self.read(tuple(region[order.index(axis)] for axis in range(self.ndim))).transpose(order)

        return LazyArray([self.shape[axis] for axis in order], self.dtype, read)

    def expand(self, axis: int) -> "LazyArray":
        """The array with a new axis of length 1."""

        def read(region: Region) -> np.ndarray:
            return np.expand_dims(self.read(region[:axis] + region[axis + 1 :]), axis)

        return LazyArray((*self.shape[:axis], 1, *self.shape[axis:]), self.dtype, read)

    def merge_leading(self) -> "LazyArray":
        """The array with its first two axes as one."""

        def read(index: tuple[int, ...], region: Region) -> np.ndarray:
            return self[(*divmod(index[0], self.shape[1]), *region)]

        return LazyArray.of_parts((self.shape[0] * self.shape[1], *self.shape[2:]), self.dtype, 1, read)
