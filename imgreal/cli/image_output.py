"""What the commands that write images say on the terminal."""

import sys
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING

import click

from imgreal.cli.console import Console

if TYPE_CHECKING:
    from imgreal.batch.attempt import Outcome
    from imgreal.batch.run import Batch


def tell_single(outcome: "Outcome", with_reports: bool, console: Console) -> None:
    from imgreal.engine.report import error_line, layout_line

    report, job = outcome.report, outcome.job
    console.say(f"{job.name}: {layout_line(report)}")
    for line in filter(None, (*(f"note: {note}" for note in report["notes"]), *outcome.summary, error_line(report))):
        console.say(f"  {line}")
    for warning in report["warnings"]:
        console.warn(f"{job.name}: {warning}")
    written = ", ".join(map(str, (job.output, *(job.reports if with_reports else ()))))
    console.say(f"wrote {written} in {report['timings']['total']:.1f} s")
    console.result(report)


def _tell_new_notes(notes: Iterable[str], told: set[str], console: Console) -> None:
    for note in notes:
        if note not in told:
            console.say(f"  note: {note}")
            told.add(note)


def tell_in_batch(outcome: "Outcome", place: str, told: set[str], console: Console) -> None:
    from imgreal.engine.report import error_line

    job = outcome.job
    if outcome.status != "done":
        console.say(f"{place} {job.name}: {'failed' if outcome.error else 'left to another run'}")
        return
    console.say(f"{place} {job.name} -> {job.output}  {error_line(outcome.report)}".rstrip())
    _tell_new_notes(outcome.report["notes"], told, console)
    for warning in outcome.report["warnings"]:
        console.warn(f"{job.name}: {warning}")


def list_failures(batch: "Batch", console: Console) -> None:
    for each in batch.outcomes:
        if each.warning:
            console.warn(f"{each.job.name}: {each.warning}")
        if each.status == "failed":
            click.echo(f"{each.traceback if console.debug else ''}error: {each.error}", err=True)


def conclude(batch: "Batch", console: Console, last_line: str) -> None:
    """Print the totals, and exit with 1 if anything failed."""
    from imgreal.engine.report import FORMAT_VERSION

    counts: Counter[str] = Counter(each.status for each in batch.outcomes)
    words = {"planned": "to do", "done": "done", "skipped": "skipped (already finished)", "failed": "failed"}
    if any(each.warning for each in batch.outcomes):
        words["skipped"] = "skipped"
    console.say(
        f"{', '.join(f'{counts[status]} {word}' for status, word in words.items() if status in counts)}{last_line}"
    )
    totals = {status: counts[status] for status in words}
    console.result({"format_version": FORMAT_VERSION, **totals, "files": [each.to_dict() for each in batch.outcomes]})
    if counts["failed"]:
        sys.exit(1)


def tell_plan(batch: "Batch", console: Console) -> None:
    told: set[str] = set()
    for each in batch.outcomes:
        job, verb = each.job, {"planned": "would write", "skipped": "would skip", "failed": "cannot write"}[each.status]
        console.say(f"{job.name}: {verb} {job.output}")
        if len(job.files) > 1:
            layout = f"{job.axes} {'×'.join(map(str, job.shape))}"
            console.say(f"  {layout} from {len(job.files)} files, {job.files[0].name} to {job.files[-1].name}")
        _tell_new_notes(job.notes, told, console)
    list_failures(batch, console)
    conclude(batch, console, "; nothing was written (--dry-run)")
