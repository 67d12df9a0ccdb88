"""Kung's algorithm in several dimensions: commuting models from the recursive Hankel matrix."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from imgreal.errors import ImgrealError, ParameterError
from imgreal.linalg.joint import commuting_neighbours
from imgreal.linalg.order import exact_order, relative_precision
from imgreal.linalg.rank import Spectrum, numerical_rank
from imgreal.linalg.recursive_hankel import RecursiveHankel
from imgreal.linalg.svd import Matrix
from imgreal.models.commuting import Commuting
from imgreal.realization.result import NO_SIGNAL, Realization, assessed, checked
from imgreal.realization.subspace import decompose

Model = TypeVar("Model", bound=Commuting)


@dataclass(frozen=True, eq=False)
class Factors:
    """H ≈ U Σ Vᵀ for ``data`` (*shape, q): ``observability`` is U as (*window, q, n), ``states`` V as (*positions, n).

    ``exact`` says that nothing but rounding was dropped.
    """

    data: Matrix
    observability: Matrix
    states: Matrix
    spectrum: Spectrum
    exact: bool
    warnings: tuple[str, ...]

    @property
    def window(self) -> tuple[int, ...]:
        return self.observability.shape[:-2]

    @property
    def strengths(self) -> Matrix:
        """Σ: how much each state counts in the data."""
        return np.diag(self.spectrum.values[: self.spectrum.kept])

    def failure(self, cause: str, alternative: str = "") -> ImgrealError:
        """The partial realization condition does not hold."""
        best = _default_window(self.data.shape[:-1])
        remedy = "a larger array" if self.window == best else f"--window {','.join(map(str, best))}"
        return ImgrealError(
            f"the partial realization condition fails at order {self.spectrum.kept}: {cause}; "
            f"give {remedy} or a lower --order{alternative}"
        )


def _default_window(shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(length // 2 + 1 for length in shape)


def factorise(array: ArrayLike, order: int | None, window: Sequence[int] | None, vector: bool) -> Factors:
    data = checked(array, "the array", order)
    data = data if vector and data.ndim > 1 else data[..., None]
    shape, best = data.shape[:-1], _default_window(data.shape[:-1])
    sides = best if window is None else tuple(window) * (len(shape) if len(window) == 1 else 1)
    if len(sides) != len(shape) or any(not min(2, n) <= side <= n for side, n in zip(sides, shape, strict=True)):
        raise ParameterError(
            f"the window {sides} is impossible for shape {shape}; give 2 or more for each axis, up to its length"
        )
    precision = relative_precision(data)
    if order is None and sides != best:  # a window that is too small hides the order
        order = decompose(RecursiveHankel(data, best), None, precision)[1].kept or None
    hankel = RecursiveHankel(data, sides)
    svd, spectrum = decompose(hankel, order and min(order, *hankel.shape), precision)
    warnings = [] if spectrum.kept else [NO_SIGNAL]
    rank = exact_order(svd.values, precision)
    kept = min(spectrum.kept or 1, numerical_rank(svd.values, 1e-15))
    if order and rank and rank < order:
        kept = rank
        warnings.append(f"the data has only order {kept}, which is used")
    U, V = svd.U[:, :kept].reshape(*sides, -1, kept), svd.Vt[:kept].T.reshape(*hankel.positions, kept)
    factors = Factors(data, U, V, replace(spectrum, kept=kept), rank == kept, tuple(warnings))
    wanted = kept if rank else order or kept
    rows = min((hankel.shape[0] // side * (side - 1) for side in sides if side > 1), default=1)
    if wanted > min(rows, hankel.shape[1]):
        factors = replace(factors, spectrum=replace(spectrum, kept=wanted))
        raise factors.failure(
            f"a window of {'×'.join(map(str, sides))} shows at most {min(rows, hankel.shape[1])} states"
        )
    return factors


def past_and_future(observability: Matrix, axis: int) -> tuple[Matrix, Matrix]:
    """The matrix without its last, and without its first, rows along an axis."""
    moved, order = np.moveaxis(observability, axis, 0), observability.shape[-1]
    if len(moved) == 1:  # nothing moves along an axis of one sample
        return np.eye(order), np.eye(order)
    return moved[:-1].reshape(-1, order), moved[1:].reshape(-1, order)


def shift(before: Matrix, after: Matrix) -> Matrix | None:
    """The solution of ``before @ A = after``; None if ``before``, a part of an orthonormal basis, has lost rank."""
    solution, _, _, values = np.linalg.lstsq(before, after)
    return solution if len(values) == before.shape[1] and values[-1] > 1e-7 else None


def _with_fitted_state(model: Model, data: Matrix) -> tuple[Model, float]:
    """Correct x0 by least squares over the whole array; the normal equations are summed one axis at a time."""
    residual = data - model.render().reshape(data.shape)
    normal, right = model.C.T @ model.C, np.moveaxis(residual, -1, 1).reshape(len(data) * len(model.C), -1).T
    for axis, length in enumerate(model.shape):
        steps = model.evolution(axis)
        normal = np.tensordot(steps, normal @ steps, ((0, 1), (0, 1)))
        if axis:
            right = np.tensordot(right.reshape(length, -1, model.order), steps, ((0, 2), (0, 1)))
        else:
            right = right @ (model.C @ steps).reshape(-1, model.order)
    if not (np.isfinite(normal).all() and np.isfinite(right).all()):
        return model, math.inf
    scales = np.sqrt(np.maximum(normal.diagonal(), 1e-300))
    change = np.linalg.lstsq(normal / scales / scales[:, None], right.ravel() / scales)[0] / scales
    model = replace(model, x0=model.x0 + change)
    return model, float(np.nan_to_num(np.linalg.norm(data - model.render().reshape(data.shape)), nan=np.inf))


def best_fit(candidates: Iterable[Model], factors: Factors, alternative: str = "") -> Realization:
    """Fit each candidate's initial state, and keep the closest."""
    data = factors.data
    with np.errstate(all="ignore"):
        model, error = min((_with_fitted_state(each, data) for each in candidates), key=lambda pair: pair[1])
        if math.isfinite(error):
            model, error = _with_fitted_state(model, data)  # removes the round-off of the normal equations
    if not math.isfinite(error):
        raise factors.failure("a mode grows without bound", alternative)
    if factors.exact and error > 1e-3 * np.linalg.norm(data):
        raise factors.failure(
            "the rank of the Hankel matrix has not settled, so no model of it gives the data", alternative
        )
    return assessed(model, factors.spectrum, factors.window, model.render(), data, list(factors.warnings))


def realize_commuting(
    array: ArrayLike, *, order: int | None = None, window: Sequence[int] | None = None, vector: bool = False
) -> Realization:
    """The model ``y[k] = C A₁^k₁ ⋯ A_d^k_d x0`` of an array; with ``vector`` its last axis holds the outputs.

    Each column of the Hankel matrix is a ``window`` of the array, by default half of it along each axis. Its leading
    left singular vectors Γ give each matrix by Γ_past Aᵢ = Γ_future, provided that Γ_past has full rank: the partial
    realization condition. Noise leaves the matrices only nearly commuting, so they are moved until they do.
    """
    factors = factorise(array, order, window, vector)
    basis, alternative = factors.observability, ", or use --model descriptor"
    family = []
    for axis in range(len(factors.window)):
        if (A := shift(*past_and_future(basis, axis))) is None:
            raise factors.failure(f"the Hankel matrix loses rank without its last rows along axis {axis}", alternative)
        family.append(A)
    C, blank, shape = basis[(0,) * len(family)].copy(), np.zeros(basis.shape[-1]), factors.data.shape[:-1]
    return best_fit(
        (Commuting(A, C, blank, shape) for A in commuting_neighbours(np.array(family), factors.strengths)),
        factors,
        alternative,
    )
