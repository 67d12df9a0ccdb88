"""Write a result block by block: float32 unless the user asks for another type, and never rescaled."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from imgreal.engine.parts import Part
from imgreal.errors import ImgrealError
from imgreal.io.atomic import atomic_path
from imgreal.io.write import ImageWriter
from imgreal.regions import Region

_BAND_VOXELS = 2**22  # converted at a time, so that a block never stands twice in memory


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """A hidden place for a result, under its own name so that it can be read back before it is published."""
    with atomic_path(path) as temporary:
        draft = temporary.with_suffix(".draft") / path.name
        try:
            yield draft
            draft.rename(temporary)
        except ImgrealError as error:
            raise type(error)(str(error).replace(str(draft), str(path))) from error
        finally:
            shutil.rmtree(draft.parent, ignore_errors=True)


def convert(block: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, int]:
    """``block`` rounded and clipped to ``dtype``, and the number of voxels that were clipped."""
    low, high = float(block.min()), float(block.max())
    if not np.isfinite([low, high]).all():
        raise ImgrealError("the result is not finite; check the options, and scale intensities near 1e38 down first")
    if block.dtype == dtype:
        return block, 0
    if dtype.kind == "f":
        least, most = float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    else:
        least, most = float(np.iinfo(dtype).min), float(np.iinfo(dtype).max)
        if most > np.iinfo(dtype).max:  # the largest 64-bit integers are rounded up as floats
            most = float(np.nextafter(most, 0))
        block = np.rint(block, dtype=np.float32 if block.dtype == np.float32 and dtype.itemsize <= 2 else float)
    if least <= low and high <= most:
        return block.astype(dtype), 0
    clipped = np.count_nonzero(block < least) + np.count_nonzero(block > most)
    return block.clip(least, most).astype(dtype), int(clipped)


class Sink:
    """Takes finished blocks to the writer, and keeps count. ``progress`` gets the total of voxels that are done."""

    def __init__(self, writer: ImageWriter, axes: str, progress: Callable[[int], None]) -> None:
        self._writer, self._axes, self._progress = writer, axes, progress
        self.clipped = self._written = self._done = 0

    def advance(self, voxels: int) -> None:
        self._done += voxels
        self._progress(self._done)

    def put(self, part: Part, region: Region, block: np.ndarray) -> None:
        first, step = region[0].start if region else 0, max(_BAND_VOXELS * len(block) // block.size, 1)
        for start in range(0, len(block), step):
            band, clipped = convert(block[start : start + step], self._writer.dtype)
            rows = slice(first + start, first + start + len(band))
            self._writer[part.key(self._axes, (rows, *region[1:]))] = band
            self.clipped += clipped
        self._written += block.size
        self.advance(self._written - self._done)  # for operations that report no progress themselves
