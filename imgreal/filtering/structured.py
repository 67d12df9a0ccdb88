"""Structured gramians: block-diagonal P with A P Aᵀ − P + B Bᵀ ≺ 0. Truncation with them keeps Q-stability.

A side is the model behind its input weight, or the dual model behind its output weight; its gramian, cut to the
model's own states, is the weighted one.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from imgreal.errors import ImgrealError
from imgreal.filtering.stability import block_mask, minimise, smallest_norm, stability
from imgreal.linalg.svd import Matrix
from imgreal.models.roesser import Roesser

Gramians = tuple[Matrix, Matrix]


@dataclass(frozen=True)
class Side:
    """``system`` is in states where the identity is a gramian; ``own`` maps those to the model's states."""

    system: Roesser
    own: Matrix

    @classmethod
    def of(cls, model: Roesser, weight: Roesser | None) -> "Side":
        """Steps 1 to 4 of Algorithm 2.3: minimise ‖L⁻¹AL‖, then scale L to make room for B."""
        system = model.after(weight) if weight else model
        certificate = stability(system).certificate
        if certificate is None:
            raise ImgrealError("no certificate of Q-stability was found, which this method needs; use --method pseudo")
        own = np.eye(len(system.A))[np.r_[: model.order[0], system.order[0] : system.order[0] + model.order[1]]]
        start = cls(system, own)
        side = start.moved(certificate) or start
        return side.moved(smallest_norm(side.system, system.B[:, :0], 200, 150)) or side

    def moved(self, L: Matrix) -> "Side | None":
        """With the smallest multiple of L Lᵀ that is a gramian, or None if none is."""
        system = self.system.transformed(L)
        if np.linalg.norm(system.A, 2) >= 1 - 1e-13:
            return None
        room = np.eye(len(L)) - system.A @ system.A.T
        scale = 1.000001 * np.linalg.norm(system.B.T @ np.linalg.solve(room, system.B), 2) ** 0.5 or 1.0
        return Side(replace(system, B=system.B / scale), scale * self.own @ L)

    @property
    def gramian(self) -> Matrix:
        return self.own @ self.own.T


def structured_gramians(sides: tuple[Side, Side]) -> Iterator[Gramians]:
    """Algorithm 2.3; its step 5 minimises ‖L⁻¹[AL, B]‖ on each side."""
    for steps in (0, 3, 10, 30, 100):  # its minimum lies at infinity, so each stop on the way is a candidate
        first, second = (side.moved(smallest_norm(side.system, side.system.B, 200, steps)) or side for side in sides)
        yield first.gramian, second.gramian


def _tail(
    sides: tuple[Side, Side], roots: list[Matrix], model: Roesser, order: tuple[int, int]
) -> tuple[float, list[Matrix]]:
    """The sum of the Hankel singular values that truncation drops, and its gradients in the two roots."""
    total, gradients = 1e-300, [np.zeros_like(L) for L in roots]
    for part, kept, full in zip(model.parts, order, model.order, strict=True):
        reach, sight = (side.own[part] @ L for side, L in zip(sides, roots, strict=True))
        U, values, Vt = np.linalg.svd(sight.T @ reach)
        direction = U[:, kept:full] @ Vt[kept:full]
        total += float(values[kept:full].sum())
        gradients[0] += sides[0].own[part].T @ sight @ direction
        gradients[1] += sides[1].own[part].T @ reach @ direction.T
    return total, gradients


def _barrier(system: Roesser, L: Matrix) -> tuple[float, Matrix]:
    """−Σ log(1 − s²) over the singular values of L⁻¹[AL, B], continued by a parabola past 1, and its gradient."""
    inverse = np.linalg.inv(L)
    scaled = inverse @ np.hstack([system.A @ L, system.B])
    squares, vectors = np.linalg.eigh(scaled @ scaled.T)
    room = np.maximum(1 - squares, 1e-5)
    beyond = (room - 1 + squares) / room
    back = inverse.T @ (vectors * (2 * (1 + beyond) / room)) @ vectors.T @ scaled
    return float(np.sum(beyond + beyond**2 / 2 - np.log(room))), system.A.T @ back[:, : len(L)] - back @ scaled.T


