"""What a batch has finished, kept in the hidden folder ``.imgreal`` among the results, so that a rerun can skip it."""

import base64
import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from imgreal import __version__
from imgreal.batch.stamps import Stamp, input_stamp
from imgreal.engine.job import Job
from imgreal.engine.operation import Operation
from imgreal.engine.process import Finished
from imgreal.engine.request import Request
from imgreal.io.disk.atomic import write_bytes
from imgreal.reports.serialise import plain, to_json

Entry = dict[str, Any]

# What must be there for a file to count as an entry, and for one to count as a failure.
_STAMP = {"dates": str, "content": str}
_ENTRY = {
    "output": str,
    "picture": str,
    "recipe": {"settings": dict},
    "input_stamp": _STAMP,
    "output_stamp": _STAMP,
    "report": {"input": str, "axes": str, "shape": list, "warnings": list, "timings": {"total": float | int}},
    "thumbnails": list,
}
_FAILURE = {"input": str, "path": str, "series": int | None, "error": str}


@dataclass(frozen=True)
class Ledger:
    """One small file for each result, so that processes and separate runs never write to the same one."""

    folder: Path
    recipe: Mapping[str, Any]
    """The options that decide the results."""
    run_id: str

    @classmethod
    def of(cls, folder: Path, operation: Operation, request: Request) -> "Ledger":
        reading = {name: value for name, value in asdict(request.reading).items() if value}
        shared = {"version": __version__, "command": operation.command, "dtype": request.dtype, **reading}
        return cls(folder, plain({**shared, "settings": operation.settings()}), request.run_id)

    @property
    def home(self) -> Path:
        return self.folder / ".imgreal"

    def name(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    def _path(self, key: str, ending: str = ".json") -> Path:
        return self.home / f"{hashlib.sha256(os.fsencode(key)).hexdigest()[:24]}{ending}"

    def input_stamp(self, job: Job) -> Stamp:
        return input_stamp(job.files_read, self.run_id)

    def store(self, job: Job, inputs: Mapping[str, str], finished: Finished, draft: Path) -> None:
        """Called before the draft is published. The entry counts only once a result with this stamp is in place."""
        entry = {
            "output": self.name(job.output),
            "picture": self.name(job.reports[1]),
            "recipe": {**self.recipe, "series": job.series},
            "input_stamp": inputs,
            "output_stamp": Stamp([draft]).to_dict(),
            "report": {key: value for key, value in finished.report.items() if key != "parts"},
            "thumbnails": [base64.b64encode(picture).decode() for picture in finished.thumbnails],
            "shown": finished.shown,
        }
        write_bytes(self._path(self.name(job.output)), to_json(entry).encode())

    def entry(self, job: Job) -> Entry | None:
        return _read(self._path(self.name(job.output)), _ENTRY)

    def is_damaged(self, job: Job) -> bool:
        return self._path(self.name(job.output)).exists() and self.entry(job) is None

    def entries(self) -> Iterator[Entry]:
        """Those whose results are still there."""
        for path in self.home.glob("*.json"):
            if (entry := _read(path, _ENTRY)) and self._stands(entry):
                yield entry

    def _stands(self, entry: Entry) -> bool:
        try:
            return Stamp([self.folder / entry["output"]]).matches(entry["output_stamp"])
        except (OSError, ValueError):  # another run is replacing it
            return False

    def difference(self, job: Job) -> str:
        """Why the result that exists is not the one that this job would make; empty if it is."""
        entry = self.entry(job)
        if entry is None:
            return "is not from a batch in this folder"
        if not self._stands(entry):
            return "has changed since it was made"
        if entry["recipe"] != {**self.recipe, "series": job.series}:
            return "was made with other options or by another version"
        return (
            ""
            if self.input_stamp(job).matches(entry["input_stamp"])
            else "was made from a different input or reference"
        )

    def _failure_path(self, job: Job, series: int | None) -> Path:
        return self._path(f"{job.input.resolve()} {series}", ".failed")

    def store_failure(self, job: Job, error: str) -> None:
        """For the summaries that other runs write."""
        failure = {"input": job.input, "path": job.input.resolve(), "series": job.series, "error": error}
        write_bytes(self._failure_path(job, job.series), to_json(failure).encode())

    def forget_failure(self, job: Job) -> None:
        for series in {job.series, None}:
            self._failure_path(job, series).unlink(missing_ok=True)

    def failures(self) -> Iterator[Entry]:
        """Those whose inputs are still there."""
        for path in sorted(self.home.glob("*.failed")):
            if (failure := _read(path, _FAILURE)) and os.path.lexists(failure["path"]):
                yield failure


def _read(path: Path, form: Mapping[str, Any]) -> Entry | None:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return content if _fits(content, form) else None


def _fits(value: Any, form: Any) -> bool:
    if isinstance(form, Mapping):
        return isinstance(value, dict) and all(key in value and _fits(value[key], own) for key, own in form.items())
    return isinstance(value, form)
