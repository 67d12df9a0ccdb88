"""Results appear whole or not at all, and replace only what the user has allowed."""

import os
import shutil
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from imgreal.errors import ImgrealError, ParameterError

PathLike = str | os.PathLike[str]


def is_zarr_store(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def is_folder(path: Path) -> bool:
    """An ordinary folder, and not a Zarr store, which counts as one image."""
    return path.is_dir() and not is_zarr_store(path)


def check_output(path: PathLike, *, overwrite: bool = False, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse a result that is one of ``inputs`` under any name, or that exists and may not be replaced."""
    path = Path(path)
    resolved = path.resolve()
    exists = resolved.exists()
    for source in (Path(item) for item in inputs if item is not None):
        if not source.exists():
            continue
        if exists and (resolved.samefile(source) or resolved in source.resolve().parents):
            raise ParameterError(f"{path}: this is an input, which is never replaced; choose another output name")
        if source.is_dir() and is_zarr_store(source) and source.resolve() in resolved.parents:
            raise ParameterError(f"{path}: this lies inside the input {source}; choose another output name")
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
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Give a path at which to build a file or a folder; it becomes ``path`` when the block succeeds.

    The temporary path has no ending, so hand libraries an open file or an explicit format. It lies in the hidden
    folder ``.NAME.partial``, which the next attempt clears if this process is killed. Missing parents are made.
    """
    path = Path(path)
    if is_folder(path):
        raise ParameterError(f"{path}: this is a folder; name an ordinary file")
    name = os.fsencode(path.name)
    workshop = path.with_name(f".{path.name if len(name) < 240 else zlib.crc32(name)}.partial")
    # The name is unique, so that of two writers of one result neither can publish the other's unfinished work.
    temporary = workshop / os.urandom(8).hex()
    displaced = temporary.with_suffix(".old")
    try:
        shutil.rmtree(workshop, ignore_errors=True)
        workshop.mkdir(parents=True, exist_ok=True)
        yield temporary
        if path.exists() and (path.is_dir() or temporary.is_dir()):
            path.rename(displaced)
        temporary.replace(path)
    except OSError as error:
        if error.filename is None or str(error.filename).startswith(str(workshop)):
            error.filename = str(path)
        raise
    finally:
        if displaced.exists() and not path.exists():
            displaced.rename(path)
        _remove(temporary)
        _remove(displaced)
        with suppress(OSError):
            workshop.rmdir()


def write_bytes(path: Path, content: bytes) -> None:
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
