"""What a batch has finished, kept in the hidden folder ``.imgreal`` among the results, so that a rerun can skip it."""

import base64
import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from imgreal import __version__
from imgreal.engine.job import Job
from imgreal.engine.operation import Operation
from imgreal.engine.process import Finished
from imgreal.engine.request import Request
from imgreal.io.atomic import write_bytes
from imgreal.reports.serialise import plain, to_json

Entry = dict[str, Any]


def _files(paths: Iterable[Path]) -> list[Path]:
    return [file for path in paths for file in (sorted(path.rglob("*")) if path.is_dir() else [path]) if file.is_file()]


def _dates(files: list[Path]) -> str:
    return hashlib.sha256(
        repr([(each.st_size, each.st_mtime_ns) for each in map(Path.stat, files)]).encode()
    ).hexdigest()


def _content(files: list[Path]) -> str:
    total = hashlib.sha256()
    for file in files:
        with file.open("rb") as stream:
            total.update(hashlib.file_digest(stream, "sha256").digest())
    return total.hexdigest()


def stamp(paths: Iterable[Path]) -> dict[str, str]:
    files = _files(paths)
    return {"dates": _dates(files), "content": _content(files)}


def _unchanged(paths: Iterable[Path], before: Mapping[str, str]) -> bool:
    """Files are read only if their sizes or dates differ, as they do after a copy."""
    files = _files(paths)
    return _dates(files) == before["dates"] or _content(files) == before["content"]


def sources(job: Job) -> list[Path]:
    return [*job.files, *filter(None, [job.reference])]


@dataclass(frozen=True)
class Ledger:
    """One small file for each result, so that processes and separate runs never write to the same one."""

    folder: Path
    recipe: Mapping[str, Any]
    """The options that decide the results."""

    @classmethod
    def of(cls, folder: Path, operation: Operation, request: Request) -> "Ledger":
        shared = {"version": __version__, "command": operation.command, "dtype": request.dtype, "axes": request.axes}
        return cls(folder, plain({**shared, "settings": operation.settings()}))

    @property
    def home(self) -> Path:
        return self.folder / ".imgreal"

    def name(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    def _path(self, job: Job) -> Path:
        return self.home / f"{hashlib.sha256(os.fsencode(self.name(job.output))).hexdigest()[:24]}.json"

    def record(self, job: Job, inputs: Mapping[str, str], finished: Finished, draft: Path) -> None:
        """Called before the draft is published. The entry counts only once a result with this stamp is in place."""
        entry = {
            "output": self.name(job.output),
            "picture": self.name(job.reports[1]),
            "recipe": {**self.recipe, "series": job.series},
            "input_stamp": inputs,
            "output_stamp": stamp([draft]),
            "report": {key: value for key, value in finished.report.items() if key != "parts"},
            "thumbnails": [base64.b64encode(picture).decode() for picture in finished.thumbnails],
        }
        write_bytes(self._path(job), to_json(entry).encode())

    def entry(self, job: Job) -> Entry | None:
        return _read(self._path(job))

    def entries(self) -> Iterator[Entry]:
        """Those whose results are still there."""
        for path in self.home.glob("*.json"):
            if (entry := _read(path)) and self._stands(entry):
                yield entry

    def _stands(self, entry: Entry) -> bool:
        return _unchanged([self.folder / entry["output"]], entry["output_stamp"])

    def difference(self, job: Job) -> str:
        """Why the result that exists is not the one that this job would make; empty if it is."""
        entry = self.entry(job)
        if entry is None:
            return "is not from a batch in this folder"
        if not self._stands(entry):
            return "has changed since it was made"
        if entry["recipe"] != {**self.recipe, "series": job.series}:
            return "was made with other options or by another version"
        return "" if _unchanged(sources(job), entry["input_stamp"]) else "was made from a different input or reference"


def _read(path: Path) -> Entry | None:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
