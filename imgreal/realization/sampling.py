"""The times of samples as positions: steps since the first sample."""

import numpy as np

from imgreal.linalg.svd import Matrix

_JITTER = 0.02  # of a step: times that stray less are on the grid
_COARSEST_ROUNDING = 0.35  # of a step


def _usual_step(steps: Matrix) -> float:
    """The mean step of a record with one rate, and otherwise that of its faster part."""
    if steps.max() < 1.7 * steps.min():
        return float(steps.mean())
    return float(steps[steps < 1.5 * np.quantile(steps, 0.2)].mean())


def sample_positions(times: Matrix) -> tuple[float, Matrix]:
    """The usual step of rising times, and each time in such steps; whole numbers if they lie on an even grid."""
    if len(times) < 2:
        return 1.0, np.zeros(len(times))
    elapsed, steps = times - times[0], np.diff(times)
    usual = _usual_step(steps)
    counts = np.maximum((steps / usual).round(), 1)
    grid = np.r_[0, counts.cumsum()]
    step = float(f"{elapsed[-1] / grid[-1]:.12g}")
    # Even times that were rounded, such as 0.033, 0.067 and 0.100, have steps of just two sizes.
    sizes = np.unique((steps[counts == 1] / step).round(4))
    rounding = np.ptp(sizes) if len(sizes) == 2 and np.ptp(sizes) < _COARSEST_ROUNDING else 0
    if np.abs(elapsed / step - grid).max() <= max(_JITTER, rounding):
        return step, grid
    return usual, elapsed / usual


def is_even(positions: Matrix) -> bool:
    return np.array_equal(positions, np.arange(len(positions)))


def resampled(positions: Matrix, values: Matrix, grid: Matrix) -> Matrix:
    """The values (samples, …) at other positions, by straight lines between those that are not NaN."""
    columns = values.reshape(len(values), -1).T
    lines = [np.interp(grid, positions[np.isfinite(each)], each[np.isfinite(each)]) for each in columns]
    return np.transpose(lines).reshape(len(grid), *values.shape[1:])
