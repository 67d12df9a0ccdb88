"""The compiled loops of the local shrinker. They release the interpreter lock, so threads run them side by side."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compiled(function: _Function) -> _Function:
    """Compile on first use; cache beside the source or in the user's cache folder, if either can be written."""
    try:
        return cast(_Function, numba.njit(nogil=True, fastmath=True, error_model="numpy", cache=True)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(nogil=True, fastmath=True, error_model="numpy")(function))


@_compiled
def gather(
    image: Floats, starts: NDArray[np.intp], flips: NDArray[np.uint8], offsets: NDArray[np.uint32], blocks: Floats
) -> None:
    """``blocks[n, k] = image[starts[n] + offsets[flips[n], k]]``, for a flat image."""
    for n in range(len(starts)):
        source, offset, block = image[starts[n] :], offsets[flips[n]], blocks[n]
        for k in range(len(offset)):
            block[k] = source[offset[k]]


@_compiled
def scatter(
    sums: Floats,
    starts: NDArray[np.intp],
    flips: NDArray[np.uint8],
    offsets: NDArray[np.uint32],
    blocks: Floats,
    weights: Floats,
    window: Floats,
) -> None:
    """The weighted adjoint of ``gather``. ``sums`` holds, for each voxel in turn, the weighted sum and the weight."""
    for n in range(len(starts)):
        target, offset, block, weight = sums[2 * starts[n] :], offsets[flips[n]], blocks[n], weights[n]
        for k in range(len(offset)):
            place = np.uint64(2) * offset[k]
            target[place] += weight * window[k] * block[k]
            target[place + np.uint64(1)] += weight * window[k]


@_compiled
def eigenvectors(matrix: Floats) -> Floats:
    """Those of a symmetric matrix, as columns. NumPy's own routine would work in float64, and take longer."""
    return np.linalg.eigh(matrix)[1]


@_compiled
def centre_rows(rows: Floats) -> tuple[Floats, Floats]:
    """Take each row's mean off, in place. Returns the means and the variances."""
    mean, power = np.empty(len(rows), np.float32), np.empty(len(rows), np.float32)
    for i in range(len(rows)):
        row = rows[i]
        total = energy = np.float32(0)
        for n in range(len(row)):
            total += row[n]
        total /= np.float32(len(row))
        for n in range(len(row)):
            row[n] -= total
            energy += row[n] * row[n]
        mean[i], power[i] = total, energy / np.float32(len(row))
    return mean, power


@_compiled
def wiener_shrink(both: Floats) -> tuple[Floats, Floats]:
    """Shrink the left half of ``both`` by the gains e / (e + 0.75) that its right half, the pilot, suggests.

    The signal's energy e is half the pilot's own and half its row's mean, scaled to the block's overall contrast.
    Also returns each block's sum of squared gains.
    """
    count = both.shape[1] // 2
    one, half = np.float32(1), np.float32(0.5)
    power, contrast, usual = np.empty(len(both), np.float32), np.ones(count, np.float32), one
    for i in range(len(both)):
        pilot, energy = both[i, count:], np.float32(0)
        for n in range(count):
            energy += pilot[n] * pilot[n]
        power[i] = energy / np.float32(count)
        weight = one / (one + power[i])
        usual += weight * power[i]
        for n in range(count):
            contrast[n] += weight * pilot[n] * pilot[n]
    values, rank = np.empty((len(both), count), np.float32), np.zeros(count, np.float32)
    for i in range(len(both)):
        noisy, pilot, value, typical = both[i, :count], both[i, count:], values[i], power[i] / usual
        for n in range(count):
            energy = half * (pilot[n] * pilot[n] + typical * contrast[n])
            gain = energy / (energy + np.float32(0.75))
            value[n] = gain * noisy[n]
            rank[n] += gain * gain
    return values, rank
