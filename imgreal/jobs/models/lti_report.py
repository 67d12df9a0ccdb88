"""What is reported about the model of a curve or record: its modes, its stability and its plots."""

import math
from typing import Any

import numpy as np

from imgreal.jobs.models.fitted_model import MOST_LISTED, FittedModel, described, pole_chart, signal_charts
from imgreal.jobs.models.measurement import Measurement
from imgreal.models.lti import LTI
from imgreal.realization.curves.modal import ScaledFit
from imgreal.realization.curves.uncertainty import standard_errors
from imgreal.realization.impulse import kronecker_transfer
from imgreal.realization.modes import rates
from imgreal.realization.result import Realization

MOST_DETAILED = 40  # states, for amplitudes and the transfer function
_RECORD_POINTS = 400
_ERROR_KEYS = ("time_constant_error", "half_time_error", "frequency_error", "amplitude_error", "amplitude_errors")


def with_error(value: float, error: float | None) -> str:
    return f"{value:.5g}" if error is None else f"{value:.5g} ± {float(f'{error:.2g}'):g}"


def time_unit(model: LTI) -> str:
    return "s" if model.interval else "samples"


def _amplitudes(model: LTI) -> dict[complex, np.ndarray]:
    """At the first sample, for each channel, by pole. A pole that repeats or is zero leaves all without one."""
    poles = model.poles
    if model.order > MOST_DETAILED or len(np.unique(poles)) < len(poles) or np.abs(poles).min() < 1e-9:
        return {}
    found, residues = model.residues()
    weights = {pole: residues[np.abs(found - pole).argmin()].ravel() / pole for pole in poles}
    return {pole: 2 * np.abs(weight) if pole.imag else weight.real for pole, weight in weights.items()}


def _mode(pole: complex, amplitudes: np.ndarray | None, step: float) -> dict[str, Any]:
    frequency, damping = (float(value) for value in rates(np.asarray(pole), step))
    return {
        "pole": complex(pole),
        "frequency": frequency,
        "damping": damping,
        "time_constant": 1 / damping if damping else None,
        "half_time": math.log(2) / damping if damping else None,
        "amplitude": None if amplitudes is None else amplitudes[np.abs(amplitudes).argmax()],
        "amplitudes": amplitudes,
        **dict.fromkeys(_ERROR_KEYS),
    }


def _add_errors(modes: list[dict[str, Any]], curve: ScaledFit, step: float) -> np.ndarray:
    """Returns those of the plateau."""
    errors = standard_errors(curve.fit)
    for mode in modes:
        rate = np.abs(np.exp(curve.fit.rates) - mode["pole"]).argmin()
        mode["frequency_error"] = errors.turning[rate] / (2 * np.pi * step)
        if mode["damping"]:
            mode["time_constant_error"] = errors.damping[rate] / step / mode["damping"] ** 2
            mode["half_time_error"] = math.log(2) * mode["time_constant_error"]
        if mode["amplitudes"] is not None:
            mode["amplitude_errors"] = curve.scales * errors.amplitudes[:, rate]
            mode["amplitude_error"] = mode["amplitude_errors"][np.abs(mode["amplitudes"]).argmax()]
    return np.asarray(curve.scales * errors.plateau)


def _mode_line(mode: dict[str, Any], model: LTI) -> str:
    pole, words = mode["pole"], []
    if pole.imag:
        unit = "Hz" if model.interval else "cycles/sample"
        words.append(f"{with_error(mode['frequency'], mode['frequency_error'])} {unit}")
    if mode["damping"] > 0:
        words.append(
            f"time constant {with_error(mode['time_constant'], mode['time_constant_error'])} {time_unit(model)}"
        )
    if model.shape and mode["damping"] > 0:
        words.append(f"half-time {with_error(mode['half_time'], mode['half_time_error'])} {time_unit(model)}")
    if model.shape and mode["amplitude"] is not None:
        words.append(f"amplitude {with_error(mode['amplitude'], mode['amplitude_error'])}")
    return ", ".join([f"pole {pole.real:.6g}" + (f" ± {pole.imag:.6g}i" if pole.imag else ""), *words])


