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
