"""The Roesser model of a 2-D system, to which the other 2-D models convert."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from imgreal.errors import ImgrealError
from imgreal.linalg.svd import Matrix
from imgreal.models.arrays import Arrays, pixel_size, whole_numbers
from imgreal.models.fir import FIR
from imgreal.models.fornasini_marchesini import FornasiniMarchesini, state_matrices
from imgreal.models.separable import Separable

Complex = NDArray[Any]  # complex128


@dataclass(frozen=True, eq=False)
class Roesser:
    """H = C (z₁I ⊕ z₂I − A)⁻¹ B + D. ``order`` counts the horizontal (z₁, X) and the vertical (z₂, Y) states.

    ``delay``, where known, is how many pixels the filter moves features along Y and X, and ``pixel_size`` is that
    of the images that it was made for, in µm.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    order: tuple[int, int]
    delay: tuple[int, ...] | None = None
    pixel_size: tuple[float, float] | None = None

    kind: ClassVar[str] = "roesser"

    @property
    def parts(self) -> tuple[slice, slice]:
        """The horizontal and the vertical states."""
        return slice(0, self.order[0]), slice(self.order[0], sum(self.order))

    def dual(self) -> "Roesser":
        """The model of Hᵀ, whose controllability is this one's observability."""
        return replace(self, A=self.A.T, B=self.C.T, C=self.B.T, D=self.D.T)

    def swapped(self) -> "Roesser":
        """The model with z₁ and z₂ exchanged."""
        states = np.roll(np.arange(len(self.A)), -self.order[0])
        return Roesser(self.A[np.ix_(states, states)], self.B[states], self.C[:, states], self.D, self.order[::-1])

    def transformed(self, T: Matrix) -> "Roesser":
        """The same system in the states T⁻¹x, for a block-diagonal T."""
        return replace(self, A=np.linalg.solve(T, self.A @ T), B=np.linalg.solve(T, self.B), C=self.C @ T)

    def after(self, first: "Roesser") -> "Roesser":
        """The cascade H · first. In each direction this model's states come before the other's."""
        A = np.block([[self.A, self.B @ first.C], [np.zeros((len(first.A), len(self.A))), first.A]])
        B, C = np.vstack([self.B @ first.D, first.B]), np.hstack([self.C, self.D @ first.C])
        states = np.argsort(np.repeat([0, 1, 0, 1], [*self.order, *first.order]), kind="stable")
        order = (self.order[0] + first.order[0], self.order[1] + first.order[1])
        return Roesser(A[np.ix_(states, states)], B[states], C[:, states], self.D @ first.D, order)

    def vertical_systems(self, z1: Complex) -> tuple[Complex, Complex, Complex, Complex]:
        """For each z₁, the A, B, C and D of the 1-D system in z₂ that remains."""
        (h, v), system = self.parts, np.block([[self.A, self.B], [self.C, self.D]])
        inner = np.linalg.solve(z1[:, None, None] * np.eye(h.stop) - self.A[h, h], system[None, h, h.stop :])
        rest, n = system[h.stop :, h.stop :] + system[h.stop :, h] @ inner, v.stop - v.start
        return rest[:, :n, :n], rest[:, :n, n:], rest[:, n:, :n], rest[:, n:, n:]

    def frequency_response(self, vertical: Matrix, horizontal: Matrix) -> Complex:
        """At these angular frequencies; shape (vertical, horizontal, outputs, inputs)."""
        A, B, C, D = self.vertical_systems(np.exp(1j * np.asarray(horizontal)))
        return np.array(
            [C @ np.linalg.solve(z2 * np.eye(self.order[1]) - A, B) + D for z2 in np.exp(1j * np.asarray(vertical))]
        )

    def impulse_response(self, shape: tuple[int, ...]) -> Matrix:
        """Shape (rows, columns, outputs, inputs)."""
        return self.to_fornasini_marchesini().impulse_response(shape)

    def to_fornasini_marchesini(self) -> FornasiniMarchesini:
        horizontal = (np.arange(len(self.A)) < self.order[0])[:, None]
        return FornasiniMarchesini(
            self.A * horizontal, self.A * ~horizontal, self.B * horizontal, self.B * ~horizontal, self.C, self.D
        )

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return {key: np.asarray(value) for key, value in vars(self).items() if value is not None}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        matrices, order = state_matrices(arrays, ("A",), ("B",)), whole_numbers(arrays, "order")
        delay = whole_numbers(arrays, "delay") if "delay" in arrays else None
        if len(order) != 2 or sum(order) != len(matrices["A"]):
            raise ImgrealError(
                f"order must be two numbers, horizontal and vertical, that add up to {len(matrices['A'])}"
            )
        if delay is not None and len(delay) != 2:
            raise ImgrealError("delay must be two numbers, along Y and X")
        return cls(**matrices, order=(order[0], order[1]), delay=delay, pixel_size=pixel_size(arrays))


def pixel_size_of(model: Any) -> tuple[float, float] | None:
    """The pixels that a 2-D model was made for or from, in µm along Y and X, if it says."""
    if isinstance(model, Separable):
        sizes = model.voxel_size
        return (sizes["Y"], sizes["X"]) if {"Y", "X"} <= sizes.keys() else None
    return getattr(model, "pixel_size", None)


def as_roesser(model: Any) -> Roesser:
    """A Roesser model with the same impulse response; for a separable model, its image less the background."""
    if isinstance(model, Roesser):
        return model
    if isinstance(model, FornasiniMarchesini):
        A, B = np.block([[model.A1, model.A1], [model.A2, model.A2]]), np.vstack([model.B1, model.B2])
        return Roesser(A, B, np.hstack([model.C, model.C]), model.D, (len(model.A1), len(model.A1)))
    if isinstance(model, FIR):
        kernel, (n, m) = model.kernel, np.subtract(model.kernel.shape, 1).tolist()
        A = np.block([[np.eye(m, k=1), kernel[1:, 1:].T], [np.zeros((n, m)), np.eye(n, k=-1)]])
        B, C = np.vstack([kernel[:1, 1:].T, np.eye(n, 1)]), np.hstack([np.eye(1, m), kernel[1:, :1].T])
        return Roesser(A, B, C, kernel[:1, :1], (m, n), (n // 2, m // 2), model.pixel_size)
    if isinstance(model, Separable) and len(model.shape) == 2:
        first, second = (
            Roesser(
                A := each.A @ np.eye(each.order),
                each.B,
                each.C @ A,
                each.C @ each.B,
                (each.order, 0) if axis else (0, each.order),
            )
            for each, axis in zip(model.factors, model.axis_order, strict=True)
        )
        return replace(first.after(second), pixel_size=pixel_size_of(model))
    raise ImgrealError(
        f"this {model.kind} model is no 2-D filter; give a roesser, fornasini-marchesini, fir or 2-D separable one"
    )
