"""Low-rank solutions of A X M + E X H = G that are optimal in the energy norm, by MIMO (Sy)²IRKA.

Each step projects the pencils (A, E) and (M, H) on two bases, and takes the next bases from solves that are shifted
by the other side's poles, along its tangential directions. Poles are kept as pairs of numbers, so that they may be
infinite where E or M is singular.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from imgreal.errors import ImgrealError, ParameterError
from imgreal.linalg.svd import Matrix, full_svd
from imgreal.machine import single_threaded_blas
from imgreal.restoration.linear.sylvester import Pencil, RightSide, check_equation, eigenvalues, transformed

# Renewing both bases at once can swing between two solutions for ever. After this many steps W is renewed from the
# new V, which has the same fixed points and can only lower the error.
_SIMULTANEOUS_STEPS = 20


@dataclass(frozen=True)
class LowRankSolution:
    """X ≈ V X_r Wᵀ. For each step, ``changes`` holds the poles' relative change, and ``energies`` ‖X‖² − ‖error‖².

    Without convergence this is the step with the least error in the energy norm.
    """

    V: Matrix
    X_r: Matrix
    W: Matrix
    converged: bool = False
    changes: tuple[float, ...] = ()
    energies: tuple[float, ...] = ()

    def dense(self) -> Matrix:
        return self.V @ self.X_r @ self.W.T


class _DiagonalSide:
    """A pencil in its own eigenvectors, where a shifted solve is a division."""

    def __init__(self, pencil: Pencil) -> None:
        self.first, self.second = pencil.first[:, None], pencil.second[:, None]

    def project(self, basis: Matrix) -> Pencil:
        return Pencil.of(basis.T @ (self.first * basis), basis.T @ (self.second * basis))

    def solve(self, other: Pencil, columns: Matrix) -> Matrix:
        """Column j through (other.first[j] · first + other.second[j] · second)⁻¹."""
        divisor = self.first * other.first + self.second * other.second
        return columns / np.maximum(divisor, 1e-14 * divisor.max(0))


class _SparseSide:
    """The same for sparse matrices: one Cholesky factorisation for each shift if they are banded, else one LU."""

    def __init__(self, first: Any, second: Any) -> None:
        self.matrices = first, second
        pattern = (abs(first) + abs(second)).tocoo()
        width, self.bands = int(abs(pattern.row - pattern.col).max()), None
        if (width + 1) * first.shape[0] <= 4 * pattern.nnz:
            self.bands = [
                np.stack([np.pad(each.diagonal(-k), (0, k)) for k in range(width + 1)]) for each in self.matrices
            ]

    def project(self, basis: Matrix) -> Pencil:
        return Pencil.of(*(basis.T @ (matrix @ basis) for matrix in self.matrices))

    def solve(self, other: Pencil, columns: Matrix) -> Matrix:
        first, second = self.bands or self.matrices
        for j, (a, b) in enumerate(zip(other.first, other.second, strict=True)):
            shifted = a * first + b * second
            try:
                columns[:, j] = (
                    linalg.solveh_banded(shifted, columns[:, j], lower=True)
                    if self.bands
                    else splu(shifted.tocsc()).solve(columns[:, j])
                )
            except (linalg.LinAlgError, RuntimeError):
                raise ImgrealError("a shifted matrix is singular; the equation must be positive definite") from None
        return columns


_Side = _DiagonalSide | _SparseSide


def _times(G: RightSide, columns: Matrix) -> Matrix:
    return G[0] @ (G[1].T @ columns) if isinstance(G, tuple) else G @ columns


def _orthonormal(columns: Matrix) -> Matrix:
    return linalg.qr(columns, mode="economic", overwrite_a=True, check_finite=False)[0]


def _poles(rows: Pencil, columns: Pencil) -> list[Matrix]:
    ratios = ((rows.first, rows.second), (columns.second, columns.first))
    return [top / np.maximum(bottom, 1e-12 * (top + bottom).max()) for top, bottom in ratios]


@single_threaded_blas()  # the matrices of one step are too small to share out
def _iterate(
    left: _Side, right: _Side, G: RightSide, V: Matrix, W: Matrix, tolerance: float, steps: int
) -> LowRankSolution:
    changes: list[float] = []
    energies: list[float] = []
    poles = None
    while True:
        rows, columns = left.project(V), right.project(W)
        V, W = V @ rows.basis, W @ columns.basis
        GW = _times(G, W)
        reduced = V.T @ GW
        solution = LowRankSolution(V, reduced / eigenvalues(rows, columns), W)
        energy, before, poles = float(np.vdot(reduced, solution.X_r)), poles, _poles(rows, columns)
        if before is None or energy >= max(energies, default=energy):
            best = solution
        if before is not None:
            energies.append(energy)
            changes.append(
                max(
                    float(np.linalg.norm(new - old) / (np.linalg.norm(new) or 1))
                    for new, old in zip(poles, before, strict=True)
                )
            )
            converged = changes[-1] < tolerance
            if converged or len(changes) == steps:
                return replace(
                    solution if converged else best,
                    converged=converged,
                    changes=tuple(changes),
                    energies=tuple(energies),
                )
        following = _orthonormal(left.solve(columns, GW))
        if len(changes) >= _SIMULTANEOUS_STEPS:
            rows = left.project(following)
            V = following @ rows.basis
        V, W = following, _orthonormal(right.solve(rows, _times(G[::-1] if isinstance(G, tuple) else G.T, V)))


def _start(G: RightSide, rank: int) -> tuple[Matrix, Matrix]:
    """The leading singular vectors of G, filled up with seeded random ones where its rank is lower."""
    if isinstance(G, tuple):
        (left, top), (right, bottom) = np.linalg.qr(G[0]), np.linalg.qr(G[1])
        svd = full_svd(top @ bottom.T).truncated(rank)
        bases = left @ svd.U, right @ svd.Vt.T
    else:
        svd = full_svd(G).truncated(rank)
        bases = svd.U, svd.Vt.T
    rng = np.random.default_rng(0)
    V, W = (
        _orthonormal(np.hstack([basis, rng.standard_normal((len(basis), rank - basis.shape[1]))])) for basis in bases
    )
    return V, W


@single_threaded_blas()  # the start goes back and forth between NumPy's and SciPy's BLAS, whose threads would compete
def irka_diagonalised(
    rows: Pencil, columns: Pencil, G: RightSide, rank: int, tolerance: float = 1e-2, steps: int = 60
) -> LowRankSolution:
    """IRKA where the pencils are diagonalised already, so that every step costs matrix products only."""
    V, W = (
        _orthonormal(np.linalg.solve(side.basis, basis))
        for side, basis in zip((rows, columns), _start(G, rank), strict=True)
    )
    G = (
        (rows.basis.T @ G[0], columns.basis.T @ G[1])
        if isinstance(G, tuple)
        else transformed(G, rows.basis, columns.basis)
    )
    solution = _iterate(_DiagonalSide(rows), _DiagonalSide(columns), G, V, W, tolerance, steps)
    return replace(solution, V=rows.basis @ solution.V, W=columns.basis @ solution.W)


def solve_sylvester_irka(
    A: Any, M: Any, E: Any, H: Any, G: RightSide, rank: int, *, tolerance: float = 1e-2, steps: int = 60
) -> LowRankSolution:
    """A solution of the given rank, from the truncated SVD of G until the poles change by less than ``tolerance``.

    With sparse matrices and G as a pair (B, C), for B Cᵀ, no n×m array is formed.
    """
    A, M, E, H, G = check_equation(A, M, E, H, G)
    if not 1 <= rank <= min(A.shape[0], M.shape[0]) or steps < 1:
        raise ParameterError(f"the rank must be from 1 to {min(A.shape[0], M.shape[0])}, and the steps 1 or more")
    if any(map(sparse.issparse, (A, M, E, H))):
        left, right = (
            _SparseSide(sparse.csr_array(first), sparse.csr_array(second)) for first, second in ((A, E), (M, H))
        )
        return _iterate(left, right, G, *_start(G, rank), tolerance, steps)
    return irka_diagonalised(Pencil.of(A, E), Pencil.of(M, H), G, rank, tolerance, steps)
