"""The largest error between two 2-D models, and its direct minimisation under ‖A‖₂ < 1."""

from dataclasses import replace
from functools import partial

import numpy as np

from imgreal.filtering.stability import minimise
from imgreal.linalg.svd import Matrix
from imgreal.models.roesser import Complex, Roesser


class ErrorGrid:
    """A model and its weights on the half of a ``size``×``size`` grid of frequencies that real systems need."""

    def __init__(self, model: Roesser, input_weight: Roesser | None, output_weight: Roesser | None, size: int) -> None:
        self.axes = np.linspace(0, np.pi, size // 2 + 1), np.linspace(-np.pi, np.pi, size, endpoint=False)
        self.target = self.response(model)
        self.before, self.after = (
            self.response(weight) if weight else np.broadcast_to(np.eye(side), (len(self.target), side, side))
            for weight, side in ((input_weight, model.D.shape[1]), (output_weight, model.D.shape[0]))
        )

    def response(self, model: Roesser) -> Complex:
        return model.frequency_response(*self.axes).reshape(-1, *model.D.shape)

    def largest_gain(self) -> float:
        """Of the weighted model."""
        return float(np.linalg.norm(self.after @ self.target @ self.before, 2, axis=(1, 2)).max())

    def errors(self, model: Roesser, weighted: bool = True) -> Matrix:
        """The largest singular value of the error at each frequency."""
        error = self.target - self.response(model)
        error = self.after @ error @ self.before if weighted else error
        return np.linalg.norm(error, 2 if min(error.shape[1:]) > 1 else None, axis=(1, 2))


def _cost(
    system: Matrix, grid: ErrorGrid, points: np.ndarray, order: tuple[int, int], power: float, limit: float
) -> tuple[float, Matrix]:
    """The log of the error's ``power``-norm over the points, plus a penalty on singular values of A over ``limit``."""
    n, (rows, columns) = sum(order), np.divmod(points, len(grid.axes[1]))
    A, B, C, D = system[:n, :n], system[:n, n:], system[n:, :n], system[n:, n:]
    z = np.repeat(np.exp(1j * np.stack([grid.axes[1][columns], grid.axes[0][rows]], 1)), order, axis=1)
    resolvent = np.linalg.inv(z[:, None] * np.eye(n) - A)
    before, after = grid.before[points], grid.after[points]
    right, left = resolvent @ B @ before, after @ C @ resolvent
    error = after @ (C @ right + (D - grid.target[points]) @ before)
    size = np.linalg.norm(error, axis=(1, 2)) + 1e-100
    shares = (size / size.max()) ** power
    pull = np.concatenate([left, after], axis=2).mT @ (error.conj() * (shares / shares.sum() / size**2)[:, None, None])
    gradient = np.tensordot(pull, np.concatenate([right, before], axis=1), ((0, 2), (0, 2))).real
    U, values, Vt = np.linalg.svd(A)
    excess = np.maximum(values - limit, 0) / (1 - limit)
    gradient[:n, :n] += U * (0.2 * excess / (1 - limit)) @ Vt
    return float(np.log(size.max()) + np.log(shares.sum()) / power + 0.1 * excess @ excess), gradient


def refine(start: Roesser, grid: ErrorGrid) -> Roesser:
    """From a model with ‖A‖₂ < 1, the best such model that descents on ever sharper norms of the error find.

    Each descent sees the frequencies where the error has been largest, and a scatter of the others.
    """
    n, rng = len(start.A), np.random.default_rng(0)
    errors, limit = grid.errors(start), max(0.997, float(1 + np.linalg.norm(start.A, 2)) / 2)
    best, least, model, worst = start, errors.max(), start, np.zeros(0, int)
    scale = np.sqrt(abs(grid.target).max()) or 1.0  # keeps B and C of the size of A
    balance = np.sqrt((np.linalg.norm(start.B) or 1) / (np.linalg.norm(start.C) or 1))
    units = np.outer(
        np.r_[np.ones(n), np.full(len(start.C), scale / balance)],
        np.r_[np.ones(n), np.full(start.B.shape[1], scale * balance)],
    )
    for power in (2, 4, 8, 16, 16, 32, 32, 64, 64, 128) if least > 1e-9 * scale**2 else ():
        likely = (errors / errors.max()) ** min(power, 8) + 1e-9
        worst = np.r_[np.argsort(errors)[-30:], rng.choice(len(errors), 170, False, likely / likely.sum()), worst[:400]]
        points = np.union1d(worst, rng.choice(len(errors), 400))
        cost = partial(_cost, grid=grid, points=points, order=start.order, power=power, limit=limit)

        def scaled(x: Matrix, cost: partial[tuple[float, Matrix]] = cost) -> tuple[float, Matrix]:
            value, gradient = cost(x * units)
            return value, gradient * units

        system = units * minimise(
            scaled, np.block([[model.A, model.B], [model.C, model.D]]) / units, int(np.clip(6000 / n**2, 12, 120))
        )
        U, values, Vt = np.linalg.svd(system[:n, :n])
        A = U * np.minimum(values, 1 - (1 - limit) / 10) @ Vt
        model = replace(start, A=A, B=system[:n, n:], C=system[n:, :n], D=system[n:, n:])
        errors = grid.errors(model)
        if errors.max() < least:
            best, least = model, errors.max()
    return best
