"""The compiled core: read groups of blocks, shrink each, and add them back.

In a group's matrix, rows are coefficients with white noise of variance 1, and columns are blocks. The loops are
written out because array expressions take several times as long to compile.
"""

import numpy as np
from numpy.typing import NDArray

from imgreal.compiled import compiled, inlined, inner
from imgreal.linalg.shrinkage import optimal_gain
from imgreal.regions import Floats

Indices = NDArray[np.intp]
Flips = NDArray[np.uint8]
Offsets = NDArray[np.uint32]

_optimal_gain = inner(optimal_gain)


@compiled
def gather(image: Floats, starts: Indices, flips: Flips, offsets: Offsets) -> Floats:
    """``blocks[n, k] = image[starts[n] + offsets[flips[n], k]]``, for a flat image."""
    blocks = np.empty((len(starts), offsets.shape[1]), np.float32)
    for n in range(len(starts)):
        start, flip = np.uint64(starts[n]), flips[n]
        for k in range(offsets.shape[1]):
            blocks[n, k] = image[start + offsets[flip, k]]
    return blocks


@inner
def _scatter(
    sums: Floats, starts: Indices, flips: Flips, offsets: Offsets, blocks: Floats, rank: Floats, window: Floats
) -> None:
    """The weighted adjoint of ``gather``. ``sums`` holds, for each voxel in turn, the weighted sum and the weight."""
    for n in range(len(starts)):
        start, flip, trust = np.uint64(starts[n]), flips[n], np.float32(1 / (1 + rank[n]))
        for k in range(offsets.shape[1]):
            place, weight = np.uint64(2) * (start + offsets[flip, k]), trust * window[k]
            value = weight * blocks[n, k]
            sums[place] += value
            sums[place + np.uint64(1)] += weight


@inner
def _moments(rows: Floats) -> tuple[Floats, Floats]:
    """Each row's mean and variance."""
    mean, power = np.empty(len(rows), np.float32), np.empty(len(rows), np.float32)
    for i in range(len(rows)):
        row, total, energy = rows[i], np.float32(0), np.float32(0)
        for n in range(len(row)):
            total += row[n]
        total /= np.float32(len(row))
        for n in range(len(row)):
            energy += (row[n] - total) * (row[n] - total)
        mean[i], power[i] = total, energy / np.float32(len(row))
    return mean, power


@inner
def _strong_rows(power: Floats, weak: float, clear: float, directions: int) -> tuple[Indices, int]:
    """The rows to keep, the strongest first, and how many of them to turn to the group's singular vectors.

    Up to ``directions`` rows above ``weak`` are turned; other rows above ``clear`` are shrunk as they are.
    """
    order = np.empty(len(power), np.intp)
    turned = kept = 0
    for row in range(len(power)):
        place = row
        while place > 0 and power[order[place - 1]] < power[row]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = row
        turned += power[row] > weak
        kept += power[row] > clear
    turned = min(max(turned, 6), directions, len(power))
    return order[: max(turned, kept)], turned


@inner
def _copy_centred(target: Floats, first: int | np.intp, source: Floats, mean: Floats, rows: Indices) -> None:
    for i in range(len(rows)):
        out, row, level = target[i, first:], source[rows[i]], mean[rows[i]]
        for n in range(len(row)):
            out[n] = row[n] - level


@inlined
def _turn(axes: Floats, matrix: Floats) -> None:
    """Replace the matrix's first rows by ``axes`` times them."""
    product = np.dot(axes, matrix[: len(axes)])
    for i in range(len(axes)):
        for n in range(matrix.shape[1]):
            matrix[i, n] = product[i, n]


@inner
def _shrink_alone(values: Floats, turned: int) -> tuple[Floats, Floats]:
    """Optimal shrinkage of the group's own singular values, in place. Also returns each block's effective rank."""
    count = values.shape[1]
    power, rank = _moments(values)[1], np.zeros(count, np.float32)
    for i in range(len(values)):
        gain = np.float32(_optimal_gain(power[i], (turned if i < turned else 1) / count))
        for n in range(count):
            values[i, n] *= gain
            rank[n] += gain * gain
    return values, rank