def _offset_line(model: LTI, offset: np.ndarray, errors: np.ndarray | None) -> str:
    levels = [with_error(value, None if errors is None else errors[place]) for place, value in enumerate(offset)]
    listed = ", ".join(levels[:MOST_LISTED]) + (", …" if len(levels) > MOST_LISTED else "")
    return f"plateau {listed}" if model.shape else f"the outputs have an offset of {listed}, which the model keeps"


def _may_be_undamped(modes: list[dict[str, Any]]) -> bool:
    """Whether waves grow, but each by less than three standard errors."""
    growing = [mode for mode in modes if mode["damping"] < 0]
    doubtful = (
        mode["frequency"] and 3 * (mode["time_constant_error"] or 0) > -mode["time_constant"] for mode in growing
    )
    return bool(growing) and all(doubtful)


def _warnings(model: LTI, report: dict[str, Any]) -> list[str]:
    if report["stability"] == "unstable":
        remedy = "the curve does not settle; record for longer, or choose rows with --start and --stop"
        size = f"a pole of size {report['spectral_radius']:.6g}"
        return [f"the model is unstable, with {size}: {remedy if model.shape else 'try a lower --order'}"]
    vague = (mode for mode in report["modes"] if not mode["frequency"] and mode["time_constant_error"])
    return [
        f"the time constant of {mode['time_constant']:.3g} {time_unit(model)} is smaller than its standard error; "
        "record for longer or faster, lower --order, or leave out a curve that only drifts with --outputs"
        for mode in vague
        if mode["time_constant_error"] > mode["time_constant"]
    ][:1]


def _transfer_function(model: LTI) -> dict[str, Any]:
    radius = abs(model.poles[0])
    if model.order > MOST_DETAILED or radius >= 10:
        return {}
    length = 2 * model.order + 1 + (200 if radius < 1.01 else 0)
    numerator, denominator = kronecker_transfer(model.markov_parameters(length), model.order)
    return {"numerator": numerator, "denominator": denominator}


def _delayed(function: dict[str, Any], delays: tuple[int, ...]) -> dict[str, Any]:
    """The transfer function with a leading zero in the numerator for each sample of dead time."""
    if not function or not any(delays):
        return function
    columns = zip(function["numerator"].swapaxes(0, 1), delays, strict=True)
    padded = [np.pad(column, [(0, 0), (lag, max(delays) - lag)]) for column, lag in columns]
    return function | {"numerator": np.stack(padded, axis=1)}


def lti_report(result: Realization, model: LTI, source: Measurement, curve: ScaledFit | None = None) -> FittedModel:
    """``model`` is the result's with its units and names, and ``curve`` gives the standard errors."""
    core, step = model.without_delay(), model.interval or 1
    poles, amplitudes = core.poles, _amplitudes(core)
    modes = [_mode(pole, amplitudes.get(pole), step) for pole in poles[poles.imag >= 0]]
    offset_errors = _add_errors(modes, curve, step) if curve else None
    report, summary = described(result, poles, "marginal" if _may_be_undamped(modes) else "")
    summary += [_mode_line(mode, model) for mode in modes[:MOST_LISTED]]
    report |= {"shape": source.values.shape, "poles": poles, "modes": modes, "interval": model.interval}
    report |= {"unit": "s" if model.interval else "sample", **_delayed(_transfer_function(core), model.delay)}
    if model.offset is not None:
        report |= {"offset": model.offset, "offset_error": offset_errors}
        summary.append(_offset_line(model, model.offset, offset_errors))
    if any(model.delay):
        report |= {"delay": model.delay, "dead_time": np.multiply(model.delay, step)}
        seconds = f" ({', '.join(f'{time:.5g}' for time in report['dead_time'])} s)" if model.interval else ""
        summary.append(f"dead time {', '.join(map(str, model.delay))} samples{seconds}")
    positions = np.arange(len(source.values)) if model.positions is None else model.positions
    shown = slice(None if model.shape else _RECORD_POINTS + max(model.delay, default=0))
    label = "time (s)" if model.interval else "sample"
    charts = signal_charts(step * positions[shown], source.values[shown], result.fitted[shown], source.names, label)
    lines = (*(f"note: {note}" for note in source.notes), *summary)
    warnings = (*result.warnings, *_warnings(model, report))
    panels = (*charts, pole_chart({"": poles}))
    return FittedModel(model, report, lines, "", (result.spectrum,), panels, warnings, result.exact)
