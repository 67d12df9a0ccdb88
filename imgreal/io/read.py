"""Open any image file: whole, or so that only what is sliced is read."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from imgreal.errors import ImgrealError, ParameterError, named
from imgreal.io.atomic import PathLike, is_folder
from imgreal.io.axes import interpret, split_positions
from imgreal.io.image import Image
from imgreal.io.lazy import LazyArray
from imgreal.io.names import is_image_name, natural_key, split_name
from imgreal.io.stored import Stored
from imgreal.machine import require_memory
from imgreal.regions import Region

# The module and function that read a file, by how the file starts or else by the ending of its name.
_BY_START = {
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): ("tiff", "read"),
    (b"\x93NUMPY",): ("npy", "read"),
    (b"\x89PNG", b"\xff\xd8\xff"): ("pictures", "read"),
    (b"ZISRAWFILE",): ("czi", "read"),
}
_BY_ENDING = {
    (".companion.ome", ".ome"): ("tiff", "read_set"),
    (".bmp",): ("pictures", "read"),
    (".nd2",): ("vendors", "read_nd2"),
    (".lif",): ("vendors", "read_lif"),
    (".mrc", ".mrcs", ".rec", ".map", ".st", ".dv", ".r3d"): ("vendors", "read_mrc"),
}
_SMALL_BYTES = 50_000_000  # not worth asking the system about


def read_image(
    path: PathLike, *, axes: str | None = None, series: int | None = None, stack: bool = False
) -> Image[np.ndarray]:
    """Read an image into memory, in the file's own type and units.

    Args:
        path: a file, an OME-Zarr folder, or with ``stack`` a folder of slices.
        axes: letters that replace the file's own, such as ``"ZYX"``.
        series: which position or scene, from 0. Needed if the file has several.
        stack: take the files of a folder as the slices of one stack.
    """
    with open_image(path, axes=axes, series=series, stack=stack) as image:
        if image.data.nbytes > _SMALL_BYTES:
            require_memory(image.data.nbytes, f"{path}: reading the whole image", "crop it, or use a larger machine")
        return image.with_data(image.data[...])


@contextmanager
def open_image(
    path: PathLike, *, axes: str | None = None, series: int | None = None, stack: bool = False
) -> Iterator[Image[LazyArray]]:
    """As ``read_image``, but the image's ``data`` reads only what is sliced, for as long as the block lasts."""
    path = Path(path)
    with ExitStack() as resources:
        with _explained(path):
            image = interpret(_chosen(_series(path, resources, stack), series), axes)

        def read(region: Region) -> np.ndarray:
            with _explained(path):
                return image.data.read(region)

        yield replace(image, data=LazyArray(image.shape, image.dtype, read), files=image.files or (path.resolve(),))


def list_series(path: PathLike, *, stack: bool = False) -> tuple[str, ...]:
    """A name for each position or scene of a file, in the order of their numbers."""
    with ExitStack() as resources, _explained(Path(path)):
        return _names(_series(Path(path), resources, stack))


def recorded_command(path: PathLike) -> str:
    """The imgreal command that made a file; empty for any other file, readable or not."""
    with suppress(ImgrealError, OSError):
        if split_name(path)[1].endswith((".tif", ".tiff", ".btf", ".zarr")):
            with open_image(path, series=0) as image:
                return image.command
    return ""


def require_finite(array: np.ndarray | LazyArray, source: object) -> None:
    """Refuse NaN and infinite voxels, in the name of ``source``. An array on disk is read in bands of rows."""
    if array.dtype.kind != "f":
        return
    parts: Iterable[np.ndarray] = [array] if isinstance(array, np.ndarray) else _bands(array)
    if count := sum(part.size - np.count_nonzero(np.isfinite(part)) for part in parts):
        raise ImgrealError(
            f"{source}: {count} voxel(s) are NaN or infinite; replace them with numbers or crop them off"
        )


