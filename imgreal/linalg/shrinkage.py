"""Shrinkage of singular values, after Gavish and Donoho, "Optimal shrinkage of singular values"."""

import math


def optimal_gain(power: float, aspect: float) -> float:
    """The factor on a singular value σ that minimises the squared error of a low-rank matrix in white noise.

    The matrix has m rows, n columns and noise of variance 1; ``power`` is σ²/n and ``aspect`` is m/n.
    Noise alone reaches a power of (1 + √aspect)², and the factor is 0 up to there.
    """
    excess = power - aspect - 1
    return math.sqrt(excess * excess - 4 * aspect) / power if excess > 0 and excess * excess > 4 * aspect else 0.0
