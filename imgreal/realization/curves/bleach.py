"""The bleach in a record of fluorescence recovery, and how far and fast the recovery goes."""

from dataclasses import dataclass

import numpy as np

from imgreal.linalg.svd import Matrix
from imgreal.realization.curves.exponentials import Curves, Form, refined, started
from imgreal.realization.curves.modal import ScaledFit
from imgreal.realization.curves.uncertainty import covariance_roots

_LEAST_DROP = 3.5  # standard deviations of one step's noise
_SHALLOW = 1 / 3  # of the deepest relative drop: a region with less was not the one bleached
_LEVEL_SAMPLES = 10  # the last ones before the bleach; earlier ones have not settled under the imaging light
_OVER = 2.0  # time constants after which a decay is mostly over
_EARLY = 30  # samples after the drop
_LONGEST_BLEACH = 5  # samples taken while the intensity falls


@dataclass(frozen=True)
class Bleach:
    """The samples before ``before`` precede the bleach, and the recovery begins at ``start`` in these ``outputs``."""

    before: int
    start: int
    outputs: tuple[int, ...]


@dataclass(frozen=True)
class Recovery:
    """The mobile fraction is (plateau − bleached) / (prebleach − bleached).

    ``half_time`` is that of the whole recovery, and ``time_constant`` that of the best single exponential.
    """

    prebleach: float
    bleached: float
    plateau: float
    mobile_fraction: float
    mobile_fraction_error: float
    half_time: float
    half_time_error: float
    time_constant: float


def _steepest_fall(steps: Matrix, noise: float) -> tuple[int, int]:
    """The last sample before it, and the first after it."""
    last = int(steps[: -len(steps) // 4].argmin())
    first, steep = last + 1, max(0.1 * -steps[last], 2 * noise)
    while last > 0 and -steps[last - 1] > steep and first - last < _LONGEST_BLEACH:
        last -= 1
    while first < len(steps) - 3 and -steps[first] > steep and first - last < _LONGEST_BLEACH:
        first += 1
    return last, first


def _is_bleach(earlier: Matrix, later: Matrix, noise: float) -> bool:
    """Whether intensities fall from a steady level, and then stay or recover."""
    level, end = np.median(earlier), np.median(later[len(later) // 2 :])
    depth, rise = level - later[0], end - later[0]
    steady = level > 0 and later[0] > -0.1 * level and np.abs(earlier - level).mean() < 0.2 * depth
    # A lone dark frame is back at once, a decay goes on down, and ringing rises only to fall again.
    lasts = depth > _LEAST_DROP * noise and level - np.median(later[1:4]) > max(0.15 * depth, noise)
    sinks = later.min() < later[0] - 0.2 * depth - 3 * noise or rise < -noise
    rings = (np.maximum.accumulate(later) - later)[:_EARLY].max() > 0.15 * depth + 4 * noise
    # One or two samples are no level, so then only a gradual recovery tells a bleach from a fast decay.
    shown = len(earlier) > 2 or rise > max(0.1 * depth, 2 * noise, 2 * (later[1] - later[0]))
    return bool(steady and lasts and shown and not (sinks or rings))


def _drop(curve: Matrix) -> tuple[float, int, int] | None:
    """The relative depth of a curve's bleach, and the samples at which it and the recovery begin."""
    places = np.flatnonzero(np.isfinite(curve))
    if len(places) < 8:
        return None
    values, steps = curve[places], np.diff(curve[places])
    noise = 1.4826 * float(np.median(np.abs(steps - np.median(steps))))
    last, first = _steepest_fall(steps, noise)
    earlier = values[: last + 1][-_LEVEL_SAMPLES:]
    if not _is_bleach(earlier, values[first:], noise):
        return None
    return float(1 - values[first] / np.median(earlier)), int(places[last]) + 1, int(places[first])


def find_bleach(values: Matrix) -> Bleach | None:
    """In curves (samples, outputs), NaN where missing. The deepest drop sets the time."""
    drops = {output: drop for output, curve in enumerate(values.T) if (drop := _drop(curve))}
    if not drops:
        return None
    deepest, before, start = max(drops.values())
    alike = (
        output for output, (depth, _, first) in drops.items() if depth >= _SHALLOW * deepest and abs(first - start) <= 2
    )
    return Bleach(before, start, tuple(alike))


def _half_time(rates: Matrix, amplitudes: Matrix) -> float:
    """When Σ a exp(s t) first reaches half of its start."""
    times = np.r_[0, np.geomspace(0.01 / -rates.min(), 30 / -rates.max(), 4000)]
    shares = np.exp(np.outer(times, rates)) @ amplitudes / (amplitudes.sum() or np.nan)
    after = int((shares <= 0.5).argmax())
    return float(np.interp(0.5, shares[[after, after - 1]], times[[after, after - 1]])) if after else np.nan


def _single_time_constant(curves: Curves, output: int, guess: float) -> float:
    alone = Curves(curves.positions, curves.values[[output]], np.sign(curves.weights[[output]]))
    return float(-1 / refined(started(alone, Form(), np.array([-1 / guess + 0j]))).rates[0].real)


def recovery(scaled: ScaledFit, output: int, prebleach: Matrix, step: float) -> Recovery:
    """Of one output of a fit with real modes and a plateau, given its samples before the bleach.

    A decay that is slower than every rise and outlasts the record is the imaging light's own bleaching, and counts
    to the plateau.
    """
    fit, scale = scaled.fit, scaled.scales[output]
    rates, amplitudes = fit.rates.real, fit.amplitudes[output].real
    slowest_rise = (rates[amplitudes < 0] if (amplitudes < 0).any() else rates).max()
    recovers = rates <= max(slowest_rise, -_OVER / fit.curves.positions[-1])
    root, moving = covariance_roots(fit)[output], amplitudes * recovers
    earlier = prebleach[np.isfinite(prebleach)][-_LEVEL_SAMPLES:] / scale
    noise = max(fit.variances[output], earlier.var(ddof=1) if len(earlier) > 1 else 0)
    bleached = fit.plateau[output] + amplitudes.sum()
    depth = earlier.mean() - bleached
    mobile = -moving.sum() / depth
    by_fit = np.r_[np.zeros(len(rates)), mobile - recovers, mobile] @ root
    mobile_error = np.sqrt(by_fit @ by_fit + mobile**2 * noise / len(earlier)) / abs(depth)

    half_time = _half_time(rates, moving)
    decays = np.exp(rates * half_time)
    by_fit = np.r_[half_time * moving * decays, (decays - 0.5) * recovers, 0] @ root
    half_error = np.linalg.norm(by_fit) / abs(moving * rates @ decays)
    levels = scale * np.array([earlier.mean(), bleached, bleached - moving.sum()])
    times = step * np.array([half_time, half_error, _single_time_constant(fit.curves, output, half_time)])
    return Recovery(*np.r_[levels, mobile, mobile_error, times].tolist())
