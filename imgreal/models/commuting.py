"""Commuting state-space models of arrays with any number of axes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from imgreal.errors import ImgrealError
from imgreal.linalg.joint import commutator_size
from imgreal.linalg.recursion import powers
from imgreal.linalg.svd import Matrix
from imgreal.machine import require_memory
from imgreal.models.arrays import Arrays, calibration, calibration_arrays, real_array, whole_numbers


@dataclass(frozen=True, eq=False)
class Commuting:
    """``y[k₁, …, k_d] = C A₁^k₁ ⋯ A_d^k_d x0`` on a grid of ``shape``; ``A`` is (d, n, n) and ``C`` (q, n).

    Several outputs lie along a last axis. ``axes`` names the axes of the rendered array, with C for the outputs.
    """

    A: Matrix
    C: Matrix
    x0: Matrix
    shape: tuple[int, ...]
    axes: str = ""
    voxel_size: Mapping[str, float] = field(default_factory=dict)

    kind: ClassVar[str] = "commuting"
    _families: ClassVar[str] = "A"

    @property
    def order(self) -> int:
        return len(self.x0)

    def evolution(self, axis: int) -> Matrix:
        """The matrix that takes ``x0`` to each sample of an axis; shape (samples, n, n)."""
        return powers(self.A[axis], self.shape[axis])

    def render(self) -> Matrix:
        """The array, of ``shape``, or of (*shape, q) for several outputs."""
        size = math.prod(self.shape[1:]) * (self.shape[0] * len(self.C) + self.order) + max(self.shape) * self.order**2
        require_memory(24 * size, f"an array of shape {self.shape}", "make the shape smaller")
        states = self.x0[None]
        for axis in range(len(self.shape) - 1, 0, -1):
            states = (states @ self.evolution(axis).swapaxes(1, 2)).reshape(-1, self.order)
        rows = (self.C @ self.evolution(0)).reshape(-1, self.order)
        array = np.moveaxis((rows @ states.T).reshape(self.shape[0], len(self.C), *self.shape[1:]), 1, -1)
        return array if len(self.C) > 1 else array[..., 0]

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        arrays = {name: np.array(getattr(self, name)) for name in (*self._families, "C", "x0", "shape")}
        return arrays | calibration_arrays(self.axes, self.voxel_size)

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        shape, x0 = whole_numbers(arrays, "shape"), real_array(arrays, "x0").ravel()
        C, wanted = np.atleast_2d(real_array(arrays, "C")), (len(shape), len(x0), len(x0))
        if 0 in (*shape, *wanted, C.size) or C.shape[1:] != x0.shape:
            raise ImgrealError("shape must be positive, and C must have a column for each entry of x0; correct them")
        families: dict[str, Any] = {name: real_array(arrays, name) for name in cls._families}
        for name, family in families.items():
            if family.squeeze().shape != tuple(length for length in wanted if length > 1):
                raise ImgrealError(f"{name} has shape {family.shape} and must have {wanted}, one matrix for each axis")
            families[name] = family.reshape(wanted)
        if commutator_size(np.concatenate(list(families.values()))) > 1e-3:
            raise ImgrealError(f"the matrices in {' and '.join(families)} do not commute; correct them")
        axes, voxel_size = calibration(arrays, len(shape) + (len(C) > 1))
        return cls(C=C, x0=x0, shape=shape, axes=axes, voxel_size=voxel_size, **families)
