"""Singular value decompositions: computed once, truncated many times."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[Any]  # float64; NumPy's stubs lose the precision in most operations
Vector = Matrix


@dataclass(frozen=True)
class SVD:
    """``U @ diag(values) @ Vt``, the values falling."""

    U: Matrix
    values: Matrix
    Vt: Matrix

    def truncated(self, rank: int) -> "SVD":
        return SVD(self.U[:, :rank], self.values[:rank], self.Vt[:rank])


class Operator(Protocol):
    """A matrix that is known by its products with blocks of columns."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def times(self, columns: Matrix, /) -> Matrix: ...

    def transposed_times(self, columns: Matrix, /) -> Matrix: ...


def full_svd(matrix: Matrix) -> SVD:
    return SVD(*np.linalg.svd(matrix, full_matrices=False))


def triangular_factor(matrix: Matrix) -> Matrix:
    """R of the QR decomposition."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def left_vectors(matrix: Matrix) -> tuple[Matrix, Matrix]:
    """``U`` and the values alone. A wide matrix is first reduced by QR, a slab of columns at a time."""
    rows, columns = matrix.shape
    if columns > 2 * rows:
        step, triangle = max(16 * rows, 4096), np.zeros((0, rows))
        for start in range(0, columns, step):
            triangle = triangular_factor(np.vstack([triangle, matrix[:, start : start + step].T]))
        matrix = triangle.T
    svd = full_svd(matrix)
    return svd.U, svd.values


def leading_svd(operator: Operator, rank: int, iterations: int = 2) -> SVD:
    """The ``rank`` leading triplets by seeded subspace iteration, after Halko, Martinsson and Tropp."""
    width = min(rank + max(10, rank // 4), *operator.shape)
    basis = np.linalg.qr(operator.times(np.random.default_rng(0).standard_normal((operator.shape[1], width))))[0]
    for _ in range(iterations):
        basis = np.linalg.qr(operator.times(np.linalg.qr(operator.transposed_times(basis))[0]))[0]
    small = full_svd(operator.transposed_times(basis))
    return SVD(basis @ small.Vt.T, small.values, small.U.T).truncated(rank)
