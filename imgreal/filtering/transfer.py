"""Transfer functions of 2-D models, by Luo's Algorithms 4.1 to 4.4.

With one variable fixed, the characteristic polynomial in the other is that of an ordinary matrix. It is found at
points on a circle, and the discrete Fourier transform gives the coefficients in the first variable. Each numerator
is the characteristic polynomial with the loop from that output to that input closed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imgreal.linalg.svd import Matrix
from imgreal.models.fir import FIR
from imgreal.models.fornasini_marchesini import FornasiniMarchesini
from imgreal.models.roesser import Complex, Roesser, as_roesser


@dataclass(frozen=True)
class TransferFunction:
    """``numerator[output, input, l, k]`` and ``denominator[l, k]`` multiply z₂⁻ˡ z₁⁻ᵏ."""

    numerator: Matrix
    denominator: Matrix
    algorithm: str


def _radius(inner: Matrix) -> float:
    """Of a circle that stays clear of the matrix's eigenvalues: 1, unless one lies by a sample point there."""
    poles, count = np.linalg.eigvals(inner), len(inner) + 1
    points = np.exp(2j * np.pi * np.arange(count) / count)
    radii = 1 + 0.03 * np.array([0, 1, -1, 2, -2, 4, -4, 8])
    clearance = [min(abs(poles[:, None] - radius * points).min(initial=1), 0.025) for radius in radii]
    return float(radii[np.argmax(clearance)])


def _interpolate(inner: Matrix, outer: Callable[[Complex], Complex]) -> Matrix:
    """The coefficients of det(z₂I − inner) · det(z₁I − outer(z₂)), from the highest powers down."""
    radius, count = _radius(inner), len(inner) + 1
    z = radius * np.exp(2j * np.pi * np.arange(count) / count)
    values: Complex = np.stack([np.atleast_1d(np.poly(poles)) + 0j for poles in np.linalg.eigvals(outer(z))])
    values *= np.linalg.det(z[:, None, None] * np.eye(len(inner)) - inner)[:, None]
    return (np.fft.fft(values, axis=0).real / count / radius ** np.arange(count)[:, None])[::-1]


def _characteristic(model: Roesser | FornasiniMarchesini, feedback: Matrix) -> Matrix:
    """With u = −feedback · x, sampled in z₂."""
    if isinstance(model, Roesser):
        closed = replace(model, A=model.A - model.B @ feedback)
        return _interpolate(closed.A[model.parts[1], model.parts[1]], lambda z: closed.swapped().vertical_systems(z)[0])
    A1, A2 = model.A1 - model.B1 @ feedback, model.A2 - model.B2 @ feedback
    return _interpolate(
        A2, lambda z: z[:, None, None] * np.linalg.solve(z[:, None, None] * np.eye(len(A2)) - A2, A1[None])
    )


def transfer_function(model: Any, dual: bool | None = None) -> TransferFunction:
    """The ``dual`` algorithms sample z₁ in place of z₂; by default the cheaper of the two is used."""
    if isinstance(model, FIR):
        return TransferFunction(
            model.kernel[None, None], np.eye(1, model.kernel.size).reshape(model.kernel.shape), "none"
        )
    if isinstance(model, FornasiniMarchesini):
        # The eigenvalue problems come from the matrix that is not inverted, and its zero rows cost nothing.
        dual = bool(model.A1.any(1).sum() > model.A2.any(1).sum()) if dual is None else dual
        model = replace(model, A1=model.A2, A2=model.A1, B1=model.B2, B2=model.B1) if dual else model
        number, sizes = 3 + dual, np.linalg.norm(np.vstack([model.B1, model.B2]), axis=0)
    else:
        model = as_roesser(model)
        # n + 1 eigenvalue problems of size m, against m + 1 of size n; an inverse costs about a tenth of one.
        m, n = model.order
        dual = (m + 1) * (10 * n**3 + m**3) < (n + 1) * (10 * m**3 + n**3) if dual is None else dual
        model = model.swapped() if dual else model
        number, sizes = 1 + dual, np.linalg.norm(model.B, axis=0)
    denominator = _characteristic(model, np.zeros((len(sizes), model.C.shape[1])))
    numerator = np.multiply.outer(model.D, denominator)
    for output, column in np.ndindex(model.D.shape):
        size = sizes[column] * np.linalg.norm(model.C[output])  # a loop of unit gain keeps the difference accurate
        if size:
            feedback = np.outer(np.arange(len(sizes)) == column, model.C[output] / size)
            numerator[output, column] += size * (_characteristic(model, feedback) - denominator)
    return TransferFunction(numerator.mT if dual else numerator, denominator.T if dual else denominator, f"4.{number}")
