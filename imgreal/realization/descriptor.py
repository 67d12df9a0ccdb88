"""Commuting descriptor models, by the null space of the shifted observability matrix or by "mind the gap".

Both split the states into parts that are regular (R) or singular (S) along each axis. A part has one matrix for each
axis: A where it is regular and runs forwards, and E where it is singular and runs backwards from the far end.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, schur

from imgreal.errors import ParameterError
from imgreal.linalg.joint import commuting_neighbours
from imgreal.linalg.svd import Matrix, full_svd
from imgreal.models.descriptor import Descriptor
from imgreal.realization.commuting import Factors, best_fit, factorise, past_and_future, shift
from imgreal.realization.result import Realization


@dataclass(frozen=True, eq=False)
class _Part:
    name: str
    basis: Matrix
    coordinates: Matrix
    family: Matrix


def _projector(regular: Matrix, singular: Matrix) -> Matrix:
    """On the span of ``regular``, along that of ``singular``."""
    return regular @ np.linalg.pinv(np.hstack([regular, singular]))[: regular.shape[1]]


def _subspaces(factors: Factors, projectors: Sequence[Matrix]) -> Iterator[tuple[str, Matrix, Matrix]]:
    """Each part's name, orthonormal basis and coordinate map, from the projector on the regular states of each axis."""
    identity, found = np.eye(len(projectors[0])), []
    for letters in itertools.product("RS", repeat=len(projectors)):
        product = identity
        for letter, projector in zip(letters, projectors, strict=True):
            product = product @ (projector if letter == "R" else identity - projector)
        if (size := round(np.trace(product))) > 0:
            found.append(("".join(letters), full_svd(product).U[:, :size]))
    if sum(basis.shape[1] for _, basis in found) != len(identity):
        raise factors.failure(
            "the axes disagree about the regular and singular parts", ", or try the other --algorithm"
        )
    inverse = np.linalg.pinv(np.hstack([basis for _, basis in found]))
    for name, basis in found:
        coordinates, inverse = np.split(inverse, [basis.shape[1]])
        yield name, basis, coordinates


def _pencil(factors: Factors, axis: int) -> tuple[Matrix, Matrix, Matrix]:
    """Commuting A and E with Γ_past A = Γ_future E, and the projector on the states of the finite poles."""
    order = factors.spectrum.kept
    _, values, rows = np.linalg.svd(np.linalg.qr(np.hstack(past_and_future(factors.observability, axis)), mode="r"))
    if values[order - 1] < 1e-7:
        raise factors.failure(f"the shifts along axis {axis} have a null space of more than {order} dimensions")
    A, E = rows[order:, :order].T, -rows[order:, order:].T
    alpha = min((-1.7, -1.3, -0.6, 0.4, 1.4, 1.9), key=lambda value: np.linalg.cond(value * E - A))
    inverse = np.linalg.pinv(alpha * E - A)
    A, E = A @ inverse, E @ inverse
    # Noise brings an infinite pole in; one that more than doubles each step and grows a millionfold counts as such.
    limit = max(2, 1e6 ** (1 / max(factors.data.shape[axis] - 1, 1)))

    def finite(real: float, imaginary: float) -> bool:
        value = complex(real, imaginary)  # of E; that of A is α value − 1
        return abs(alpha * value - 1) <= limit * abs(value)

    _, regular, count = schur(E, sort=finite)
    singular = schur(E, sort=lambda real, imaginary: not finite(real, imaginary))[1]
    return A, E, _projector(regular[:, :count], singular[:, : order - count])


def _null_space_parts(factors: Factors) -> Iterator[_Part]:
    pencils = [_pencil(factors, axis) for axis in range(len(factors.window))]
    for name, basis, coordinates in _subspaces(factors, [projector for _, _, projector in pencils]):
        family = []
        for letter, (A, E, _) in zip(name, pencils, strict=True):
            A, E = coordinates @ A @ basis, coordinates @ E @ basis
            family.append(np.linalg.lstsq(*((E, A) if letter == "R" else (A, E)))[0])
        yield _Part(name, basis, coordinates, np.array(family))


def _compressions(matrix: Matrix, axis: int) -> list[Matrix]:
    """The triangular factor of the rows up to each index along an axis."""
    triangles = [np.zeros((matrix.shape[-1],) * 2)]
    for rows in np.moveaxis(matrix, axis, 0):
        triangles.append(np.linalg.qr(np.vstack([triangles[-1], rows.reshape(-1, rows.shape[-1])])).R)
    return triangles


