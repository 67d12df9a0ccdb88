"""Tell whether files are the ones that they were."""

import hashlib
from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache
from pathlib import Path

from imgreal.io.disk.names import is_litter


class Stamp:
    """The sizes and dates of files and Zarr stores, and their checksum. Each is found once, when it is needed."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._files = [file for path in paths for file in _files(path) if file.is_file()]

    @cached_property
    def dates(self) -> str:
        dates = [(each.st_size, each.st_mtime_ns) for each in map(Path.stat, self._files)]
        return hashlib.sha256(repr(dates).encode()).hexdigest()

    @cached_property
    def content(self) -> str:
        total = hashlib.sha256()
        for file in self._files:
            with file.open("rb") as stream:
                total.update(hashlib.file_digest(stream, "sha256").digest())
        return total.hexdigest()

    def to_dict(self) -> dict[str, str]:
        return {"dates": self.dates, "content": self.content}

    def matches(self, before: Mapping[str, str]) -> bool:
        """Files are read only if their sizes or dates differ, as they do after a copy."""
        return self.dates == before["dates"] or self.content == before["content"]


@lru_cache(maxsize=8)
def input_stamp(paths: tuple[Path, ...], run_id: str) -> Stamp:
    """One stamp for all the series of an input, for as long as a run lasts."""
    return Stamp(paths)


def _files(path: Path) -> list[Path]:
    return sorted(file for file in path.rglob("*") if not is_litter(file.name)) if path.is_dir() else [path]
