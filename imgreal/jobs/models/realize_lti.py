"""The impulse and input-output models of a file."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from imgreal.errors import ImgrealError, ParameterError
from imgreal.jobs.models.fitted_model import FittedModel
from imgreal.jobs.models.lti_report import MOST_DETAILED, lti_report, time_unit, with_error
from imgreal.jobs.models.measurement import Measurement, read_measurement, read_record
from imgreal.jobs.models.timing import chosen_rows, even_interval, rows
from imgreal.realization.curves.bleach import Bleach, find_bleach, recovery
from imgreal.realization.curves.modal import ScaledFit, as_fit
from imgreal.realization.impulse import realize_impulse, realize_recovery
from imgreal.realization.input_output import realize_input_output
from imgreal.realization.result import Realization

_MOST_ASSESSED = 2e7  # values times states, for standard errors


def _one(values: tuple[float, ...] | None, option: str) -> Any:
    if values and len(values) > 1:
        raise ParameterError(f"a signal has one axis, so {option} takes one number")
    return values[0] if values else None


def _frame_means(source: Measurement) -> Measurement:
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


def _time_first(source: Measurement) -> tuple[Measurement, int]:
    """Also returns the axis that time had."""
    shape = source.values.shape
    if source.clock or shape[-1] <= max(shape[:-1], default=shape[-1]):
        return source, 0
    turned = replace(source, values=np.moveaxis(source.values, -1, 0), names=())
    return turned.noting("the last axis is the longest, and is taken as time"), len(shape) - 1


def _without_empty_ends(source: Measurement) -> Measurement:
    known = np.isfinite(source.values).reshape(len(source.values), -1)
    filled = np.flatnonzero(known.any(axis=1))
    if known.all() or not filled.size:
        return source
    note = f"{np.count_nonzero(~known)} missing value(s) are left out of the fit"
    return rows(source, filled[0], filled[-1] + 1).noting(note)


def _by_input(values: np.ndarray, input_count: int | None) -> np.ndarray:
    if not input_count:
        return values
    if values[0].size % input_count or (values.ndim == 3 and values.shape[2] != input_count):
        raise ParameterError(
            f"{values[0].size} column(s) do not fit {input_count} inputs; give a column for each output and input"
        )
    return values.reshape(len(values), -1, input_count)


def _columns(source: Measurement) -> np.ndarray:
    return source.values.reshape(len(source.values), -1).astype(float)


def _report(
    result: Realization, source: Measurement, spacing: float | None, time_axis: int, refined: bool
) -> FittedModel:
    shape = np.moveaxis(source.values, 0, time_axis).shape
    stated = result.model.interval if source.clock and source.clock.seconds else source.interval
    names = source.names if len(source.names) == len(result.model.C) == source.values[0].size else ()
    model = replace(result.model, shape=shape, time_axis=time_axis, interval=spacing or stated, output_names=names)
    if model.positions is not None and (model.positions % 1).any():
        source = source.noting("the steps are uneven, so each sample is fitted at its own time")
    if result.curve and result.curve.fit.form.drift_ignored:
        source = source.noting(f"a slight drift is left out; --order {model.order + 1} fits it too")
    small = model.order <= MOST_DETAILED and model.order * source.values.size < _MOST_ASSESSED
    curve = result.curve or (as_fit(model, source.values) if refined and small else None)
    return lti_report(result, model, source, curve)


def _after_bleach(source: Measurement, bleach: Bleach, named: bool) -> tuple[Measurement, np.ndarray]:
    """The recovery of the regions that were bleached, or of all that were ``named``; and their earlier samples."""
    columns, note = _columns(source), f"the recovery begins at sample {bleach.start}, counted from 0"
    if not named and len(bleach.outputs) < columns.shape[1]:
        labels = source.names or tuple(f"output {place}" for place in range(columns.shape[1]))
        others = ", ".join(label for place, label in enumerate(labels) if place not in bleach.outputs)
        columns, names = columns[:, bleach.outputs], tuple(labels[place] for place in bleach.outputs)
        source = replace(source, values=columns[:, 0] if len(names) == 1 else columns, names=names)
        source = source.noting(f"left out as not bleached: {others}; --outputs chooses otherwise")
    return _without_empty_ends(rows(source, bleach.start)).noting(note), columns[: bleach.before]


def _with_recoveries(fitted: FittedModel, curve: ScaledFit, earlier: np.ndarray, bleach: Bleach) -> FittedModel:
    model, entries, lines, warnings = fitted.model, [], [], list(fitted.warnings)
    for output, prebleach in enumerate(earlier.T):
        if len(earlier.T) > len(bleach.outputs) and output not in bleach.outputs:
            continue
        found = recovery(curve, output, prebleach, model.interval or 1)
        name = model.output_names[output] if model.output_names else f"output {output}"
        entries.append({"output": name, **asdict(found)})
        lines.append(
            f"{name}: mobile fraction {found.mobile_fraction:.3f} ± {found.mobile_fraction_error:.2g}, "
            f"half of the recovery in {with_error(found.half_time, found.half_time_error)} {time_unit(model)}"
        )
        if model.order > 1:
            lines.append(
                f"{name}: one exponential alone has a time constant of {found.time_constant:.3g} {time_unit(model)}"
            )
        if not 0 < found.mobile_fraction < 1.05 + 2 * found.mobile_fraction_error:
            warnings.append(
                f"the mobile fraction of {name} lies outside 0 to 1; correct the curve for drift and bleaching"
            )
    first = {key: entries[0][key] for key in ("mobile_fraction", "mobile_fraction_error")}
    report = {**fitted.report, "start": bleach.start, **first, "recoveries": entries}
    return replace(fitted, report=report, summary=(*fitted.summary, *lines), warnings=tuple(warnings))


def _fit_recovery(source: Measurement, named: bool, spacing: float | None, **options: Any) -> FittedModel:
    bleach = find_bleach(_columns(source))
    if bleach is None:
        raise ImgrealError("no curve has the sudden drop of a bleach; give the recovery's first row as --start N")
    source, earlier = _after_bleach(source, bleach, named)
    result = realize_recovery(_columns(source), times=source.times, **options)
    assert result.curve
    return _with_recoveries(_report(result, source, spacing, 0, True), result.curve, earlier, bleach)


def fit_impulse(
    path: Path,
    *,
    order: int | None,
    window: Any,
    spacing: Any,
    start: str | None,
    stop: str | None,
    padded: bool,
    refine: bool,
    plateau: bool | None,
    input_count: int | None,
    **reading: Any,
) -> FittedModel:
    spacing, size = _one(spacing, "--spacing"), {"order": order, "window": _one(window, "--window")}
    source, time_axis = _time_first(_frame_means(read_measurement(path, curves=not input_count, **reading)))
    if source.clock and not reading["outputs"] and (source.values == source.values[0]).all():
        raise ImgrealError("every column of data is constant, so there is nothing to model; check the file")
    if start == "bleach":
        if padded or not refine or plateau is False or input_count:
            raise ParameterError("--start bleach cannot go with --padded, --no-refine, --no-plateau or --input-count")
        return _fit_recovery(chosen_rows(source, None, stop, spacing), bool(reading["outputs"]), spacing, **size)
    source = _without_empty_ends(chosen_rows(source, start, stop, spacing))
    if source.clock and (padded or not refine or (input_count or 1) > 1):  # these cannot follow a clock's jitter
        source = replace(source, interval=even_interval(source), clock=None)
    data = _by_input(source.values, input_count)
    bleach = find_bleach(_columns(source)) if data.ndim < 3 else None
    if bleach and bleach.before > 2 and refine and not (order or padded or plateau is False):
        result = realize_recovery(data, times=source.times, order=1)  # more modes would only imitate the drop
    else:
        result = realize_impulse(data, times=source.times, padded=padded, refine=refine, plateau=plateau, **size)
    fitted = _report(result, source, spacing, time_axis, refine and not padded)
    if bleach:
        hint = f"the curve drops suddenly at sample {bleach.start}; if that is a bleach, give --start bleach"
        fitted = replace(fitted, warnings=(hint, *fitted.warnings))
    return replace(fitted, report={**fitted.report, "shape": data.shape})


def fit_input_output(
    path: Path,
    *,
    order: int | None,
    window: Any,
    spacing: Any,
    start: str | None,
    stop: str | None,
    refine: bool,
    delay: tuple[int, ...] | None,
    **reading: Any,
) -> FittedModel:
    if start == "bleach":
        raise ParameterError("--start bleach goes with --model impulse; give a row's number or a time")
    spacing = _one(spacing, "--spacing")
    drive, source = (chosen_rows(each, start, stop, spacing) for each in read_record(path, **reading))
    interval = even_interval(source)
    if missing := np.count_nonzero(np.isnan(source.values)):
        source = source.noting(f"{missing} missing value(s) are left out of the fit")
    result = realize_input_output(
        drive.values, source.values, order=order, window=_one(window, "--window"), refine=refine, delay=delay
    )
    model = replace(result.model, interval=spacing or interval, input_names=drive.names, output_names=source.names)
    return lti_report(result, model, source)
