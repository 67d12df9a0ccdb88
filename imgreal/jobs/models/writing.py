"""The files about a model: itself with its reports, or its singular values."""

import csv
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from imgreal.errors import ParameterError
from imgreal.io.disk.atomic import atomic_path, check_output, write_bytes
from imgreal.io.disk.names import report_paths
from imgreal.io.model_files import check_model_output, save_model
from imgreal.jobs.models.fitted_model import FittedModel, full_report, spectrum_panels
from imgreal.linalg.rank import Spectrum
from imgreal.reports.methods import with_methods
from imgreal.reports.serialise import to_json
from imgreal.spreadsheets import as_text

Written = tuple[FittedModel, dict[str, Any]]


def _write_reports(output: Path, fitted: FittedModel, report: Mapping[str, Any], title: str) -> None:
    from imgreal.reports.figures import save_panels

    text, picture = report_paths(output)
    save_panels(picture, (*fitted.panels, *spectrum_panels(fitted.spectra)), title=title)
    write_bytes(text, f"{to_json(report)}\n".encode())


def write_model(
    fit: Callable[[], FittedModel],
    command: str,
    inputs: tuple[Path | None, ...],
    output: Path,
    *,
    overwrite: bool,
    report: bool,
) -> Written:
    """The model appears last, so that it never stands without its reports."""
    start = time.perf_counter()
    check_model_output(output, overwrite=overwrite, inputs=inputs)
    for target in report_paths(output) if report else ():
        check_output(target, overwrite=overwrite, inputs=inputs)
    fitted = fit()
    timings = {"total": round(time.perf_counter() - start, 3)}
    source = next(iter(inputs), None)
    record = with_methods(full_report(fitted, command=command, input=source, output=output, timings=timings))
    if report:
        _write_reports(output, fitted, record, f"imgreal {command}: {output.name}")
    save_model(output, fitted.model, overwrite=overwrite)
    return fitted, record


def check_spectra_output(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf", ".csv"):
        raise ParameterError(f"{path}: cannot write singular values with this ending; use .png, .svg, .pdf or .csv")


def write_spectra(path: Path, spectra: Sequence[Spectrum], title: str) -> None:
    if path.suffix.lower() != ".csv":
        from imgreal.reports.figures import save_panels

        save_panels(path, spectrum_panels(spectra), title=title)
        return
    with atomic_path(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(("spectrum", "index", "singular_value", "noise_floor", "kept"))
        for each in spectra:
            rows = enumerate(each.values.tolist(), 1)
            table.writerows(
                (as_text(each.name), index, value, each.noise_floor, int(index <= each.kept)) for index, value in rows
            )
