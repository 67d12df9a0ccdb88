"""The orthonormal cosine basis of a short axis."""

import numpy as np
from numpy.typing import NDArray


def cosine_basis(length: int) -> NDArray[np.float64]:
    """The DCT-II matrix: row k is the cosine with k half-periods."""
    basis = np.cos(np.pi / length * np.outer(np.arange(length), np.arange(length) + 0.5))
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)
