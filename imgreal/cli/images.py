"""The options and the terminal output that denoise3d, restore2d and filter apply share."""

import re
import signal
import sys
import threading
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from imgreal.cli.console import Console
from imgreal.cli.options import together
from imgreal.cli.progress import progress_bar
from imgreal.cli.values import PATH
from imgreal.errors import ParameterError

if TYPE_CHECKING:
    from imgreal.batch.run import Batch, Outcome
    from imgreal.engine.operation import Operation

_DTYPES = ("float32", "same", "uint8", "uint16", "uint32", "int8", "int16", "int32", "float64")


class _Size(click.ParamType):
    """``1.5GB`` or ``512MiB`` as bytes."""

    name = "size"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        match = re.fullmatch(r"\s*(\d{1,15}\.?\d*|\.\d+)\s*(?:([kmgt])(i?)b?|b?)\s*", str(value).lower())
        size = int(float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")) if match else 0
        if size < 1_000_000:
            self.fail(f"{value!r} is not a size of at least 1MB, such as 500MB or 4GB", param, ctx)
        return size


_COUNT = click.IntRange(min=1)
# The inputs, -o and the shared options. The command hands their values on to run_images.
image_options = together(
    click.argument("inputs", metavar="INPUT...", nargs=-1, required=True),
    click.option("-o", "--output", metavar="OUT", required=True, help="The result's file, or a folder for several."),
    click.option("--overwrite", is_flag=True, help="Replace existing results."),
    click.option(
        "--dtype",
        type=click.Choice(_DTYPES),
        default="float32",
        metavar="TYPE",
        help="float32 (default), same, uint8, uint16, uint32, int8, int16, int32 or float64. Rounds and clips.",
    ),
    click.option("--report/--no-report", default=True, help="Write OUT.report.json and OUT.report.png (default)."),
    click.option(
        "--reference",
        type=PATH,
        metavar="CLEAN",
        help="A clean image, or a folder of them named like the inputs: adds the true RMSE, PSNR and SSIM.",
    ),
    click.option("--axes", metavar="ZYX", help="Override the file's axes."),
    click.option("--series", type=click.IntRange(min=0), metavar="N", help="Only this position or scene, from 0."),
    click.option("--stack", is_flag=True, help="Read each folder as the slices of one stack."),
    click.option("-r", "--recursive", is_flag=True, help="Enter subfolders, and mirror them in the output folder."),
    click.option(
        "--format",
        type=click.Choice(("tif", "ome.tif", "ome.zarr")),
        help="The format of the results in a folder. Default: OME for OME inputs, otherwise ImageJ TIFF.",
    ),
    click.option("-j", "--jobs", type=_COUNT, default=1, metavar="N", help="Files at a time; they share the cores."),
    click.option("--threads", type=_COUNT, metavar="N", help="Threads in all. Default: one for each core."),
    click.option("--memory", type=_Size(), help="Memory in all, such as 4GB. Default: up to half of what is free."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler (needs the cluster extra)."),
    click.option("--dry-run", is_flag=True, help="List what would be done, and write nothing."),
)


def _arguments(inputs: tuple[str, ...]) -> tuple[str | None, ...]:
    """The call as typed. A list of inputs, which may be thousands long, shrinks to a place for one."""
    words = click.get_current_context().meta.get("imgreal.arguments", sys.argv[1:])
    listed = set(inputs) if len(inputs) > 1 else set()
    first = next((place for place, word in enumerate(words) if word in listed), None)
    return tuple(
        None if place == first else word for place, word in enumerate(words) if place == first or word not in listed
    )


@contextmanager
def _tidy_on_termination() -> Iterator[None]:
    """Treat the signal that ends a cluster job like Ctrl-C, so that unfinished files are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _tell_single(outcome: "Outcome", console: Console) -> None:
    from imgreal.engine.report import error_line, layout_line

    report, job = outcome.report, outcome.job
    console.say(f"{job.name}: {layout_line(report)}")
    for line in filter(None, (*(f"note: {note}" for note in report["notes"]), *outcome.summary, error_line(report))):
        console.say(f"  {line}")
    for warning in report["warnings"]:
        console.warn(f"{job.name}: {warning}")


def _tell_in_batch(outcome: "Outcome", place: str, told: set[str], console: Console) -> None:
    from imgreal.engine.report import error_line

    job = outcome.job
    if outcome.status == "failed":
        console.say(f"{place} {job.name}: failed")
        return
    console.say(f"{place} {job.name} -> {job.output}  {error_line(outcome.report)}".rstrip())
    for note in outcome.report["notes"]:
        if note not in told:
            console.say(f"  note: {note}")
    told.update(outcome.report["notes"])
    for warning in outcome.report["warnings"]:
        console.warn(f"{job.name}: {warning}")


def _list_failures(batch: "Batch", console: Console) -> None:
    for each in batch.outcomes:
        if each.status == "failed":
            click.echo(f"{each.traceback if console.debug else ''}error: {each.error}", err=True)


def _conclude(batch: "Batch", console: Console, last_line: str) -> None:
    """Print the totals, and exit with 1 if anything failed."""
    from imgreal.engine.report import FORMAT_VERSION

    counts: Counter[str] = Counter(each.status for each in batch.outcomes)
    words = {"planned": "to do", "done": "done", "skipped": "skipped (already finished)", "failed": "failed"}
    console.say(
        f"{', '.join(f'{counts[status]} {word}' for status, word in words.items() if status in counts)}{last_line}"
    )
    totals = {status: counts[status] for status in words}
    console.result({"format_version": FORMAT_VERSION, **totals, "files": [each.to_dict() for each in batch.outcomes]})
    if counts["failed"]:
        sys.exit(1)


def run_images(
    operation: "Operation",
    console: Console,
    *,
    dry_run: bool,
    protected: Iterable[str | Path | None] = (),
    **shared: Any,
) -> None:
    """Apply ``operation`` to every input. ``protected`` are the command's other input files."""
    from imgreal.batch.plan import make_plan
    from imgreal.batch.run import Batch
    from imgreal.engine.request import Request

    request = Request(
        **shared,
        protected=tuple(Path(path) for path in protected if path),
        arguments=_arguments(shared["inputs"]),
        watched=console.json or not console.quiet,
    )
    if request.scheduler and request.jobs > 1:
        raise ParameterError(
            "--jobs and --scheduler exclude each other; the cluster's workers decide what runs at once"
        )
    plan = make_plan(request, operation.command)
    batch = Batch(operation, request, plan)
    for note in plan.notes:
        console.say(f"note: {note}")
    if dry_run:
        for each in batch.outcomes:
            verb = {"planned": "would write", "skipped": "would skip", "failed": "cannot write"}[each.status]
            console.say(f"{each.job.name}: {verb} {each.job.output}")
        _list_failures(batch, console)
        _conclude(batch, console, "; nothing was written (--dry-run)")
        return

    count, told = sum(each.status == "planned" for each in batch.outcomes), set[str]()
    single = plan.folder is None and len(plan.jobs) == 1
    try:
        with (
            _tidy_on_termination(),
            progress_bar(console, operation.command) as bar,
            closing(batch.run(bar.show)) as outcomes,
        ):
            for number, outcome in enumerate(outcomes, 1):
                if not single:
                    with bar.hidden():
                        _tell_in_batch(outcome, f"[{number}/{count}]", told, console)
    except KeyboardInterrupt:
        _list_failures(batch, console)
        batch.write_summaries()
        click.echo(
            f"interrupted; {'run the same command again to carry on' if plan.folder else 'no partial result is left'}",
            err=True,
        )
        sys.exit(130)

    if single:
        _tell_single(outcome, console)
        written = ", ".join(map(str, (outcome.job.output, *(outcome.job.reports if request.report else ()))))
        console.say(f"wrote {written} in {outcome.report['timings']['total']:.1f} s")
        console.result(outcome.report)
    else:
        _list_failures(batch, console)  # first, since a full disk may also stop the summaries
        summaries = batch.write_summaries()
        _conclude(batch, console, f"; see {' and '.join(map(str, summaries))}" if summaries else "")
