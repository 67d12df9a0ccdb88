"""The separable state-space model of Ober, Lai, Lin and Ward."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from imgreal.errors import ImgrealError
from imgreal.linalg.svd import Matrix
from imgreal.machine import require_memory
from imgreal.models.arrays import Arrays, calibration, calibration_arrays, real_array, whole_numbers


@dataclass(frozen=True, eq=False)
class Factor:
    """The sequence of p×m matrices C Aᵏ B, k = 0, 1, …. ``A`` may be a SciPy sparse array."""

    A: Any
    B: Matrix
    C: Matrix

    @property
    def order(self) -> int:
        return len(self.B)

    def sequence(self, length: int) -> Matrix:
        """Shape (length, p, m)."""
        A, B, C = self.A, self.B, self.C
        if self.order > 500 and (not isinstance(A, np.ndarray) or np.count_nonzero(A) <= self.order):
            from scipy import sparse  # a shift realization, whose B or C is sparse too

            if np.count_nonzero(C) < np.count_nonzero(B):
                return self.transposed().sequence(length).swapaxes(1, 2)
            A, B, C = sparse.csr_array(A), sparse.csr_array(B), np.asfortranarray(C)
        elif len(C) < B.shape[1]:
            return self.transposed().sequence(length).swapaxes(1, 2)
        terms = np.empty((length, len(C), B.shape[1]))
        for k in range(length):
            terms[k], B = C @ B, A @ B
        return terms

    def transposed(self) -> "Factor":
        return Factor(self.A.T, self.C.T, self.B.T)

    def truncated(self, order: int) -> "Factor":
        return Factor(self.A[:order, :order], self.B[:order], self.C[:, :order])


@dataclass(frozen=True, eq=False)
class Separable:
    """``image[k₁, …, kₙ] = background + C₁A₁^k₁B₁ ⋯ CₙAₙ^kₙBₙ``, where factor i runs along axis ``axis_order[i]``.

    ``exact`` says that nothing was dropped, so that float32 would not do the image justice.
    """

    factors: tuple[Factor, ...]
    shape: tuple[int, ...]
    axis_order: tuple[int, ...]
    background: float = 0.0
    axes: str = ""
    voxel_size: Mapping[str, float] = field(default_factory=dict)
    exact: bool = False

    kind: ClassVar[str] = "separable"

    @property
    def ranks(self) -> tuple[int, ...]:
        return tuple(len(factor.C) for factor in self.factors[1:])

    @property
    def orders(self) -> tuple[int, ...]:
        return tuple(factor.order for factor in self.factors)

    def render(self) -> Matrix:
        """The image, from the A, B and C matrices."""
        require_memory(24 * math.prod(self.shape), f"an image of shape {self.shape}", "make the shape smaller")
        image = np.ones((1, 1))
        for factor, axis in zip(self.factors, self.axis_order, strict=True):
            terms = factor.sequence(self.shape[axis])
            image = np.tensordot(image, terms, (1, 1)).reshape(-1, terms.shape[2])
        image += self.background
        return image.reshape([self.shape[axis] for axis in self.axis_order]).transpose(np.argsort(self.axis_order))

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        arrays: dict[str, NDArray[Any]] = {}
        for number, factor in enumerate(self.factors, 1):
            A = factor.A
            if not isinstance(A, np.ndarray):
                require_memory(16 * factor.order**2, f"a model of order {factor.order}", "lower --ranks or --orders")
                A = A.toarray()
            arrays |= {f"A{number}": A, f"B{number}": factor.B, f"C{number}": factor.C}
        layout = {name: np.array(getattr(self, name)) for name in ("shape", "axis_order", "background", "exact")}
        return arrays | layout | calibration_arrays(self.axes, self.voxel_size)

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        shape = whole_numbers(arrays, "shape")
        axis_order = whole_numbers(arrays, "axis_order") if "axis_order" in arrays else tuple(range(len(shape)))
        if not shape or 0 in shape or sorted(axis_order) != list(range(len(shape))):
            raise ImgrealError("shape must be positive, and axis_order must name each of its axes once, from 0")
        factors, outputs = [], 1
        for number in range(1, len(shape) + 1):
            A, B, C = (np.atleast_2d(real_array(arrays, f"{name}{number}")) for name in "ABC")
            inputs = B.shape[-1] if number < len(shape) else 1
            if (A.shape, B.shape, C.shape) != ((len(A), len(A)), (len(A), inputs), (outputs, len(A))):
                shapes = f"A{number} {A.shape}, B{number} {B.shape} and C{number} {C.shape}"
                raise ImgrealError(f"{shapes} do not fit together or with their neighbours")
            factors.append(Factor(A, B, C))
            outputs = inputs
        background = real_array({"background": np.zeros(1), **arrays}, "background")
        if background.size != 1:
            raise ImgrealError("background must be one number")
        exact = bool(np.any(arrays.get("exact", False)))
        return cls(tuple(factors), shape, axis_order, background.item(), *calibration(arrays, len(shape)), exact)
