"""When the samples of a measurement were taken, and which of them ``--start`` and ``--stop`` choose."""

import re
from dataclasses import replace

import numpy as np

from imgreal.errors import ImgrealError, ParameterError
from imgreal.io.units import seconds_per
from imgreal.jobs.models.measurement import Measurement


def even_interval(source: Measurement) -> float | None:
    """The seconds between samples, if known. Jitter passes, and a gap or a second rate is refused."""
    clock = source.clock
    if clock is None or len(clock.values) < 3:
        return source.interval
    steps = np.diff(clock.times())
    usual, drift = np.median(steps), np.abs(np.cumsum(steps - steps.mean()))
    jitter = np.median(np.abs(np.diff(steps)))
    gaps = np.abs(steps - usual) > 0.5 * usual
    if gaps.any() or drift.max() > 0.5 * usual + 3 * jitter * np.sqrt(len(steps)):
        sample = 1 + int(gaps.argmax() if gaps.any() else min(drift.argmax() + 1, len(steps) - 1))
        raise ImgrealError(
            f"{clock.step_to(sample)}, which changes the rate; only --model impulse takes other than even steps, "
            "so fill, resample or cut the record"
        )
    return float(steps.mean()) if clock.seconds else source.interval


def _sample(source: Measurement, text: str, option: str, spacing: float | None) -> int:
    """A sample's number from 0, or the first sample from a time such as ``2.5s`` on."""
    if text.strip().isdecimal():
        return int(text)
    match = re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*(\w+)\s*", text)
    if not match or not (unit := seconds_per(match[2])):
        others = ", a time such as 2.5s, or bleach" if option == "--start" else ", or a time such as 2.5s"
        raise ParameterError(f"{option} {text} names no row; give its number among the samples, from 0{others}")
    if source.clock and source.clock.seconds and not spacing:
        times: np.ndarray = source.clock.values * source.clock.seconds
    elif interval := spacing or source.interval:
        times = interval * np.arange(len(source.values))
    else:
        raise ParameterError(f"{option} {text} is a time, and the data has none; give a row's number, or --spacing")
    wanted = float(match[1]) * unit
    return int(np.r_[times >= wanted - 1e-12 * abs(wanted), True].argmax())


def rows(source: Measurement, first: int, end: int | None = None) -> Measurement:
    return replace(source, values=source.values[first:end], clock=source.clock and source.clock[first:end])


def chosen_rows(source: Measurement, start: str | None, stop: str | None, spacing: float | None) -> Measurement:
    """The samples from ``start`` up to, but without, ``stop``."""
    if start is None and stop is None:
        return source
    count = len(source.values)
    first = 0 if start is None else _sample(source, start, "--start", spacing)
    end = count if stop is None else min(_sample(source, stop, "--stop", spacing), count)
    if end - first < 4:
        raise ParameterError(f"--start and --stop leave {max(end - first, 0)} of {count} samples; leave 4 or more")
    return rows(source, first, end).noting(f"samples {first} to {end - 1} of {count} are used, counted from 0")
