"""A model together with what is reported about it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from imgreal import __version__
from imgreal.linalg.rank import Spectrum
from imgreal.reports.panels import Panel, spectrum_chart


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


def stability_line(report: Mapping[str, Any]) -> str:
    """Of a 2-D filter."""
    if report.get("q_stable"):
        return f"stable, with a certificate: ‖T⁻¹AT‖ = {report['certificate_norm']:.5f}"
    if not report["stable"]:
        return "UNSTABLE"
    return "stable, but no certificate was found" if "q_stable" in report else "stable"


def full_report(fitted: FittedModel, **first: Any) -> dict[str, Any]:
    spectra = [vars(spectrum) for spectrum in fitted.spectra]
    rest = {"options": fitted.options, "spectra": spectra, "warnings": fitted.warnings}
    return {"format_version": 1, "version": __version__, **first, "kind": fitted.model.kind, **fitted.report, **rest}
