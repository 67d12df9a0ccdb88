"""The summaries of an output folder list what every run has left in it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from imgreal.batch.attempt import Outcome
from imgreal.batch.ledger import Entry, Ledger
from imgreal.io.disk.atomic import check_output, write_bytes
from imgreal.io.disk.locks import locked
from imgreal.io.disk.names import natural_key
from imgreal.reports.batch_summary import Row, Status, contact_sheet, summary_csv

SUMMARIES = ("summary.csv", "index.html")
_REPORT_KEYS = (
    *("series", "series_name", "axes", "shape", "noise_sigma", "estimated_rmse"),
    *("rmse", "psnr", "ssim", "clipped_voxels", "warnings"),
)


@dataclass(frozen=True)
class Summaries:
    paths: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def check_summaries(ledger: Ledger, overwrite: bool) -> None:
    """Refuse to replace somebody else's. They are sought before the ledger, which another run would make first."""
    present = [path for name in SUMMARIES if (path := ledger.folder / name).exists()]
    for path in () if ledger.home.is_dir() else present:
        check_output(path, overwrite=overwrite)


def write_summaries(ledger: Ledger, outcomes: Sequence[Outcome]) -> Summaries:
    """Runs take turns from reading the ledger to writing, so that the last one lists all."""
    written = Summaries()
    with locked(ledger.home / "summaries.lock"):
        rows = list(_rows(ledger, [each for each in outcomes if each.status != "planned"]))
        title = f"imgreal {ledger.recipe['command']}: {ledger.folder.resolve().name}"
        for name, content in zip(SUMMARIES, (summary_csv(rows), contact_sheet(rows, title)), strict=True):
            path = ledger.folder / name
            try:
                write_bytes(path, content)
            except PermissionError:  # Windows cannot replace a file that is open
                written.warnings.append(
                    f"{path} is not up to date, since it is read-only or open in another program, such as Excel; "
                    "close it, and run the same command without --overwrite"
                )
            else:
                written.paths.append(path)
    return written


def _rows(ledger: Ledger, ended: Sequence[Outcome]) -> Iterator[Row]:
    """A row for each job of this run, then for the results and the failures of other runs."""
    for each in ended:
        ledger.forget_failure(each.job)
    other_failures = list(ledger.failures())
    entries = {entry["output"]: entry for entry in ledger.entries()}
    for each in ended:
        job, name = each.job, ledger.name(each.job.output)
        if each.refused and name in entries:
            yield replace(_row(entries.pop(name), "earlier", ledger.folder), error=each.error)
        elif each.status == "failed":
            ledger.store_failure(job, each.error)
            yield Row(str(job.input), "failed", series=job.series, series_name=job.series_name, error=each.error)
        elif name in entries and each.status != "planned":
            yield replace(_row(entries.pop(name), each.status, ledger.folder), input=str(job.input))
        elif job.output.exists():
            yield Row(str(job.input), "skipped", name, job.series, job.series_name, warnings=[each.warning])
    yield from (_row(entries[name], "earlier", ledger.folder) for name in sorted(entries, key=natural_key))
    yield from (Row(each["input"], "failed", series=each["series"], error=each["error"]) for each in other_failures)


def _row(entry: Entry, status: Status, folder: Path) -> Row:
    report = entry["report"]
    return Row(
        report["input"],
        status,
        entry["output"],
        seconds=report["timings"]["total"],
        picture=entry["picture"] if (folder / entry["picture"]).exists() else "",
        thumbnails=entry["thumbnails"],
        shown=entry.get("shown", ""),
        options=_options(entry["recipe"]),
        **{key: report[key] for key in _REPORT_KEYS if key in report},
    )


def _options(recipe: Entry) -> str:
    """``method local, effort normal, dtype float32``. What was left automatic is left out."""
    shared = {name: value for name, value in recipe.items() if name not in ("settings", "series")}
    words = {True: "yes", False: "no"}
    return ", ".join(
        f"{name.replace('_', ' ').strip()} {words[value] if isinstance(value, bool) else value}"
        for name, value in (recipe["settings"] | shared).items()
        if value is not None
    )