@inner
def _shrink_guided(both: Floats) -> tuple[Floats, Floats]:
    """The left half of ``both`` times the Wiener gains e / (e + 0.75), and each block's effective rank.

    The signal's energy e comes from the right half, the pilot: half is the block's own, and half its row's mean,
    scaled to the block's overall contrast.
    """
    count = both.shape[1] // 2
    one, half = np.float32(1), np.float32(0.5)
    power, contrast, usual = np.empty(len(both), np.float32), np.zeros(count, np.float32), one
    for i in range(len(both)):
        pilot, total = both[i, count:], np.float32(0)
        for n in range(count):
            total += pilot[n] * pilot[n]
        power[i] = total / np.float32(count)
        weight = one / (one + power[i])
        usual += weight * power[i]
        for n in range(count):
            contrast[n] += weight * pilot[n] * pilot[n]
    values, rank = np.empty((len(both), count), np.float32), np.zeros(count, np.float32)
    for i in range(len(both)):
        pilot, typical = both[i, count:], power[i] / usual
        for n in range(count):
            energy = half * (pilot[n] * pilot[n] + typical * (one + contrast[n]))
            gain = energy / (energy + np.float32(0.75))
            values[i, n] = gain * both[i, n]
            rank[n] += gain * gain
    return values, rank


@inlined
def _correct(noisy: Floats, pilot: Floats, flat: Floats, directions: int, guided: bool) -> Floats:
    """Turn ``pilot`` into the group's estimate minus the pilot, and return each block's effective rank.

    A guided group takes its singular vectors from both matrices, so that detail which the pilot lost can return.
    """
    count = noisy.shape[1]
    mean, power = _moments(noisy)
    if guided:
        pilot_mean, power = _moments(pilot)
        rows, turned = _strong_rows(power, 0.01, 0.005, directions)
        matrix = np.empty((len(rows), 2 * count), np.float32)
        _copy_centred(matrix, count, pilot, pilot_mean, rows)
    else:
        chance = np.sqrt(2 / count)  # the standard deviation of a noise row's variance
        rows, turned = _strong_rows(power, 1 + 1.5 * chance, 1 + 4 * chance, directions)
        matrix = np.empty((len(rows), count), np.float32)
    _copy_centred(matrix, np.intp(0), noisy, mean, rows)
    axes = np.linalg.eigh(np.dot(matrix[:turned], matrix[:turned].T))[1]
    _turn(axes.T, matrix)
    values, rank = _shrink_guided(matrix) if guided else _shrink_alone(matrix, turned)
    _turn(axes, values)

    # The mean block keeps its overall level, and loses what its own noise explains of the rest.
    level = np.float32(0)
    for i in range(len(mean)):
        level += flat[i] * mean[i]
    for i in range(len(mean)):
        detail = mean[i] - level * flat[i]
        base = np.float32(mean[i] - detail / (1 + count / 4 * detail * detail))
        for n in range(count):
            pilot[i, n] = base - pilot[i, n]
    for i in range(len(rows)):
        row = pilot[rows[i]]
        for n in range(count):
            row[n] += values[i, n]
    return rank


@compiled
def shrink_groups(
    image: Floats,
    pilot: Floats,
    starts: Indices,
    flips: Flips,
    offsets: Offsets,
    ends: Indices,
    analysis: Floats,
    synthesis: Floats,
    flat: Floats,
    window: Floats,
    directions: int,
    guided: bool,
) -> Floats:
    """For each voxel of a flat image, the weighted sum of its blocks' corrections to the pilot, then their weight.

    The blocks are in order of their groups, which stop at ``ends``. ``flat`` is the unit vector along the
    coefficients of a constant block.
    """
    sums, first = np.zeros(2 * len(image), np.float32), 0
    for end in ends:
        at, flipped = starts[first:end], flips[first:end]
        noisy = np.dot(analysis, gather(image, at, flipped, offsets).T)
        correction = np.dot(analysis, gather(pilot, at, flipped, offsets).T)
        rank = _correct(noisy, correction, flat, directions, guided)
        _scatter(sums, at, flipped, offsets, np.dot(correction.T, synthesis), rank, window)
        first = end
    return sums
