"""What ``realize`` and ``inspect-svd`` learn from a file, and the files that they write about it."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from imgreal import __version__
from imgreal.errors import ParameterError
from imgreal.io.atomic import atomic_path
from imgreal.linalg.rank import Spectrum
from imgreal.reports.panels import Panel, spectrum_chart
from imgreal.reports.serialise import to_json


@dataclass(frozen=True)
class FittedModel:
    """``options`` are the command-line options that give this model again."""

    model: Any
    report: Mapping[str, Any]
    summary: tuple[str, ...]
    options: str = ""
    spectra: tuple[Spectrum, ...] = ()
    panels: tuple[Panel, ...] = ()
    warnings: tuple[str, ...] = ()


def spectrum_panels(spectra: Sequence[Spectrum]) -> tuple[Panel, ...]:
    return tuple(
        spectrum_chart(each.values, title=f"Singular values, {each.name}", noise_floor=each.noise_floor, kept=each.kept)
        for each in spectra
    )


def report_paths(output: Path) -> tuple[Path, Path]:
    return output.with_suffix(".report.json"), output.with_suffix(".report.png")


def full_report(fitted: FittedModel, **first: Any) -> dict[str, Any]:
    spectra = [vars(spectrum) for spectrum in fitted.spectra]
    rest = {"options": fitted.options, "spectra": spectra, "warnings": fitted.warnings}
    return {"format_version": 1, "version": __version__, **first, "kind": fitted.model.kind, **fitted.report, **rest}


def write_reports(output: Path, fitted: FittedModel, report: Mapping[str, Any], title: str) -> None:
    from imgreal.reports.figures import save_panels

    text, picture = report_paths(output)
    save_panels(picture, (*fitted.panels, *spectrum_panels(fitted.spectra)), title=title)
    with atomic_path(text) as temporary:
        temporary.write_text(to_json(report) + "\n", encoding="utf-8")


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
                (each.name, index, value, each.noise_floor, int(index <= each.kept)) for index, value in rows
            )
