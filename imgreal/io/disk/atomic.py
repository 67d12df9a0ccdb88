"""Results appear whole or not at all, and replace only what the user has allowed."""

import errno
import os
import shutil
import zlib
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from imgreal.errors import ImgrealError, ParameterError
from imgreal.io.disk.locks import locked

PathLike = str | os.PathLike[str]

_WORKSHOP_ENDING = ".partial"
_LONGEST_WORKSHOP_NAME = 20  # characters of the result's name; Windows allows 260 in a whole path
_LOCK = "lock"
_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS)


def is_zarr_store(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def is_folder(path: Path) -> bool:
    """An ordinary folder, and not a Zarr store, which counts as one image."""
    return path.is_dir() and not is_zarr_store(path)


def identity(path: Path) -> Hashable | None:
    """What all the names of one file share; None if there is none. Network drives may give every file the inode 0."""
    try:
        status = path.stat()
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else str(path.resolve()).casefold()


def check_output(path: PathLike, *, overwrite: bool = False, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse a result that is one of ``inputs`` under any name, or that exists and may not be replaced."""
    path = Path(path)
    resolved = path.resolve()
    exists = resolved.exists()
    for other in (Path(item) for item in inputs if item is not None):
        if not other.exists():
            continue
        if exists and (identity(resolved) == identity(other) or resolved in other.resolve().parents):
            raise ParameterError(f"{path}: this is an input, which is never replaced; choose another output name")
        if is_zarr_store(other) and other.resolve() in resolved.parents:
            raise ParameterError(f"{path}: this lies inside the input {other}; choose another output name")
    if exists and not resolved.is_file() and not is_zarr_store(resolved):
        raise ParameterError(
            f"{path}: this is {'a folder' if resolved.is_dir() else 'a device'}; name an ordinary file"
        )
    if exists and not overwrite:
        raise ImgrealError(f"{path}: already exists; add --overwrite to replace it, or choose another name")
    nearest = next(parent for parent in resolved.parents if parent.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise ImgrealError(f"{path}: cannot write in {nearest}; choose a folder that you may write to")


@contextmanager
def atomic_path(path: PathLike, *, ending: str = "", wait: bool = True) -> Iterator[Path]:
    """Give a draft path at which to build a file or a folder; it becomes ``path`` when the block succeeds.

    The draft's name ends in ``ending`` and says nothing else, so hand libraries an open file or an explicit format.
    Writers of one path take turns; without ``wait``, the second raises ``Locked``. Missing parents are made.
    """
    path = Path(path)
    if is_folder(path):
        raise ParameterError(f"{path}: this is a folder; name an ordinary file")
    if path.parent.name.endswith(_WORKSHOP_ENDING) and path.with_name(_LOCK).exists():
        yield path  # a draft needs no draft of its own
        return
    with _workshop(path, wait) as folder:
        # The name is unique, so that even without locks no writer can publish another's unfinished work.
        draft = folder / f"{os.urandom(3).hex()}{ending}"
        try:
            yield draft
            _publish(draft, path)
        finally:
            _remove(draft)


def write_bytes(path: Path, content: bytes) -> None:
    with atomic_path(path) as draft:
        draft.write_bytes(content)


@contextmanager
def _workshop(path: Path, wait: bool) -> Iterator[Path]:
    """The hidden folder ``.NAME.partial`` beside a result, locked, and cleared of what a killed run left in it."""
    name = path.name
    if len(name) > _LONGEST_WORKSHOP_NAME:
        name = f"{name[: _LONGEST_WORKSHOP_NAME - 9]}~{zlib.crc32(os.fsencode(name)):08x}"
    folder = path.with_name(f".{name}{_WORKSHOP_ENDING}")
    try:
        with locked(folder / _LOCK, wait=wait) as exclusive:
            for leftover in list(folder.iterdir()) if exclusive else ():
                if leftover.name != _LOCK:
                    _remove(leftover)
            yield folder
    except OSError as error:
        if error.filename is None or str(error.filename).startswith(str(folder)):
            error.filename = str(path)
        raise
    finally:
        with suppress(OSError):
            folder.rmdir()


def _publish(draft: Path, path: Path) -> None:
    """The content is on the disk before the name is, so that a power cut cannot leave a hollow result."""
    for file in draft.rglob("*") if draft.is_dir() else [draft]:
        if file.is_file():
            _sync(file)
    displaced = draft.with_suffix(".old")
    try:
        if path.exists() and (path.is_dir() or draft.is_dir()):  # a rename cannot replace a folder
            path.rename(displaced)
        draft.replace(path)
    finally:
        if displaced.exists() and not path.exists():
            displaced.rename(path)
        _remove(displaced)


def _sync(file: Path) -> None:
    with file.open("r+b") as stream:  # Windows syncs only what is open for writing
        try:
            os.fsync(stream.fileno())
        except OSError as error:
            if error.errno not in _CANNOT_SYNC:
                raise


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
