"""The compiled loops of the iterations. Each works on the rows ``first`` to ``last`` of stacks, counted through."""

import numpy as np
from numpy.typing import NDArray

from imgreal.compiled import compiled, inner
from imgreal.regions import Floats

MEASURED, SATURATED, UNKNOWN = 0, 1, 2  # what a voxel of the frame says


@inner
def _laplacian(stack: Floats, z: int, y: int, out: Floats) -> None:
    """One row of minus the periodic Laplacian."""
    planes, rows, columns = stack.shape
    own, below, above = stack[z, y], stack[z - 1, y], stack[(z + 1) % planes, y]
    before, after = stack[z, y - 1], stack[z, (y + 1) % rows]
    for x in range(columns):
        out[x] = np.float32(6) * own[x] - below[x] - above[x] - before[x] - after[x]
    left, right, middle = own[:-2], own[2:], out[1:-1]
    for x in range(columns - 2):
        middle[x] -= left[x] + right[x]
    out[0] -= own[-1] + own[1]
    out[-1] -= own[-2] + own[0]


@compiled
def weighted_laplacian(first: int, last: int, stack: Floats, weight: Floats, out: Floats) -> None:
    for row in range(first, last):
        z, y = divmod(row, stack.shape[1])
        line, factor = out[z, y], weight[z, y]
        _laplacian(stack, z, y, line)
        for x in range(len(line)):
            line[x] *= factor[x]


@compiled
def weigh_misfit(first: int, last: int, blurred: Floats, data: Floats, state: NDArray[np.uint8], line: Floats) -> None:
    """Replace ``blurred`` by the misfit over its variance. Saturation says only that there was at least so much."""
    slope, constant, least = line[0], line[1], line[2]
    for row in range(first, last):
        z, y = divmod(row, data.shape[1])
        model, seen, kind = blurred[z, y], data[z, y], state[z, y]
        for x in range(len(model)):
            misfit = (seen[x] - model[x]) / max(slope * model[x] + constant, least)
            counts = (kind[x] == MEASURED) | ((kind[x] == SATURATED) & (misfit > 0))
            model[x] = misfit if counts else np.float32(0)


@compiled
def descend(
    first: int, last: int, root: Floats, ahead: Floats, pull: Floats, bending: Floats, curvature: Floats, pace: Floats
) -> None:
    """Put ``root`` one step down the cost from ``ahead``, carry ``ahead`` on past it, and leave its square in ``pull``.

    ``pull`` is the misfit spread back, and ``bending`` the weighted Laplacian. ``pace`` is (momentum, boost).
    """
    smoothing, two = np.empty(root.shape[2], np.float32), np.float32(2)
    momentum, boost = pace[0], pace[1]
    for row in range(first, last):
        z, y = divmod(row, root.shape[1])
        _laplacian(bending, z, y, smoothing)
        now, trial, force, stiffness = root[z, y], ahead[z, y], pull[z, y], curvature[z, y]
        for x in range(len(now)):
            step = (two * trial[x] * force[x] - smoothing[x]) / (stiffness[x] + two * abs(force[x]))
            new = max(trial[x] + step, np.float32(1e-6))  # smaller roots have denormal squares, which are slow
            further = abs(new + momentum * (new - now[x] + boost * (new - trial[x])))
            now[x], trial[x], force[x] = new, further, further * further


@compiled
def add_square(first: int, last: int, total: Floats, root: Floats, share: np.float32) -> None:
    for row in range(first, last):
        z, y = divmod(row, root.shape[1])
        sums, line = total[z, y], root[z, y]
        for x in range(len(line)):
            sums[x] += share * line[x] * line[x]
