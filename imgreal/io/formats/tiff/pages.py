"""Regions of TIFF pages. Only the strips or tiles that a region touches are read and decoded.

tifffile parses the directories and decodes. Depending on its version it fills missing data with zeros and at most logs
that, so the extent of the data is checked here.
"""

import math
import struct
import threading
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from imgreal.errors import ImgrealError
from imgreal.io.disk.raw import RawArray
from imgreal.io.lazy import LazyArray, overlap, region_shape
from imgreal.io.stored import check_chunk, check_claim, check_length
from imgreal.regions import Region

JPEG = {6, 7, 33007, 34892}
_NEEDED_TAGS = {270, 273, 279, 282, 283, 320, 324, 325, 347, 50839}  # description, data, resolution, colours, tables
_VALUE_BYTES = {3: 2, 4: 4, 5: 8, 16: 8}


def tag_layout(bigtiff: bool) -> tuple[str, str, str]:
    """For struct: an address; the count of a directory's tags; a tag's code, type, count, and value or address."""
    return ("Q", "Q", "HHQQ") if bigtiff else ("I", "H", "HHII")


def check_whole(tiff: Any) -> None:
    """Refuse a file that ends before its chain of directories does, or before a value that the first one needs."""
    file = tiff.filehandle
    address, tag_count, entry = tag_layout(tiff.is_bigtiff)

    def length(form: str) -> int:
        return struct.calcsize(tiff.byteorder + form)

    def unpack(form: str, offset: int) -> tuple[Any, ...]:
        check_length(offset + length(form), file.size)
        file.seek(offset)
        return struct.unpack(tiff.byteorder + form, file.read(length(form)))

    (offset,) = unpack(address, length(address))
    for number in range(unpack(tag_count, offset)[0] if offset else 0):
        code, kind, count, value = unpack(entry, offset + length(tag_count) + number * length(entry))
        size = count * _VALUE_BYTES.get(kind, 1)
        if code in _NEEDED_TAGS and size > length(address):
            check_length(value + size, file.size)
    if tiff.is_lsm or tiff.is_stk or tiff.is_ndpi:
        return  # these count their own planes, and their chain may wrap at 4 GB or end untidily
    seen = {0}
    while offset not in seen:
        seen.add(offset)
        (tags,) = unpack(tag_count, offset)
        (offset,) = unpack(address, offset + length(tag_count) + tags * length(entry))


def file_of(page: Any) -> Path:
    return Path(page.parent.filehandle.path)


