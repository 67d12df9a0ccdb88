"""Keep an input with many series open from one job to the next: opening a plate costs as much as all its headers."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from imgreal.io.read import Contents, Reading, open_contents

_MOST_IDLE = 8  # an input and its reference for each of a worker's few threads

_Key = tuple[Path, Reading, str]
_idle: list[tuple[_Key, Contents, ExitStack]] = []
_lock = threading.Lock()


@contextmanager
def kept_open(path: Path, reading: Reading, run_id: str) -> Iterator[Contents]:
    """The input, for the caller alone. Only jobs of one run share it, since files may change between runs."""
    key = (path, reading, run_id)
    with _lock:
        place = next((place for place, (other, *_) in enumerate(_idle) if other == key), None)
        found = None if place is None else _idle.pop(place)
    with found[2] if found else ExitStack() as files:
        contents = found[1] if found else files.enter_context(open_contents(path, reading))
        yield contents
        if len(contents.names) > 1:
            with _lock:
                _idle.append((key, contents, files.pop_all()))
    close_idle(keep=_MOST_IDLE)


def close_idle(keep: int = 0) -> None:
    with _lock:
        while len(_idle) > keep:
            _idle.pop(0)[2].close()
