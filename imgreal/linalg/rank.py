"""How many singular values to keep."""

import math
from dataclasses import dataclass

import numpy as np

from imgreal.linalg.svd import Matrix


@dataclass(frozen=True)
class Spectrum:
    """Singular values, the level that noise alone would reach (None if unknown), and how many were kept."""

    name: str
    values: Matrix
    noise_floor: float | None
    kept: int


def numerical_rank(values: Matrix, tolerance: float = 2e-16) -> int:
    """How many values stand above round-off."""
    return int(np.count_nonzero(values > tolerance * values.max(initial=0)))


def noise_edge(shape: tuple[int, int], sigma: float) -> float:
    """The largest singular value of a matrix of white noise."""
    return sigma * (math.sqrt(shape[0]) + math.sqrt(shape[1]))


def rank_above_noise(values: Matrix, shape: tuple[int, int], sigma: float) -> int:
    """The rank with the least squared error in white noise.

    The threshold is that of Gavish and Donoho, "The optimal hard threshold for singular values is 4/√3".
    """
    aspect = min(shape) / max(shape)
    factor = 2 * (aspect + 1) + 8 * aspect / (aspect + 1 + math.sqrt(aspect**2 + 14 * aspect + 1))
    return min(int(np.count_nonzero(values > sigma * math.sqrt(factor * max(shape)))), numerical_rank(values, 1e-13))