class PageReader:
    """Reads the pages of one file or of a set, with one file open at a time. Safe to share between threads."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._file: BinaryIO | None = None

    def close(self) -> None:
        if self._file:
            self._file.close()
            self._file = None

    def contiguous(self, page: Any, shape: Sequence[int]) -> LazyArray:
        """An array that starts with the data of ``page`` and may run on without further directories."""
        check_claim(shape)
        check_length(page.dataoffsets[0] + math.prod(shape) * page.dtype.itemsize, page.parent.filehandle.size)
        return LazyArray(shape, page.dtype, lambda region: self._read_raw(page, tuple(shape), region))

    def paged(self, pages: Sequence[Any], shape: Sequence[int]) -> LazyArray:
        """An array whose last axes are those of a page, give or take axes of length 1."""
        check_claim(shape)
        inner = pages[0].keyframe.shaped
        long = [size for size in shape if size > 1]
        leading = long[: len(long) - sum(size > 1 for size in inner)]
        if long[len(leading) :] != [size for size in inner if size > 1] or math.prod(leading) != len(pages):
            raise ImgrealError(
                f"the header describes {' × '.join(map(str, long))} voxels and the file has {len(pages)} page(s) of "
                f"{inner[2]} × {inner[3]}; it is cut short or damaged, so copy or export it again"
            )
        for page in pages:
            _check_page(page, pages[0])

        def read(index: tuple[int, ...], region: Region) -> np.ndarray:
            return self._read_page(pages[int(np.ravel_multi_index(index, leading)) if leading else 0], region)

        data = LazyArray.of_parts((*leading, *inner), pages[0].keyframe.dtype, len(leading), read)
        data = data.select({place: 0 for place, size in enumerate(data.shape) if size == 1})
        for place in (place for place, size in enumerate(shape) if size == 1):
            data = data.expand(place)
        return data

    def _open(self, page: Any) -> BinaryIO:
        if self._file is None or self._file.name != str(file_of(page)):
            self.close()
            self._file = file_of(page).open("rb")
        return self._file

    def _read_raw(self, page: Any, shape: tuple[int, ...], region: Region) -> np.ndarray:
        dtype = page.keyframe.dtype.newbyteorder(page.parent.byteorder)
        with self._lock:
            return RawArray(self._open(page), page.dataoffsets[0], shape, dtype).read(region)

    def _read_page(self, page: Any, region: Region) -> np.ndarray:
        """``region`` is in tifffile's five axes: separate samples, depth, Y, X, interleaved samples."""
        key = page.keyframe
        if key.is_final and _is_one_run(page):
            return self._read_raw(page, key.shaped, region)
        piece = _piece_shape(key)
        grid = [-(-size // step) for size, step in zip(key.shaped, piece, strict=True)]
        touched = [range(part.start // step, -(-part.stop // step)) for part, step in zip(region, piece, strict=True)]
        options = {"jpegtables": page.jpegtables, "jpegheader": key.jpegheader} if key.compression in JPEG else {}
        block = np.zeros(region_shape(region), key.dtype)
        for cell in product(*touched):
            number = int(np.ravel_multi_index(cell, grid))
            if key.is_tiled and not page.databytecounts[number]:
                continue  # a sparse file leaves out its empty tiles
            with self._lock:
                file = self._open(page)
                file.seek(page.dataoffsets[number])
                encoded = file.read(page.databytecounts[number])
            decoded = key.decode(encoded, number, **options)[0][None]
            corner = [at * step for at, step in zip(cell, piece, strict=True)]
            source, target = overlap(corner, piece, region)
            block[target] = decoded[source]
        return block


def _piece_shape(key: Any) -> tuple[int, ...]:
    if key.is_tiled:
        return (1, key.tiledepth, key.tilelength, key.tilewidth, key.shaped[4])
    return (1, 1, min(key.rowsperstrip or key.imagelength, key.imagelength), key.imagewidth, key.shaped[4])


def _is_one_run(page: Any) -> bool:
    offsets, counts = page.dataoffsets, page.databytecounts
    return all(offsets[place] + counts[place] == offsets[place + 1] for place in range(len(offsets) - 1))


def _check_page(page: Any, first: Any) -> None:
    key, size = page.keyframe, page.parent.filehandle.size
    member = "the file" if page.parent is first.parent else file_of(page).name
    if key.dtype is None or (key.shaped, key.dtype) != (first.keyframe.shaped, first.keyframe.dtype):
        raise ImgrealError("the planes differ in size or type, or their type is unknown; export the image again")
    if key.is_final and _is_one_run(page):
        if not page.dataoffsets[0]:
            raise ImgrealError(f"a plane was never written, so {member} is cut short; copy or export it again")
        check_length(page.dataoffsets[0] + key.nbytes, size, member)
        return
    piece = _piece_shape(key)
    check_chunk(math.prod(piece) * key.dtype.itemsize)
    needed = math.prod(-(-length // step) for length, step in zip(key.shaped, piece, strict=True))
    if min(len(page.dataoffsets), len(page.databytecounts)) < needed or not (key.is_tiled or all(page.databytecounts)):
        raise ImgrealError(
            f"the header claims planes of {key.imagelength} × {key.imagewidth}, beyond the limit of the data listed; "
            f"{member} is cut short or damaged, so copy or export it again"
        )
    check_length(max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))), size, member)
