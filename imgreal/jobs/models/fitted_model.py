"""A model together with what is reported about it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from imgreal import __version__
from imgreal.linalg.rank import Spectrum
from imgreal.realization.result import Realization
from imgreal.reports.panels import Chart, Panel, Series, spectrum_chart

MOST_LISTED = 8  # modes in a summary
_MOST_POINTS = 20_000  # in a chart


@dataclass(frozen=True)
class FittedModel:
    """``options`` are the command-line options that give this model again; ``exact``, that it gives the data."""

    model: Any
    report: Mapping[str, Any]
    summary: tuple[str, ...]
    options: str = ""
    spectra: tuple[Spectrum, ...] = ()
    panels: tuple[Panel, ...] = ()
    warnings: tuple[str, ...] = ()
    exact: bool = False


def spectrum_panels(spectra: Sequence[Spectrum]) -> tuple[Panel, ...]:
    return tuple(
        spectrum_chart(each.values, title=f"Singular values, {each.name}", noise_floor=each.noise_floor, kept=each.kept)
        for each in spectra
    )


def pole_chart(poles: dict[str, np.ndarray]) -> Chart:
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 181))
    points = (Series(values.real, values.imag, label, "points") for label, values in poles.items())
    series = (*points, Series(circle.real, circle.imag))
    return Chart("Poles and the unit circle", "real part", "imaginary part", series, square=True)


def signal_charts(
    times: np.ndarray, data: np.ndarray, fitted: np.ndarray, names: tuple[str, ...], label: str
) -> list[Panel]:
    """Model against data for the first four channels."""
    data, fitted = (each.reshape(len(times), -1)[:_MOST_POINTS].T for each in (data, fitted))
    times, charts = times[:_MOST_POINTS], list[Panel]()
    for number, (measured, modelled) in enumerate(zip(data[:4], fitted, strict=False)):
        series = Series(times, measured, "data", "points"), Series(times, modelled, "model")
        charts.append(Chart("Model and data", label, names[number] if names else f"channel {number}", series))
    return charts


def described(result: Realization, poles: np.ndarray, stability: str = "") -> tuple[dict[str, Any], list[str]]:
    """The report entries and summary lines on order, fit and stability, which is by default that of the poles."""
    radius = float(np.abs(poles).max(initial=0))
    stability = stability or ("stable" if radius < 1 - 1e-9 else "marginal" if radius < 1 + 1e-9 else "unstable")
    report = {
        "order": result.order,
        "window": result.window,
        "fit_rmse": result.fit_rmse,
        "relative_error": result.relative_error,
        "spectral_radius": radius,
        "stable": stability in ("stable", "undamped"),
        "stability": stability,
    }
    return report, [
        f"order {result.order}, {stability} (largest pole {radius:.6g})",
        f"RMSE against the data {result.fit_rmse:.4g}, which is {result.relative_error:.3g} of its spread",
    ]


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