def _bands(array: LazyArray) -> Iterator[np.ndarray]:
    rows = max(1, _SMALL_BYTES // (array.shape[-1] * array.dtype.itemsize))
    for index in np.ndindex(array.shape[:-2]):
        for start in range(0, array.shape[-2], rows):
            yield array[(*index, slice(start, start + rows))]


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Put the file's name before an error, and turn whatever a library makes of a damaged file into one."""
    try:
        yield
    except ImgrealError as error:
        raise type(error)(named(path, str(error))) from error
    except FileNotFoundError as error:
        raise ImgrealError(f"{error.filename or path}: no such file; check the name and the folder") from error
    except PermissionError as error:
        raise ImgrealError(f"{error.filename or path}: permission denied; ask for the right to read it") from error
    except MemoryError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ImgrealError(f"{path}: damaged, cut short or not supported ({cause}); copy or export it again") from error


def _series(path: Path, resources: ExitStack, stack: bool = False) -> list[Stored]:
    if is_folder(path):
        if not stack:
            raise ParameterError("this is a folder; name a file, or add --stack to read its files as slices")
        return _folder(path, resources)
    module, function = ("ome_zarr", "read") if path.is_dir() else _reader_of(path)
    with warnings.catch_warnings(action="ignore"):  # about quirks of metadata that is not used
        found = getattr(import_module(f"imgreal.io.formats.{module}"), function)(path, resources)
    if not found:
        raise ImgrealError("the file holds no image; export it again")
    return [position for stored in found for position in split_positions(stored)]


def _reader_of(path: Path) -> tuple[str, str]:
    if path.exists() and not path.is_file():
        raise ImgrealError("this is a device or a pipe; save the image as a file first")
    with path.open("rb") as file:
        start = file.read(16)
    if not start:
        raise ImgrealError("the file is empty; copy or export it again")
    readers = [reader for starts, reader in _BY_START.items() if start.startswith(starts)]
    readers += [reader for endings, reader in _BY_ENDING.items() if split_name(path)[1] in endings]
    if not readers:
        raise ImgrealError("not an image in a known format; give TIFF, OME-Zarr, PNG, .npy, CZI, ND2, LIF, MRC or DV")
    return readers[0]


def _names(found: list[Stored]) -> tuple[str, ...]:
    return tuple(" ".join(stored.name.split()) or f"series {number}" for number, stored in enumerate(found))


def _chosen(found: list[Stored], series: int | None) -> Stored:
    if series is None and len(found) > 1:
        listing = ", ".join(f"{number}: {name}" for number, name in enumerate(_names(found)[:8]))
        more = ", …" if len(found) > 8 else ""
        raise ParameterError(f"the file has {len(found)} series ({listing}{more}); choose one with --series")
    if not 0 <= (series or 0) < len(found):
        raise ParameterError(f"there is no series {series}; give --series a number from 0 to {len(found) - 1}")
    stored = found[series or 0]
    if stored.problem:
        raise ImgrealError(stored.problem)
    return stored


def _folder(folder: Path, resources: ExitStack) -> list[Stored]:
    """The files of a folder as slices, in natural order. Each is opened only while it is read."""
    files = sorted((file for file in folder.iterdir() if is_image_name(file) and file.is_file()), key=natural_key)
    if not files:
        raise ImgrealError("the folder holds no image files; name the folder that has the slices")
    leader = next((file for file in files if not recorded_command(file)), files[0])
    with _explained(leader):
        found = _series(leader, resources)
    if len(members := found[0].details.get("files", ())) > 1:
        if others := [file for file in files if file.resolve() not in members and not recorded_command(file)]:
            raise ImgrealError(f"{others[0].name} is not part of the OME set here; name a file of the set instead")
        return found
    headers = {file: _header(file) for file in files}
    slices = {file: header for file, header in headers.items() if not header.command} or headers
    files = list(slices)
    first = slices[files[0]]
    for file, header in slices.items():
        if set(header.axes) & set("TZ"):
            raise ImgrealError(f"{file.name} is not a single slice; leave out --stack to process each file by itself")
        if (header.shape, header.dtype) != (first.shape, first.dtype):
            raise ImgrealError(
                f"{file.name} is {header.shape} {header.dtype} and {files[0].name} is {first.shape} {first.dtype}; "
                "keep only the slices of one stack in the folder"
            )

    def read(index: tuple[int, ...], region: Region) -> np.ndarray:
        with open_image(files[index[0]]) as image:
            return image.data[region]

    notes = [f"{len(files)} files are taken as Z slices, from {files[0].name} to {files[-1].name}"]
    notes += _doubts_about_order(files)
    if len(files) < len(headers):
        notes.append(f"{len(headers) - len(files)} file(s) written by imgreal are not taken as slices")
    details: dict[str, Any] = {
        "voxel_size": found[0].details.get("voxel_size", {}) | dict(first.voxel_size),
        "files": tuple(file.resolve() for file in files),
        "notes": notes,
    }
    details |= {name: getattr(first, name) for name in ("channel_names", "luts", "rgb", "frame_interval")}
    data = LazyArray.of_parts((len(files), *first.shape), first.dtype, 1, read)
    return [Stored(data, "Z" + first.axes, details=details)]


def _header(file: Path) -> Image[LazyArray]:
    with open_image(file) as image:
        return replace(image, data=LazyArray.blank(image.shape, image.dtype))


def _doubts_about_order(files: list[Path]) -> list[str]:
    """Slices differ in one number, which rises evenly."""
    numbers = [[int(number) for number in re.findall(r"\d+", file.name)] for file in files]
    varying = [column for column in zip(*numbers, strict=False) if len(set(column)) > 1]
    if len(varying) > 1 or len({re.sub(r"\d+", "", file.name.lower()) for file in files}) > 1:
        return ["the names differ in more than one number; check that the folder holds one channel and time point"]
    if varying and len(set(np.diff(varying[0]))) > 1:
        return ["the numbers in the names have gaps; check that no slice is missing"]
    return []
