"""Families of commuting matrices, given as an array (axes, n, n)."""

from dataclasses import dataclass

import numpy as np

from imgreal.linalg.svd import Matrix


@dataclass(frozen=True)
class JointEigenvalues:
    """``values`` (n, axes) are paired across the matrices; equal rows share a number in ``groups``."""

    values: np.ndarray
    vectors: np.ndarray
    groups: np.ndarray


def _mixture(family: Matrix, seed: int) -> Matrix:
    """A generic combination, whose eigenvalues differ wherever those of any member do."""
    weights = np.random.default_rng(seed).standard_normal(len(family))
    return np.tensordot(weights / np.linalg.norm(weights), family, 1)


def commutator_size(family: Matrix) -> float:
    """The largest ‖AB − BA‖, relative to the squared size of the members or to 1."""
    products = family[:, None] @ family
    return float(np.abs(products - products.swapaxes(0, 1)).max() / max(np.abs(family).max() ** 2, 1))


def joint_eigenvalues(family: Matrix) -> JointEigenvalues:
    """Round-off scatters a repeated eigenvalue widely but hardly moves the mean of its copies, which is returned."""
    mixture = _mixture(family, 0)
    mixed, vectors = np.linalg.eig(mixture)
    vectors = vectors.astype(complex)
    reach = np.minimum(1e-12 * np.linalg.norm(np.linalg.pinv(vectors, 1e-30), axis=1), 1e-2)
    distances = np.abs(mixed[:, None] - mixed)
    scatter = 2 * (distances * (distances <= np.minimum(reach[:, None], reach))).max(axis=1)
    near = distances <= np.maximum(scatter[:, None], scatter)  # a shorter Jordan block lies inside a longer one's ring
    for _ in range(len(near).bit_length()):
        near = near @ near
    groups = near.argmax(axis=1)
    values = np.einsum("ik,aij,jk->ka", vectors.conj(), family, vectors, optimize=len(mixed) > 20)
    for group in np.flatnonzero(np.bincount(groups) > 1):
        from scipy.linalg import schur

        def inside(value: complex, group: int = int(group)) -> bool:
            return bool(groups[np.abs(mixed - value).argmin()] == group)

        _, basis, size = schur(mixture, "complex", sort=inside)
        if size:
            basis = basis[:, :size]
            values[groups == group] = np.trace(basis.conj().T @ family @ basis, axis1=1, axis2=2) / size
    return JointEigenvalues(np.where(np.abs(values.imag) < 1e-11, values.real, values), vectors, groups)


def _newton_step(family: Matrix, freedom: Matrix) -> Matrix:
    """The change Δ ``freedom``, with the smallest Δ, that cancels the commutators to first order."""
    count, order = family.shape[:2]
    brackets = [np.kron(member, np.eye(order)) - np.kron(np.eye(order), member.T) for member in family]
    pairs = [(first, second) for first in range(count) for second in range(first)]
    jacobian = np.zeros((len(pairs), order**2, count, order**2))
    for rows, (first, second) in zip(jacobian, pairs, strict=True):
        rows[:, first], rows[:, second] = -brackets[second], brackets[first]
    jacobian = jacobian.reshape(-1, order) @ freedom.T
    errors = np.concatenate([brackets[first] @ family[second].ravel() for first, second in pairs])
    # The equations are dependent on the solution set, and nearly so beside it.
    change = np.linalg.lstsq(jacobian.reshape(len(errors), -1), -errors, rcond=1e-9)[0]
    return family + change.reshape(family.shape) @ freedom


def commuting_neighbours(family: Matrix, weight: Matrix) -> list[Matrix]:
    """Commuting families near one that noise has disturbed, for the caller to choose from by their fit.

    A change Δ counts as ‖Δ ``weight``‖. Each family is the projection on the matrices that share the eigenvectors of
    one mixture. That fails near a pole which repeats along several axes, so small ones also move by Newton's method.
    """
    if commutator_size(family) < 1e-11:
        return [family]
    neighbours, weight = [], np.linalg.qr(weight.T).R.T
    for seed in range(4):
        vectors = np.linalg.eig(_mixture(family, seed))[1]
        weighted = (vectors[:, None] * (np.linalg.pinv(vectors) @ weight).T).reshape(-1, len(vectors))
        poles = np.linalg.lstsq(weighted, (family @ weight).reshape(len(family), -1).T)[0]
        neighbours.append((vectors * poles.T[:, None] @ np.linalg.pinv(vectors)).real)
    for _ in range(30 if family.size <= 300 else 0):
        family = _newton_step(family, np.linalg.pinv(weight))
        if commutator_size(family) < 1e-12:
            break
    return [*neighbours, family] if commutator_size(family) < 1e-9 else neighbours