def _gap_projector(factors: Factors, axis: int) -> Matrix:
    """Going down an axis, the regular states raise the rank first; after a gap the singular ones raise it again.

    The singular states are therefore the null space of Γ above the gap, and the regular ones the span of the state
    sequence before its gap.
    """
    order, values = factors.spectrum.kept, factors.spectrum.values
    if factors.window[axis] == 1:
        return np.eye(order)
    noise = min(max(1.5 * values[order:].max(initial=0), 1e-12 * values[0]), 0.7 * values[order - 1])
    sides = [
        [full_svd(triangle * values[:order]) for triangle in _compressions(matrix, axis)]
        for matrix in (factors.observability, factors.states)
    ]
    ranks = [np.array([np.sum(svd.values > noise) for svd in side]) for side in sides]
    gaps = [np.flatnonzero(np.diff(rank) == 0) + 1 for rank in ranks]
    shared = set(ranks[0][gaps[0]]) & set(ranks[1][gaps[1]])
    if not shared:
        raise factors.failure(
            f"there is no gap between the regular and singular rows along axis {axis}",
            ", or use --algorithm null-space",
        )
    count = max(shared)
    above, before = (side[gap[rank[gap] == count][-1] - 1] for side, rank, gap in zip(sides, ranks, gaps, strict=True))
    singular = np.linalg.qr(values[:order, None] * above.Vt[count:].T)[0]
    return _projector(before.Vt[:count].T, singular)


def _gap_parts(factors: Factors) -> Iterator[_Part]:
    for name, basis, coordinates in _subspaces(
        factors, [_gap_projector(factors, axis) for axis in range(len(factors.window))]
    ):
        family, observability = [], factors.observability @ basis
        for axis, letter in enumerate(name):
            past, future = past_and_future(observability, axis)
            if (matrix := shift(past, future) if letter == "R" else shift(future, past)) is None:
                raise factors.failure(f"the {name} part loses rank when shifted along axis {axis}")
            family.append(matrix)
        yield _Part(name, basis, coordinates, np.array(family))


def _assembled(factors: Factors, parts: Sequence[_Part], families: Sequence[Matrix]) -> Descriptor:
    """The canonical form: block diagonal, with E = I where a part is regular and A = I where it is singular."""

    def matrices(letter: str) -> Matrix:
        blocks = [
            [matrix if own == letter else np.eye(len(matrix)) for own, matrix in zip(part.name, family, strict=True)]
            for part, family in zip(parts, families, strict=True)
        ]
        return np.array([block_diag(*axis) for axis in zip(*blocks, strict=True)])

    corners = [factors.observability[tuple(-(letter == "S") for letter in part.name)] @ part.basis for part in parts]
    return Descriptor(
        matrices("R"), np.hstack(corners), np.zeros(factors.spectrum.kept), factors.data.shape[:-1], E=matrices("S")
    )


def realize_descriptor(
    array: ArrayLike,
    *,
    order: int | None = None,
    window: Sequence[int] | None = None,
    vector: bool = False,
    algorithm: str = "null-space",
) -> Realization:
    """The model ``Eᵢ x[k + eᵢ] = Aᵢ x[k]``, ``y = C x`` of an array, in canonical form with commuting matrices.

    ``algorithm`` is "null-space" or "gap"; the other arguments are those of ``realize_commuting``.
    """
    if algorithm not in ("null-space", "gap"):
        raise ParameterError(f"there is no algorithm {algorithm!r}; choose null-space or gap")
    factors = factorise(array, order, window, vector)
    parts = list(_gap_parts(factors) if algorithm == "gap" else _null_space_parts(factors))
    choices = [commuting_neighbours(part.family, part.coordinates @ factors.strengths) for part in parts]
    picks = ([each[min(pick, len(each) - 1)] for each in choices] for pick in range(max(map(len, choices))))
    result = best_fit((_assembled(factors, parts, families) for families in picks), factors)
    empty = {"".join(letters): 0 for letters in itertools.product("RS", repeat=len(factors.window))}
    return replace(result, parts=empty | {part.name: part.basis.shape[1] for part in parts})
