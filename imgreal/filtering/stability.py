"""Stability of 2-D models, and the certificate of quadratic stability."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, optimize

from imgreal.filtering.gramians import pseudo_gramian, root
from imgreal.linalg.svd import Matrix
from imgreal.models.roesser import Roesser, as_roesser


@dataclass(frozen=True)
class Stability:
    """``certificate`` is a block-diagonal T with ‖T⁻¹AT‖₂ = ``norm`` < 1, which proves stability; or None."""

    stable: bool
    radius: float
    certificate: Matrix | None = None
    norm: float | None = None

    def to_dict(self) -> dict[str, Any]:
        proof = {"certificate": self.certificate, "certificate_norm": self.norm}
        return {"stable": self.stable, "pole_radius": self.radius, "q_stable": self.certificate is not None, **proof}


def pole_radius(model: Roesser) -> float:
    """The largest pole of A₁, and of the system in z₂ as z₁ goes round the unit circle. Below 1 means stable."""
    poles = np.linalg.eigvals(model.A[model.parts[0], model.parts[0]])
    radius = float(abs(poles).max(initial=0))
    if radius < 1 - 1e-12:
        angles = np.concatenate([np.linspace(0, np.pi, 513), np.angle(poles)])
        radius = max(
            radius, float(abs(np.linalg.eigvals(model.vertical_systems(np.exp(1j * angles))[0])).max(initial=0))
        )
    return radius


def block_mask(order: tuple[int, int]) -> Matrix:
    return linalg.block_diag(np.ones((order[0], order[0])), np.ones((order[1], order[1])))


def scaled_norm(A: Matrix, B: Matrix, L: Matrix, sharpness: float) -> tuple[float, Matrix]:
    """‖L⁻¹[AL, B]‖, as the Schatten norm of that power so that it is smooth, and its gradient in L."""
    inverse = np.linalg.inv(L)
    scaled = inverse @ np.hstack([A @ L, B])
    U, values, Vt = np.linalg.svd(scaled, full_matrices=False)
    norm = values[0] * np.sum((values / (values[0] or 1)) ** sharpness) ** (1 / sharpness)
    back = inverse.T @ (U * (values / (norm or 1)) ** (sharpness - 1)) @ Vt
    return float(norm), A.T @ back[:, : len(A)] - back @ scaled.T


def minimise(cost: Callable[[Matrix], tuple[float, Matrix]], start: Matrix, steps: int) -> Matrix:
    """A quasi-Newton descent; ``cost`` gives the value and the gradient."""

    def flat(x: Matrix) -> tuple[float, Matrix]:
        try:
            value, gradient = cost(x.reshape(start.shape))
        except np.linalg.LinAlgError:
            return 1e30, np.zeros_like(x)
        return value, gradient.ravel()

    options = {"maxiter": steps, "maxfun": 2 * steps, "maxcor": 30, "ftol": 1e-13, "gtol": 1e-11}
    return optimize.minimize(flat, start.ravel(), jac=True, method="L-BFGS-B", options=options).x.reshape(start.shape)


def smallest_norm(model: Roesser, B: Matrix, sharpness: float, steps: int) -> Matrix:
    """The block-diagonal L, from the identity, that minimises ‖L⁻¹[AL, B]‖."""
    mask = block_mask(model.order)

    def cost(L: Matrix) -> tuple[float, Matrix]:
        norm, gradient = scaled_norm(model.A, B, L, sharpness)
        return norm, gradient * mask

    return minimise(cost, np.eye(len(mask)), steps)


def _triangular_certificate(model: Roesser) -> Matrix:
    """Where one direction does not feed the other: make each a contraction, then scale their coupling away."""
    (h, v), A = model.parts, model.A
    roots = [root(linalg.solve_discrete_lyapunov(A[part, part], np.eye(len(A[part])))) for part in (h, v)]
    A = model.transformed(linalg.block_diag(*roots)).A
    room = 1 - max(np.linalg.norm(A[part, part], 2) for part in (h, v))
    scale = min(1.0, float(room / 2 / (np.linalg.norm(A[h, v]) + np.linalg.norm(A[v, h]) + 1e-300)))
    return linalg.block_diag(roots[0], roots[1] * (scale if A[h, v].any() else 1 / scale))


def stability(model: Any) -> Stability:
    """Test a 2-D model on a grid of frequencies, and search for a certificate. Not every stable model has one."""
    model = as_roesser(model)
    radius, size, (h, v) = pole_radius(model), len(model.A), model.parts
    if radius >= 1 - 1e-12:
        return Stability(False, radius)

    def norm(T: Matrix) -> float:
        return float(np.linalg.svd(model.transformed(T).A, compute_uv=False).max(initial=0))

    T = np.eye(size)
    if norm(T) >= 1 - 1e-9:
        if min(model.order) and not (model.A[h, v].any() and model.A[v, h].any()):
            T = _triangular_certificate(model)
        else:
            T = root(pseudo_gramian(Roesser(model.A, T, T, 0 * T, model.order)))
    for sharpness in (20, 100, 500, 3000):
        if norm(T) < 1 - 1e-12:
            break
        T = T @ smallest_norm(model.transformed(T), np.zeros((size, 0)), sharpness, 200)
    return Stability(True, radius, T, norm(T)) if norm(T) < 1 - 1e-12 else Stability(True, radius)
