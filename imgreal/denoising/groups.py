"""Shrink one group of similar blocks. Rows are coefficients with white noise of variance 1; columns are blocks.

Only the rows with the most signal, at most ``directions``, are turned to the group's singular vectors. Other rows
that clearly hold signal are shrunk as they are, and the rest are dropped.
"""

import numpy as np
from numpy.typing import NDArray

from imgreal.denoising.kernels import Floats, centre_rows, eigenvectors, wiener_shrink
from imgreal.linalg.shrinkage import optimal_gains


def _split_rows(
    power: Floats, worth_turning: NDArray[np.bool_], clear: NDArray[np.bool_], directions: int
) -> tuple[NDArray[np.intp], int]:
    """The rows to keep, the strongest first, and how many of them to turn."""
    order = np.argsort(-power)
    turned = min(directions, max(6, int(np.count_nonzero(worth_turning))), len(order))
    return np.concatenate([order[:turned], order[turned:][clear[order[turned:]]]]), turned


def _rebuild(values: Floats, axes: Floats, rows: NDArray[np.intp], mean: Floats) -> Floats:
    """The group from its shrunk rows and its mean block, less what the mean's own noise explains."""
    count = values.shape[1]
    values[: len(axes)] = axes @ values[: len(axes)]
    estimate = np.repeat((mean * mean**2 / (mean**2 + 4 / count))[:, None], count, axis=1)
    estimate[rows] += values
    return estimate


def shrink_alone(noisy: Floats, directions: int) -> tuple[Floats, Floats]:
    """The estimate and each block's effective rank, by optimal shrinkage of the group's own singular values.

    ``noisy`` is overwritten.
    """
    count = noisy.shape[1]
    mean, power = centre_rows(noisy)
    chance = (2 / count) ** 0.5  # the standard deviation of a noise row's power
    rows, turned = _split_rows(power, power > 1 + 1.5 * chance, power > 1 + 4 * chance, directions)
    values = noisy[rows]
    axes = eigenvectors(values[:turned] @ values[:turned].T)
    values[:turned] = axes.T @ values[:turned]
    power = centre_rows(values)[1]
    gains = np.concatenate([optimal_gains(power[:turned], turned / count), optimal_gains(power[turned:], 1 / count)])
    values *= gains[:, None]
    return _rebuild(values, axes, rows, mean), np.full(count, gains @ gains)


def shrink_guided(noisy: Floats, pilot: Floats, directions: int) -> tuple[Floats, Floats]:
    """The estimate and each block's effective rank, by Wiener gains from an earlier estimate of the same blocks.

    The directions come from both groups, so that detail which the pilot lost can return. Both are overwritten.
    """
    mean = centre_rows(noisy)[0]
    power = centre_rows(pilot)[1]
    rows, turned = _split_rows(power, power > 0.01, power > 0.005, directions)
    both = np.concatenate([noisy[rows], pilot[rows]], axis=1)
    axes = eigenvectors(both[:turned] @ both[:turned].T)
    both[:turned] = axes.T @ both[:turned]
    values, rank = wiener_shrink(both)
    return _rebuild(values, axes, rows, mean), rank
