"""The symmetric Sylvester equation A X M + E X H = G, solved exactly.

A and E (n×n) and M and H (m×m) are symmetric and positive semidefinite, with A + E and M + H definite.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from imgreal.errors import ImgrealError, ParameterError
from imgreal.linalg.svd import Matrix
from imgreal.machine import require_memory

RightSide = Matrix | tuple[Matrix, Matrix]  # G, or (B, C) for G = B Cᵀ


@dataclass(frozen=True)
class Pencil:
    """Two matrices made diagonal together: ``basis.T @ first @ basis = diag(first)``, and the second likewise."""

    basis: Matrix
    first: Matrix
    second: Matrix

    @classmethod
    def of(cls, first: Any, second: Any) -> "Pencil":
        """Through the pair (first, first + second), so that either may be singular."""
        size = first.shape[0]
        require_memory(56 * size**2, f"diagonalising matrices of size {size}", "use sparse matrices with irka")
        first, second = (matrix.toarray() if sparse.issparse(matrix) else matrix for matrix in (first, second))
        scales = np.array([matrix.trace() or 1.0 for matrix in (first, second)]) / size
        try:
            share, basis = linalg.eigh(first / scales[0], first / scales[0] + second / scales[1], driver="gvd")
        except linalg.LinAlgError:
            raise ImgrealError("the equation is singular; A + E and M + H must be positive definite") from None
        if min(scales.min(), share[0], 1 - share[-1]) < -1e-4:
            raise ParameterError("the matrices must be positive semidefinite")
        share = np.clip(share, 0, 1)
        return cls(basis, share * scales[0], (1 - share) * scales[1])


def check_equation(A: Any, M: Any, E: Any, H: Any, G: RightSide) -> tuple[Any, Any, Any, Any, RightSide]:
    """The same, in float64."""
    matrices = [
        sparse.csr_array(each, dtype=float) if sparse.issparse(each) else np.asarray(each, float)
        for each in (A, M, E, H)
    ]
    given: tuple[Any, ...] = G if isinstance(G, tuple) else (G,)
    parts = [np.asarray(part.toarray() if sparse.issparse(part) else part, float) for part in given]
    if any(part.ndim != 2 or not np.isfinite(part).all() or part.shape[1] != parts[0].shape[1] for part in parts):
        raise ParameterError("G must be a finite matrix, or a pair (B, C) of them with G = B Cᵀ")
    sizes = parts[0].shape if len(parts) == 1 else (len(parts[0]), len(parts[1]))
    for name, matrix, size in zip("AMEH", matrices, sizes * 2, strict=True):
        if matrix.shape != (size, size) or not abs(matrix - matrix.T).max() <= 1e-9 * abs(matrix).max():
            raise ParameterError(f"{name} must be finite, symmetric and {size}×{size} for this G")
    return matrices[0], matrices[1], matrices[2], matrices[3], parts[0] if len(parts) == 1 else (parts[0], parts[1])


def transformed(G: RightSide, left: Matrix, right: Matrix) -> Matrix:
    """leftᵀ G right."""
    return (left.T @ G[0]) @ (G[1].T @ right) if isinstance(G, tuple) else left.T @ G @ right


def eigenvalues(rows: Pencil, columns: Pencil, weight: float = 1.0) -> Matrix:
    """Of X ↦ A X M + weight · E X H in the two bases; infinite where it is singular, so that X has nothing there."""
    values = np.stack([rows.first, weight * rows.second], 1) @ np.stack([columns.first, columns.second])
    return np.where(values > 1e-14 * rows.first.max() * columns.first.max(), values, np.inf)


def solve_sylvester(A: Any, M: Any, E: Any, H: Any, G: RightSide) -> Matrix:
    """X, from dense or sparse matrices, in O(n³ + m³). ``G`` is n×m, or a pair (B, C) with G = B Cᵀ."""
    A, M, E, H, G = check_equation(A, M, E, H, G)
    rows, columns = Pencil.of(A, E), Pencil.of(M, H)
    return rows.basis @ (transformed(G, rows.basis, columns.basis) / eigenvalues(rows, columns)) @ columns.basis.T


def energy_norm(A: Any, M: Any, E: Any, H: Any, X: Matrix) -> float:
    """√⟨X, A X M + E X H⟩."""
    return float(np.sqrt(max(np.vdot(X, A @ X @ M + E @ X @ H), 0)))
