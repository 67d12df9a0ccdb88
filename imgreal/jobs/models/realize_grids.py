"""The commuting and descriptor models of a file, with their reports."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from imgreal.errors import ParameterError
from imgreal.jobs.models.fitted_model import MOST_LISTED, FittedModel, described, pole_chart, signal_charts
from imgreal.jobs.models.measurement import Measurement, read_measurement
from imgreal.jobs.models.timing import even_interval
from imgreal.realization.commuting import realize_commuting
from imgreal.realization.modes import Mode, grid_stability, list_modes
from imgreal.realization.result import Realization
from imgreal.reports.panels import Panel, Picture

_MOST_GUESSED_OUTPUTS = 4
_PICTURE_SIDE = 192


def _steps(
    source: Measurement, axes: str, dimensions: int, spacing: tuple[float, ...] | None
) -> tuple[list[float], list[str]]:
    """The step along each axis, and its unit."""
    interval = even_interval(source)
    if spacing:
        if len(spacing) not in (1, dimensions):
            raise ParameterError(f"--spacing takes one step, or one for each of the {dimensions} axes")
        units = ["s" if axis == "T" else "µm" for axis in axes] if axes else ["unit"] * dimensions
        return list(spacing) * (dimensions // len(spacing)), units
    if source.image is None:
        known = [(interval, "s"), *[(None, "")] * (dimensions - 1)]
    else:
        known = [(source.interval, "s") if axis == "T" else (source.image.voxel_size.get(axis), "µm") for axis in axes]
    return [step or 1.0 for step, _ in known], [unit if step else "px" if axes else "sample" for step, unit in known]


def _line(mode: Mode, units: list[str]) -> str:
    words = [f"amplitude {mode.amplitude:.5g}"]
    if mode.period:
        words.append(f"period {mode.period:.6g} {units[-1]}")
    if mode.angle is not None:
        words.append(f"angle {mode.angle:.2f}°")
    rates = (
        "singular" if np.isnan(rate) else f"{round(rate, 12) + 0:.3g}/{unit}"
        for rate, unit in zip(mode.damping, units, strict=True)
    )
    return f"{mode.part + ' ' if 'S' in mode.part else ''}mode: {', '.join(words)}, damping {' and '.join(rates)}"


def _pictures(data: np.ndarray, fitted: np.ndarray) -> list[Panel]:
    """The middle of the middle plane, pixel for pixel, since a shrunken lattice would show false fringes."""
    centre = tuple(length // 2 for length in data.shape[:-2])
    crop = tuple(
        slice(max(length - _PICTURE_SIDE, 0) // 2, (length + _PICTURE_SIDE) // 2) for length in data.shape[-2:]
    )
    plane, model = data[centre + crop], fitted[centre + crop]
    limits = (float(plane.min()), float(plane.max()))
    title = "Data" if plane.size == data.size else "Data, middle part"
    return [
        Picture(title, plane, limits),
        Picture("Model, same scale", model, limits),
        Picture("Data minus model", plane - model),
    ]


def _outputs_last(source: Measurement, vector: bool | None) -> tuple[Measurement, str, bool]:
    """The data with its outputs, if any, along the last axis; the grid's axes; and whether it has outputs."""
    data = source.values
    if source.image is not None:
        if vector is not None:
            raise ParameterError(
                "an image's outputs are its channels, so --vector has no effect; name them with --axes"
            )
        axes = source.image.axes
        if "C" in axes:
            return replace(source, values=np.moveaxis(data, axes.index("C"), -1)), axes.replace("C", ""), True
        return source, axes, False
    if vector is None and data.ndim > 1 and data.shape[-1] <= _MOST_GUESSED_OUTPUTS < min(data.shape[:-1]):
        note = f"the last axis is taken as {data.shape[-1]} output(s); --no-vector makes it an axis of the grid"
        return source.noting(note), "", True
    return source, "", bool(vector)


def _poles(modes: list[Mode]) -> np.ndarray:
    """A row for each state."""
    rows: list[Any] = []
    for mode in modes:
        pair = [mode.poles, np.conj(mode.poles)] if np.imag(mode.poles).any() else [mode.poles]
        rows += pair * (mode.states // len(pair))
    return np.array(rows, dtype=np.complex128)


def _panels(source: Measurement, result: Realization, step: float, unit: str) -> list[Panel]:
    shape = result.model.shape
    if len(shape) == 1:
        return signal_charts(step * np.arange(shape[0]), source.values, result.fitted, source.names, unit)
    return _pictures(*(each.reshape(*shape, -1)[..., 0] for each in (source.values, result.fitted)))


def fit_grid(
    path: Path,
    *,
    order: int | None,
    window: Any,
    spacing: Any,
    vector: bool | None,
    algorithm: str | None = None,
    **reading: Any,
) -> FittedModel:
    """A descriptor model if an ``algorithm`` is named, else a commuting one."""
    source, axes, vector = _outputs_last(read_measurement(path, grid=True, **reading), vector)
    steps, units = _steps(source, axes, max(source.values.ndim - vector, 1), spacing)
    if algorithm:
        from imgreal.realization.descriptor import realize_descriptor

        result = realize_descriptor(source.values, order=order, window=window, vector=vector, algorithm=algorithm)
    else:
        result = realize_commuting(source.values, order=order, window=window, vector=vector)
    voxel_size = {axis: step for axis, step, unit in zip(axes, steps, units, strict=False) if unit == "µm"}
    model = replace(result.model, axes=f"{axes}C" if axes and vector else axes, voxel_size=voxel_size)
    modes = list_modes(model, steps, result.parts)
    if len(set(units[-2:])) > 1:
        modes = [replace(mode, period=None, angle=None) for mode in modes]
    poles = _poles(modes)
    report, summary = described(result, poles[np.isfinite(poles)], grid_stability(modes, model.shape, result.fit_rmse))
    report |= {"axes": model.axes, "shape": model.shape, "voxel_size": voxel_size, "spacing": steps, "units": units}
    report |= {"poles": poles, "modes": [asdict(mode) for mode in modes]}
    if algorithm:
        report |= {"algorithm": algorithm, "parts": result.parts}
        summary.append("states by part: " + ", ".join(f"{name} {size}" for name, size in result.parts.items()))
    summary += [_line(mode, units) for mode in modes[:MOST_LISTED]]
    if len(modes) > MOST_LISTED:
        summary.append(f"and {len(modes) - MOST_LISTED} weaker mode(s), listed in the JSON report")
    labels = axes or [f"axis {axis}" for axis in range(len(model.shape))]
    chart = pole_chart({label: values[np.isfinite(values)] for label, values in zip(labels, poles.T, strict=True)})
    lines = (*(f"note: {note}" for note in source.notes), *summary)
    panels = (*_panels(source, result, steps[0], units[0]), chart)
    return FittedModel(model, report, lines, "", (result.spectrum,), panels, result.warnings, result.exact)
