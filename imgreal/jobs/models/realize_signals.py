"""The impulse and input-output models of a file, with their reports."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from imgreal.errors import ImgrealError, ParameterError
from imgreal.jobs.models.fitted_model import FittedModel
from imgreal.jobs.models.measurement import Measurement, read_measurement, read_record
from imgreal.realization.impulse import kronecker_transfer, realize_impulse
from imgreal.realization.input_output import realize_input_output
from imgreal.realization.modes import rates
from imgreal.realization.result import Realization
from imgreal.reports.panels import Chart, Panel, Series

_MOST_POINTS = 20_000
_RECORD_POINTS = 400
MOST_LISTED = 8


def pole_chart(poles: dict[str, np.ndarray]) -> Chart:
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 181))
    points = (Series(values.real, values.imag, label, "points") for label, values in poles.items())
    return Chart(
        "Poles and the unit circle",
        "real part",
        "imaginary part",
        (*points, Series(circle.real, circle.imag)),
        square=True,
    )


def signal_charts(
    data: np.ndarray, fitted: np.ndarray, interval: float | None, names: tuple[str, ...], unit: str = "time (s)"
) -> list[Panel]:
    """Model against data for the first four channels."""
    data, fitted = (each.reshape(len(data), -1)[:_MOST_POINTS].T for each in (data, fitted))
    times, charts = np.arange(data.shape[1]) * (interval or 1), []
    for number, (measured, modelled) in enumerate(zip(data[:4], fitted, strict=False)):
        series = (
            Series(times, measured, "data", "points"),
            Series(times, modelled, "model"),
        )
        charts.append(
            Chart(
                "Model and data",
                unit if interval else "sample",
                names[number] if names else f"channel {number}",
                series,
            )
        )
    return list(charts)


def described(result: Realization, poles: np.ndarray) -> tuple[dict[str, Any], list[str]]:
    """The report entries and summary lines on order, fit and stability, which all these models share."""
    radius = float(np.abs(poles).max(initial=0))
    stability = "stable" if radius < 1 - 1e-9 else "marginal" if radius < 1 + 1e-9 else "unstable"
    report = {
        "order": result.order,
        "window": result.window,
        "fit_rmse": result.fit_rmse,
        "relative_error": result.relative_error,
        "spectral_radius": radius,
        "stable": stability == "stable",
    }
    return report, [
        f"order {result.order}, {stability} (largest pole {radius:.6g})",
        f"RMSE against the data {result.fit_rmse:.4g}, relative error {result.relative_error:.3g}",
    ]


def _fitted(result: Realization, data: np.ndarray, source: Measurement, **changes: Any) -> FittedModel:
    model = replace(result.model, **changes)
    poles, unit = model.poles, "s" if model.interval else "sample"
    report, summary = described(result, poles)
    modes = []
    for pole in poles[poles.imag >= 0]:
        frequency, damping = (float(value) for value in rates(pole, model.interval or 1))
        modes.append(
            {
                "pole": complex(pole),
                "frequency": frequency,
                "damping": damping,
                "time_constant": 1 / damping if damping else None,
            }
        )
        if len(modes) <= MOST_LISTED:
            wave = (
                f" ± {pole.imag:.6g}i, {frequency:.5g} {'Hz' if model.interval else 'cycles/sample'}"
                if pole.imag
                else ""
            )
            summary.append(
                f"pole {pole.real:.6g}{wave}"
                + (f", time constant {1 / damping:.5g} {unit}" + "s" * (unit != "s") if damping > 0 else "")
            )
    report |= {"shape": data.shape, "poles": poles, "modes": modes, "interval": model.interval, "unit": unit}
    if model.offset is not None:
        report["offset"] = model.offset
        levels = ", ".join(f"{value:.5g}" for value in model.offset)
        summary.append(f"the outputs have an offset of {levels}, which the model keeps")
    if model.order <= 40 and abs(poles[0]) < 10:
        length = 2 * model.order + 1 + (200 if abs(poles[0]) < 1.01 else 0)
        report["numerator"], report["denominator"] = kronecker_transfer(model.impulse_response(length), model.order)
    warnings = result.warnings
    if report["spectral_radius"] > 1 + 1e-9:
        remedy = "--padded gives a stable one" if model.shape else "try a lower --order"
        warnings = (*warnings, f"the model is unstable, with a pole of size {report['spectral_radius']:.6g}; {remedy}")
    shown = slice(None if model.shape else _RECORD_POINTS)
    panels = (*signal_charts(data[shown], result.fitted[shown], model.interval, source.names), pole_chart({"": poles}))
    notes = (f"note: {note}" for note in source.notes)
    return FittedModel(model, report, (*notes, *summary), "", (result.spectrum,), panels, warnings)


def _one(values: tuple[float, ...] | None, option: str) -> Any:
    if values and len(values) > 1:
        raise ParameterError(f"a signal has one axis, so {option} takes one number")
    return values[0] if values else None


def _curve(source: Measurement) -> Measurement:
    """A series of images as the mean of each frame and channel."""
    image = source.image
    if image is None or image.axes == "YX":
        return source
    along = next((axis for axis in "TZ" if axis in image.axes), None)
    if along is None:
        raise ImgrealError(f"an image with axes {image.axes} has no time axis; give --axes TYX")
    data = image.transposed(along + "C" + "ZYX".replace(along, "")).data
    means = data.mean(axis=tuple(range(1 + ("C" in image.axes), data.ndim)), dtype=float)
    notes = (*source.notes, f"the response is the mean intensity along {along}")
    return Measurement(means, image.channel_names, source.interval if along == "T" else None, notes)


def fit_impulse(
    path: Path,
    *,
    order: int | None,
    window: Any,
    spacing: Any,
    padded: bool,
    refine: bool,
    input_count: int | None,
    **reading: Any,
) -> FittedModel:
    source = _curve(read_measurement(path, grid=False, **reading))
    shape = source.values.shape
    time_axis = len(shape) - 1 if shape[-1] > max(shape[:-1], default=shape[-1]) else 0
    data = np.moveaxis(source.values, time_axis, 0)
    if time_axis:
        source = replace(source, notes=(*source.notes, "the last axis is the longest, and is taken as time"))
    if input_count:
        if data[0].size % input_count or (data.ndim == 3 and data.shape[2] != input_count):
            raise ParameterError(
                f"{data[0].size} column(s) do not fit {input_count} inputs; give a column for each output and input"
            )
        data = data.reshape(len(data), -1, input_count)
    result = realize_impulse(data, order=order, window=_one(window, "--window"), padded=padded, refine=refine)
    names = source.names if len(source.names) == len(result.model.C) == data[0].size else ()
    interval = _one(spacing, "--spacing") or source.interval
    return _fitted(result, data, source, shape=shape, time_axis=time_axis, interval=interval, output_names=names)


def fit_input_output(
    path: Path, *, order: int | None, window: Any, spacing: Any, refine: bool, **reading: Any
) -> FittedModel:
    drive, source = read_record(path, **reading)
    result = realize_input_output(
        drive.values, source.values, order=order, window=_one(window, "--window"), refine=refine
    )
    interval = _one(spacing, "--spacing") or source.interval
    return _fitted(result, source.values, source, interval=interval, input_names=drive.names, output_names=source.names)
