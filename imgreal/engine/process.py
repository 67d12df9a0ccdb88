"""One image in, its result and reports out."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from imgreal import __version__
from imgreal.engine.job import Job
from imgreal.engine.operation import Context, Findings, Operation, ignore_progress
from imgreal.engine.parts import is_streamed, list_parts, part_axes, process_parts
from imgreal.engine.preview import choose_planes, read_view
from imgreal.engine.processes import Runner, in_turn, limited_threads
from imgreal.engine.reference import open_reference, score
from imgreal.engine.report import FORMAT_VERSION, combine, error_line, layout_line
from imgreal.engine.request import Request, Resources
from imgreal.engine.results import Sink, draft_of
from imgreal.engine.staging import prepared
from imgreal.errors import ImgrealError, named
from imgreal.io.atomic import write_bytes
from imgreal.io.image import Image
from imgreal.io.read import open_image
from imgreal.io.write import create_image
from imgreal.reports.serialise import plain, to_json


@dataclass(frozen=True)
class Finished:
    report: dict[str, Any]
    summary: tuple[str, ...] = ()
    thumbnails: tuple[bytes, ...] = ()


@dataclass
class _Stopwatch:
    laps: dict[str, float] = field(default_factory=dict)
    start: float = field(default_factory=time.perf_counter)

    def lap(self, name: str) -> None:
        self.laps[name] = round(time.perf_counter() - self.start - sum(self.laps.values()), 3)

    def to_dict(self) -> dict[str, float]:
        return {**self.laps, "total": round(sum(self.laps.values()), 3)}


@contextmanager
def _named_errors(job: Job) -> Iterator[None]:
    try:
        yield
    except ImgrealError as error:
        if str(error).startswith((f"{job.output}:", f"{job.reference}:")):
            raise
        raise type(error)(named(job.input, str(error))) from error


@contextmanager
def _read_back(draft: Path, like: Image[Any]) -> Iterator[Image[Any]]:
    """The reports show the result as it stands in the file."""
    layout = like.stored_axes.replace("1", "") or like.axes
    with open_image(draft, axes=layout if draft.suffix.lower() == ".npy" else None) as result:
        yield result.transposed(like.axes)


def _notes(image: Image[Any], operation: Operation) -> list[str]:
    notes = list(image.notes)
    if "T" in image.axes and "Z" not in image.axes and operation.dimensions == 3:
        notes.append(f"time points are denoised one by one; --axes {image.axes.replace('T', 'Z')} denoises along time")
    return notes


def _describe(
    operation: Operation, job: Job, request: Request, image: Image[Any], dtype: np.dtype, clipped: int, found: Findings
) -> dict[str, Any]:
    """The report, but for the true errors and the timings. The engine's own keys win over the operation's."""
    clipping = f"{clipped} voxels were clipped to the range of {dtype}; a wider --dtype keeps them"
    report = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "command": operation.command,
        "command_line": request.command_line(job.input),
        "input": job.input,
        **({} if job.series is None else {"series": job.series, "series_name": job.series_name}),
        "output": job.output,
        "axes": image.axes,
        "shape": image.shape,
        "voxel_size": image.voxel_size,
        "input_dtype": image.dtype.name,
        "dtype": dtype.name,
        "clipped_voxels": clipped,
        "settings": operation.settings(),
        "notes": [*_notes(image, operation), *found.notes],
        "warnings": [*found.warnings, *[clipping] * bool(clipped)],
    }
    return report | {key: value for key, value in found.report.items() if key not in report}


def process_image(
    operation: Operation,
    job: Job,
    request: Request,
    resources: Resources,
    *,
    progress: Callable[[int], None] = ignore_progress,
    run: Runner = in_turn,
    on_ready: Callable[[Finished, Path], None] | None = None,
) -> Finished:
    """Write the reports and, last of all, the result: where there is a result, everything is finished.

    ``progress`` gets the total of voxels that are done. ``on_ready`` is for batches: it is called just before the
    reports are written, with thumbnails and the path of the complete draft.
    """
    clock, budget = _Stopwatch(), resources.working_memory
    with _named_errors(job), limited_threads(resources.threads), draft_of(job.output) as draft, ExitStack() as files:
        reading: dict[str, Any] = {"axes": request.axes, "series": job.series, "stack": request.stack}
        image: Image[Any] = files.enter_context(open_image(job.input, **reading))
        if job.reference:
            reference: Image[Any] = files.enter_context(open_reference(job.reference, image, **reading))
            reference = files.enter_context(prepared(reference, job.reference, budget, job.output.parent))
        dtype = image.dtype if request.dtype == "same" else np.dtype(request.dtype)
        with create_image(draft, like=image, dtype=dtype, command=request.command_line(job.input)) as writer:
            scratch = job.output.parent if is_streamed(image, operation, budget) else None
            image = files.enter_context(prepared(image, job.input, budget, scratch))
            planes = choose_planes(image)
            parts, axes = list_parts(image, operation, planes), part_axes(image, operation)
            sink = Sink(writer, image.axes, progress)
            voxel_size = {axis: size for axis, size in image.voxel_size.items() if axis in axes}
            assess = request.watched or request.report
            context = Context(axes, voxel_size, resources.threads, assess, progress=sink.advance)
            clock.lap("read")
            found = process_parts(operation, image, parts, context, resources, sink.put, run)
        clock.lap("process")

        findings = combine(image, parts, found)
        report = _describe(operation, job, request, image, writer.dtype, sink.clipped, findings)
        if job.reference or request.report or on_ready:
            result = files.enter_context(_read_back(draft, image))
        if job.reference:
            report |= {"reference": job.reference, **score(result, reference).to_dict()}
        small: tuple[bytes, ...] = ()
        if request.report or on_ready:
            from imgreal.reports.image_report import report_picture, thumbnails

            views = [read_view(image, result, plane, with_xz=request.report) for plane in planes]
            small = thumbnails(views[0]) if on_ready else ()
        if request.report:
            caption = "; ".join(filter(None, (layout_line(report), error_line(report))))
            picture = report_picture(f"imgreal {operation.command}: {job.name}", caption, views, findings.panels)
        clock.lap("report")
        report |= {"threads": resources.threads, "timings": clock.to_dict()}
        report["parts"] = report.pop("parts")  # last, because it is long
        finished = Finished(plain(report), findings.summary, small)

        if on_ready:
            on_ready(finished, draft)
        if request.report:
            write_bytes(job.reports[1], picture)
            write_bytes(job.reports[0], f"{to_json(report)}\n".encode())
        elif job.output.exists():
            for stale in job.reports:  # they describe the result that is being replaced
                stale.unlink(missing_ok=True)
    return finished
