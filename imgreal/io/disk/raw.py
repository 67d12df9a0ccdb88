"""Regions of an uncompressed array in a file. Plain reads and writes, since mapped pages count as resident memory."""

import math
import os
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from imgreal.errors import ImgrealError
from imgreal.io.lazy import LazyArray, positions, region_shape
from imgreal.io.stored import check_claim, check_length
from imgreal.regions import Region

_READ_THROUGH_BYTES = 16384
_WRITE_THROUGH_BYTES = 2048
_BUFFER_BYTES = 1 << 22


@dataclass(frozen=True)
class RawArray:
    """A C-ordered array that starts at ``offset`` in an open binary file. Safe to share between threads."""

    file: Any
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    lock: Any = field(default_factory=threading.RLock)

    def lazy(self) -> LazyArray:
        """The array, once it is known that the file holds all of it."""
        check_claim(self.shape)
        check_length(self.offset + math.prod(self.shape) * self.dtype.itemsize, os.fstat(self.file.fileno()).st_size)
        return LazyArray(self.shape, self.dtype, self.read)

    def read(self, region: Region) -> np.ndarray:
        block = np.empty(region_shape(region), self.dtype)
        for address, part, span, cut in self._runs(region, block, _READ_THROUGH_BYTES):
            if cut is None:
                self._fill(address, part)
            else:
                part[...] = self._fill(address, np.empty(span, self.dtype))[:, cut]
        return block

    def write(self, region: Region, block: np.ndarray) -> None:
        with self.lock:
            for address, part, span, cut in self._runs(region, block, _WRITE_THROUGH_BYTES):
                run = part if cut is None else self._fill(address, np.empty(span, self.dtype))
                if cut is not None:
                    run[:, cut] = part
                self.file.seek(address)
                self.file.write(np.ascontiguousarray(run, self.dtype).data)

    def _runs(
        self, region: Region, block: np.ndarray, through: int
    ) -> Iterator[tuple[int, np.ndarray, tuple[int, ...], slice | None]]:
        """Stretches of the file: the address, the part of ``block`` in it, its shape, and the cut of its second axis.

        Rows of at most ``through`` bytes are taken whole, gaps included, since that costs less than a call for each.
        """
        axis = max((axis for axis, size in enumerate(block.shape) if size < self.shape[axis]), default=0)
        row_bytes = math.prod(self.shape[axis:]) * self.dtype.itemsize
        cut = region[axis] if axis > 0 and row_bytes <= through else None
        outer = axis if cut is None else axis - 1
        step = max(1, _BUFFER_BYTES // (math.prod(self.shape[outer + 1 :]) * self.dtype.itemsize))
        for index, place in positions(region[:outer]):
            for start in range(0, block.shape[outer], step):
                part = block[place][start : start + step]
                address = self._address((*index, region[outer].start + start))
                yield address, part, (len(part), *self.shape[outer + 1 :]), cut

    def _address(self, index: Sequence[int]) -> int:
        flat = 0
        for axis, length in enumerate(self.shape):
            flat = flat * length + (index[axis] if axis < len(index) else 0)
        return self.offset + flat * self.dtype.itemsize

    def _fill(self, address: int, target: np.ndarray) -> np.ndarray:
        with self.lock:
            self.file.seek(address)
            count = self.file.readinto(target.reshape(-1).view(np.uint8))
        if count != target.nbytes:
            raise ImgrealError("the file is cut short; copy or export it again")
        return target