def _descend(sides: tuple[Side, Side], model: Roesser, order: tuple[int, int], caution: float) -> tuple[Side, Side]:
    masks = [block_mask(side.system.order) for side in sides]

    def unpack(x: Matrix) -> list[Matrix]:
        return [each.reshape(mask.shape) for each, mask in zip(np.split(x, [masks[0].size]), masks, strict=True)]

    def cost(x: Matrix) -> tuple[float, Matrix]:
        roots = unpack(x)
        tail, slopes = _tail(sides, roots, model, order)
        barriers = [_barrier(side.system, L) for side, L in zip(sides, roots, strict=True)]
        gradients = [
            (caution * gradient + slope / tail) * mask
            for (_, gradient), slope, mask in zip(barriers, slopes, masks, strict=True)
        ]
        return caution * (barriers[0][0] + barriers[1][0]) + float(np.log(tail)), np.concatenate(gradients, axis=None)

    roots = unpack(minimise(cost, np.concatenate([1.1 * np.eye(len(mask)) for mask in masks], axis=None), 60))
    return sides[0].moved(roots[0]) or sides[0], sides[1].moved(roots[1]) or sides[1]


def improved_gramians(
    sides: tuple[Side, Side], model: Roesser, order: tuple[int, int], error: Callable[[Gramians], float], thorough: bool
) -> Iterator[Gramians]:
    """Algorithms 2.4 and 3.1: minimise a term for stability plus k₂ times the dropped values.

    The stability term is a barrier where the thesis has the two norms, so that no k₂ breaks the inequalities. The
    thesis adjusts its constants by hand; here the measured ``error`` picks among a series of k₂ and, if ``thorough``,
    among several first cuts and blends of the results, which are structured gramians too.
    """
    found = [(sides[0].gramian, sides[1].gramian)]
    cuts = [(0, 0), (order[0] // 2, order[1] // 2), (0, order[1]), (order[0], 0)]
    for first in cuts[: 4 if thorough else 1]:
        path = sides
        for step, caution in enumerate((0.3, 0.1, 0.04, 0.015, 0.006, 0.002, 0.01, 0.003)):
            path = _descend(path, model, first if step < 6 else order, caution)
            if step > 2:
                found.append((path[0].gramian, path[1].gramian))
    errors, rng = [error(each) for each in found], np.random.default_rng(0)
    best, least = found[int(np.argmin(errors))], min(errors)
    for _ in range(int(1000 / len(model.A)) if thorough else 0):
        shares = 10 ** rng.uniform(-2.5, 0, 2) * rng.permutation(np.array([1, rng.integers(2)]))
        P, Q = (
            old + share * (found[rng.integers(len(found))][side] - old)
            for side, (old, share) in enumerate(zip(best, shares, strict=True))
        )
        if (trial := error((P, Q))) < least:
            best, least = (P, Q), trial
    yield best


def lmi_gramians(sides: tuple[Side, Side], start: Gramians) -> Iterator[Gramians]:
    """The convex form: minimise trace(P Q) over one gramian at a time, from ``start``."""
    try:
        import cvxpy
    except ImportError:
        raise ImgrealError("--method lmi needs CVXPY; install it with: pip install 'imgreal[lmi]'") from None
    gramians, current = list(start), list(sides)
    for prices in (start, start, gramians, gramians, gramians):  # twice from the start, as the first is ill scaled
        for index, side in enumerate(current):
            A, B, size = side.system.A, side.system.B, len(side.system.A)
            P, price = cvxpy.Variable((size, size), symmetric=True), side.own.T @ prices[1 - index] @ side.own
            slack = P - A @ P @ A.T - B @ B.T
            limits = [
                (slack + slack.T) / 2 >> 1e-6 * np.eye(size),
                cvxpy.multiply(1 - block_mask(side.system.order), P) == 0,
            ]
            with warnings.catch_warnings(action="ignore"):  # of inaccuracy: moved() checks the solution itself
                try:
                    cvxpy.Problem(cvxpy.Minimize(cvxpy.trace(price @ P) / np.trace(price)), limits).solve(
                        cvxpy.CLARABEL
                    )
                    factor = np.linalg.cholesky(np.asarray(P.value) * block_mask(side.system.order))
                except (cvxpy.SolverError, np.linalg.LinAlgError, TypeError):
                    factor = np.eye(size)
            current[index] = side.moved(factor) or side  # the next round is then well scaled
            gramians[index] = current[index].gramian
        yield gramians[0], gramians[1]
