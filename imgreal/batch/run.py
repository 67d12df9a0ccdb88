"""Run the jobs of a plan: in turn, in worker processes or on a cluster. One failure does not stop the rest."""

import traceback
from collections.abc import Callable, Generator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from imgreal.batch.ledger import Entry, Ledger, sources, stamp
from imgreal.batch.plan import Plan
from imgreal.engine.job import Job
from imgreal.engine.operation import Operation, ignore_progress
from imgreal.engine.process import process_image
from imgreal.engine.processes import Runner, in_processes, in_turn
from imgreal.engine.request import Request, Resources, share_resources
from imgreal.errors import ImgrealError, describe, named
from imgreal.io.atomic import check_output, write_bytes
from imgreal.io.names import natural_key
from imgreal.reports.batch_summary import Row, Status, contact_sheet, summary_csv

_SUMMARIES = ("summary.csv", "index.html")
_ROW_KEYS = (
    "series",
    "axes",
    "shape",
    "noise_sigma",
    "estimated_rmse",
    "rmse",
    "psnr",
    "ssim",
    "clipped_voxels",
    "warnings",
)


@dataclass(frozen=True)
class Outcome:
    """How a job stands. ``planned`` is yet to be done."""

    job: Job
    status: Literal["planned", "done", "skipped", "failed"]
    report: Mapping[str, Any] = field(default_factory=dict)
    summary: tuple[str, ...] = ()
    error: str = ""
    traceback: str = ""

    def to_dict(self) -> dict[str, Any]:
        job = self.job
        known = {"input": job.input, "output": job.output} | ({} if job.series is None else {"series": job.series})
        if self.status == "failed":
            return {**known, "output": None, "status": self.status, "error": self.error}
        return {**self.report, **known, "axes": job.axes, "shape": job.shape, "status": self.status}


def _attempt(
    operation: Operation,
    job: Job,
    request: Request,
    resources: Resources,
    ledger: Ledger | None,
    progress: Callable[[int], None] = ignore_progress,
) -> Outcome:
    try:
        on_ready = partial(ledger.record, job, stamp(sources(job))) if ledger else None
        finished = process_image(operation, job, request, resources, progress=progress, on_ready=on_ready)
    except Exception as error:
        return Outcome(job, "failed", error=named(job.input, describe(error)), traceback=traceback.format_exc())
    return Outcome(job, "done", finished.report, finished.summary)


class Batch:
    """The state of each job is known from the start, without any work, and brought up to date by ``run``."""

    def __init__(self, operation: Operation, request: Request, plan: Plan) -> None:
        self._operation, self._plan = operation, plan
        self._ledger = Ledger.of(plan.folder, operation, request) if plan.folder else None
        self._request = replace(request, inputs=(), watched=request.watched or bool(plan.folder))
        if self._ledger and not self._ledger.home.is_dir():
            for name in _SUMMARIES:  # somebody else's
                check_output(self._ledger.folder / name, overwrite=request.overwrite)
        self.outcomes = [self._state(job) for job in plan.jobs]

    def _state(self, job: Job) -> Outcome:
        ledger = self._ledger
        if job.error:
            return Outcome(job, "failed", error=job.error)
        if ledger is None or self._request.overwrite or not job.output.exists():
            return Outcome(job, "planned")
        if difference := ledger.difference(job):
            return Outcome(job, "failed", error=f"{job.input}: {job.output} exists and {difference}; add --overwrite")
        if self._request.report and not all(map(Path.exists, job.reports)):
            return Outcome(job, "planned")
        return Outcome(job, "skipped", (ledger.entry(job) or {}).get("report", {}))

    def run(self, progress: Callable[[float], None]) -> Generator[Outcome, None, None]:
        """Yield each planned job's outcome as it ends. A lone result that ``-o`` names raises its error instead."""
        request, operation = self._request, self._operation
        todo = {number: each.job for number, each in enumerate(self.outcomes) if each.status == "planned"}
        total, done = sum(job.voxels for job in todo.values()), 0

        def advance(voxels: int) -> None:
            progress((done + voxels) / total)

        with ExitStack() as stack:
            jobs = min(request.jobs, len(todo))
            run: Runner = partial(in_processes, jobs=jobs) if jobs > 1 else in_turn
            worker_memory = None
            if request.scheduler and todo:
                from imgreal.engine.cluster import connect

                cluster = stack.enter_context(connect(request.scheduler))
                run, worker_memory = cluster.run, cluster.task_memory()
            resources = share_resources(request, max(jobs, 1), worker_memory)
            if len(self.outcomes) == 1 and not self._ledger:
                finished = process_image(operation, todo[0], request, resources, progress=advance, run=run)
                self.outcomes[0] = Outcome(todo[0], "done", finished.report, finished.summary)
                yield self.outcomes[0]
                return
            watch = advance if run is in_turn else ignore_progress
            tasks = [
                (n, partial(_attempt, operation, job, request, resources, self._ledger, watch))
                for n, job in todo.items()
            ]
            for number, outcome in stack.enter_context(closing(run(tasks))):
                job = todo[number]
                if isinstance(outcome, ImgrealError):
                    outcome = Outcome(job, "failed", error=named(job.input, str(outcome)))
                self.outcomes[number] = outcome
                done += job.voxels
                advance(0)
                yield outcome

    def write_summaries(self) -> list[Path]:
        """A row for each job that has ended, then for the results that earlier runs left in the folder."""
        ledger = self._ledger
        if ledger is None:
            return []
        ledger.home.mkdir(parents=True, exist_ok=True)
        entries = {entry["output"]: entry for entry in ledger.entries()}
        rows = []
        for each in self.outcomes:
            entry = entries.pop(ledger.name(each.job.output), None) if each.status != "planned" else None
            if each.status == "failed":
                rows.append(Row(str(each.job.input), "failed", series=each.job.series, error=each.error))
            elif entry and each.status != "planned":
                rows.append(replace(_row(entry, each.status, ledger.folder), input=str(each.job.input)))
        rows += [_row(entries[name], "earlier", ledger.folder) for name in sorted(entries, key=natural_key)]
        paths = [ledger.folder / name for name in _SUMMARIES]
        write_bytes(paths[0], summary_csv(rows))
        write_bytes(paths[1], contact_sheet(rows, f"imgreal {self._operation.command}: {ledger.folder.resolve().name}"))
        return paths


def _row(entry: Entry, status: Status, folder: Path) -> Row:
    report = entry["report"]
    return Row(
        report["input"],
        status,
        entry["output"],
        seconds=report["timings"]["total"],
        picture=entry["picture"] if (folder / entry["picture"]).exists() else "",
        thumbnails=entry["thumbnails"],
        **{key: report[key] for key in _ROW_KEYS if key in report},
    )
