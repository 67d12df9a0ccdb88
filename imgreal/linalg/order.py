"""The order of a system from the singular values of its Hankel matrix, when the noise level is unknown."""

import math

import numpy as np

from imgreal.linalg.rank import Spectrum, numerical_rank
from imgreal.linalg.svd import Matrix

ROUND_OFF = 1e-14


def relative_precision(data: Matrix) -> float:
    """The rounding that the values show: that of float32, or of text with 5 to 12 digits, or else ``ROUND_OFF``."""
    sample = data.flat[:: data.size // 256 + 1]
    sample = np.abs(sample[(np.abs(sample) > 1e-30) & (np.abs(sample) < 1e30)])
    mantissas = sample / 10 ** np.floor(np.log10(sample))
    shifted = mantissas * 10.0 ** np.arange(3, 12)[:, None]
    fitting = np.flatnonzero((np.abs(shifted - shifted.round()) <= 2e-15 * shifted).all(axis=1))
    if fitting.size:  # four digits or fewer are counts or levels, not rounded values
        return 0.5 * 10.0 ** -(fitting[0] + 3) if fitting[0] else ROUND_OFF
    return 6e-8 if (sample.astype(np.float32) == sample).all() else ROUND_OFF


def exact_order(values: Matrix, precision: float = ROUND_OFF) -> int | None:
    """The rank, if the values drop clearly to the level of rounding; None for noisy data."""
    most = numerical_rank(values, precision)
    if most == 0:
        return 0
    # Data that was computed can carry far more than the round-off of its type.
    candidates = np.arange(max(1, min(most, numerical_rank(values, 1e-8))), min(most + 1, len(values)))
    if not candidates.size:
        return None
    drops = values[candidates - 1] / np.maximum(values[candidates], 1e-17 * values[0])
    # The last two values of a square matrix of noise often drop too, so there the drop must be far deeper.
    clear = drops > np.select([candidates == len(values) - 1, candidates == len(values) - 2], [2000, 100], 20)
    return int(candidates[(drops * clear).argmax()]) if clear.any() else None


def hankel_spectrum(values: Matrix, count: int, precision: float = ROUND_OFF, order: int | None = None) -> Spectrum:
    """Cut the leading ``values`` of ``count`` at ``order``, or where they sink into the noise.

    The j-th singular value of a Hankel matrix of noise is near c √ln(count / j). The median of the values after a
    cut gives c, and with it the height that noise alone would reach.
    """
    kept, floor = exact_order(values, precision), precision * float(values[0])
    if kept is None:
        rounding = floor
        for kept in range(max(len(values) - (2 if len(values) == count else 4), 0), -1, -1):
            middle = (len(values) - kept) // 2
            spread = (math.log(count) + 2) / math.log((count - kept + 1) / (middle + 1))
            floor = max(1.3 * math.sqrt(spread) * float(values[kept + middle]), rounding)
            # The last few values of noise scatter widely, so a late cut needs a step as well.
            step = 1 if 3 * kept <= count else 3 if count - kept > 4 else 12
            if kept and values[kept - 1] > max(floor, step * values[kept]):
                break
    return Spectrum("Hankel matrix", values, floor, order or kept or 0)
