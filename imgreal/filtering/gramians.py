"""Block-diagonal controllability gramians of a Roesser model (for observability, of its dual), and balancing."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from imgreal.errors import ImgrealError
from imgreal.linalg.rank import Spectrum, numerical_rank
from imgreal.linalg.svd import Matrix
from imgreal.models.roesser import Roesser


def root(gramian: Matrix) -> Matrix:
    """The symmetric square root, which a singular gramian has too."""
    values, vectors = np.linalg.eigh(gramian)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def _lyapunov(A: np.ndarray, source: np.ndarray) -> np.ndarray:
    """Σ Aᵏ source Aᴴᵏ by doubling, for stacks of stable matrices."""
    for _ in range(50):
        source, A = source + A @ source @ A.conj().mT, A @ A
        if abs(A).max(initial=0) < 1e-9:
            break
    return source


def pseudo_gramian(model: Roesser) -> Matrix:
    """The diagonal blocks of ∬ K Kᴴ, with K = (z₁I ⊕ z₂I − A)⁻¹B: exact along one axis, summed along the other."""
    blocks = []
    for each in (model.swapped(), model):
        A, B, _, _ = each.vertical_systems(np.exp(1j * np.pi * (np.arange(256) + 0.5) / 256))
        blocks.append(_lyapunov(A, B @ B.conj().mT).mean(0).real)
    return linalg.block_diag(*blocks)


def quasi_gramian(model: Roesser) -> Matrix:
    """Algorithm 2.2: the diagonal blocks of A P Aᵀ − P + B Bᵀ vanish, by 1-D Lyapunov equations in turn."""
    A, P = model.A, np.zeros_like(model.A)
    for _ in range(5000):
        before = P.copy()
        for own, other in (model.parts, model.parts[::-1]):
            source = model.B[own] @ model.B[own].T + A[own, other] @ P[other, other] @ A[own, other].T
            P[own, own] = _lyapunov(A[own, own], source)
        if abs(P - before).max() <= 1e-13 * abs(P).max():
            return P
        if abs(P).max() > 1e100:
            break
    raise ImgrealError("this model has no quasi-gramians; use --method pseudo")


def truncate(model: Roesser, P: Matrix, Q: Matrix, order: tuple[int, int]) -> tuple[Roesser, tuple[Spectrum, ...]]:
    """Square-root balanced truncation, and each direction's Hankel singular values.

    States beyond the minimal order come out as zeros.
    """
    lefts, rights, spectra = [], [], []
    for name, part, kept in zip(("horizontal", "vertical"), model.parts, order, strict=True):
        reach, sight = root(P[part, part]), root(Q[part, part])
        U, values, Vt = np.linalg.svd(sight @ reach)
        scale = np.pad(values[: min(kept, numerical_rank(values, 1e-9))] ** -0.5, (0, kept))[:kept]
        lefts.append(sight @ U[:, :kept] * scale)
        rights.append(reach @ Vt[:kept].T * scale)
        spectra.append(Spectrum(name, values, None, kept))
    left, right = linalg.block_diag(*lefts), linalg.block_diag(*rights)
    return replace(model, A=left.T @ model.A @ right, B=left.T @ model.B, C=model.C @ right, order=order), tuple(
        spectra
    )
