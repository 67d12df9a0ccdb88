"""Shrinkage of singular values, after Gavish and Donoho, "Optimal shrinkage of singular values"."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def optimal_gains(power: NDArray[Any], aspect: float) -> NDArray[Any]:
    """The factors on the singular values that minimise the squared error of a low-rank matrix in white noise.

    The matrix has m rows, n columns and noise of variance 1; ``power`` is σ²/n and ``aspect`` is m/n.
    The factor is √((power − aspect − 1)² − 4 aspect) / power above the edge (1 + √aspect)², and 0 below it.
    """
    excess = np.maximum(power - aspect - 1, 0)
    return np.sqrt(np.maximum(excess**2 - 4 * aspect, 0)) / np.maximum(power, 1)
