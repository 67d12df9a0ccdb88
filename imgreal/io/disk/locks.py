"""Locks between runs. The system releases them when a process dies, so none is ever stale."""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_RETRY_SECONDS = 0.02
_ATTEMPTS = 100  # to win a race against the removal of a lock
_HELD_ELSEWHERE = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


class Locked(Exception):
    """Another run holds the lock."""


@contextmanager
def locked(path: Path, *, wait: bool = True) -> Iterator[bool]:
    """Hold the lock file ``path``, which is made with its folders and removed afterwards.

    Gives False on a file system without locks, where the block runs all the same.
    """
    while True:
        try:
            descriptor, exclusive = _acquire(path)
            break
        except Locked:
            if not wait:
                raise
            time.sleep(_RETRY_SECONDS)
    try:
        yield exclusive
    finally:
        # Removed while it is held, so that nobody can lock it in between. Windows removes only files that nobody has
        # open, which is as safe.
        with suppress(OSError):
            path.unlink()
        os.close(descriptor)
        if sys.platform == "win32":
            with suppress(OSError):
                path.unlink()


def _acquire(path: Path) -> tuple[int, bool]:
    for _ in range(_ATTEMPTS):
        descriptor = _open(path)
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno not in _HELD_ELSEWHERE:
                return descriptor, False
            os.close(descriptor)
            raise Locked from None
        with suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor, True
        os.close(descriptor)  # its last holder has just removed it
    return _open(path), False  # the file system cannot tell one file from another


def _open(path: Path) -> int:
    """The last holder may remove the empty folder at any moment, and Windows refuses a file that is being removed."""
    for _ in range(_ATTEMPTS):
        with suppress(FileNotFoundError, FileExistsError, PermissionError):
            path.parent.mkdir(parents=True, exist_ok=True)
            return os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    return os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
