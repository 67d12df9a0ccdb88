"""Regions of an uncompressed array in a file. Plain reads and writes, since mapped pages count as resident memory."""

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from imgreal.errors import ImgrealError
from imgreal.io.lazy import LazyArray, Region, positions, region_shape

_SKIP_BYTES = 32768  # reading through a shorter gap costs less than another call
_BUFFER_BYTES = 1 << 24


@dataclass(frozen=True)
class RawArray:
    """A C-ordered array that starts at ``offset`` in an open binary file. Safe to share between threads."""

    file: Any
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    lock: Any = field(default_factory=threading.Lock)

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def lazy(self) -> LazyArray:
        return LazyArray(self.shape, self.dtype, self.read)

    def read(self, region: Region) -> np.ndarray:
        block = np.empty(region_shape(region), self.dtype)
        axis = self._last_cut_axis(region)
        stride = math.prod(self.shape[axis:]) * self.dtype.itemsize
        if axis > 0 and stride <= _SKIP_BYTES:  # short rows: read them whole, a bounded number at a time
            rows, step = region[axis - 1], _BUFFER_BYTES // stride
            for index, place in positions(region[: axis - 1]):
                for start in range(rows.start, rows.stop, step):
                    buffer = np.empty((min(step, rows.stop - start), *self.shape[axis:]), self.dtype)
                    self._fill(self._address((*index, start)), buffer)
                    block[place][start - rows.start :][:step] = buffer[:, region[axis]]
        else:
            for address, run in self._runs(region, block):
                self._fill(address, run)
        return block

    def write(self, region: Region, block: np.ndarray) -> None:
        with self.lock:
            for address, run in self._runs(region, block):
                self.file.seek(address)
                self.file.write(np.ascontiguousarray(run, self.dtype).data)

    def _last_cut_axis(self, region: Region) -> int:
        return max((axis for axis, length in enumerate(region_shape(region)) if length < self.shape[axis]), default=0)

    def _runs(self, region: Region, block: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """The parts of ``block`` that are contiguous in the file, with their addresses."""
        axis = self._last_cut_axis(region)
        for index, place in positions(region[:axis]):
            yield self._address((*index, region[axis].start)), block[place]

    def _address(self, index: Sequence[int]) -> int:
        flat = 0
        for axis, length in enumerate(self.shape):
            flat = flat * length + (index[axis] if axis < len(index) else 0)
        return self.offset + flat * self.dtype.itemsize

    def _fill(self, address: int, target: np.ndarray) -> None:
        with self.lock:
            self.file.seek(address)
            count = self.file.readinto(target.reshape(-1).view(np.uint8))
        if count != target.nbytes:
            raise ImgrealError("the file is cut short; copy or export it again")
