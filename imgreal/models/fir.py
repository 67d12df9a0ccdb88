"""A 2-D filter with a finite impulse response."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from imgreal.errors import ImgrealError
from imgreal.linalg.svd import Matrix
from imgreal.models.arrays import Arrays, pixel_size, real_array


@dataclass(frozen=True, eq=False)
class FIR:
    """``kernel[l, k]`` multiplies z₂⁻ˡ z₁⁻ᵏ: its rows run along Y, like an image's.

    ``pixel_size``, where known, is that of the images that the filter was made for, in µm along Y and X.
    """

    kernel: Matrix
    pixel_size: tuple[float, float] | None = None

    kind: ClassVar[str] = "fir"

    def impulse_response(self, shape: tuple[int, ...]) -> Matrix:
        """Shape (rows, columns, 1, 1)."""
        return np.pad(self.kernel, [(0, length) for length in shape])[: shape[0], : shape[1], None, None]

    def frequency_response(self, vertical: Matrix, horizontal: Matrix) -> NDArray[Any]:
        down, across = (
            np.exp(-1j * np.outer(w, np.arange(n)))
            for w, n in zip((vertical, horizontal), self.kernel.shape, strict=True)
        )
        return (down @ self.kernel @ across.T)[..., None, None]

    def sections(self) -> tuple[Matrix, Matrix]:
        """The parallel LU form L @ U: each column of L is a filter along Y, followed by that row of U along X."""
        rest, columns, rows = self.kernel.copy(), [], []
        while abs(rest).max() > 1e-11 * abs(self.kernel).max():
            row, column = np.unravel_index(abs(rest).argmax(), rest.shape)
            columns.append(rest[:, column] / rest[row, column])
            rows.append(rest[row].copy())
            rest -= np.outer(columns[-1], rows[-1])
        return np.reshape(columns, (-1, len(rest))).T, np.reshape(rows, (-1, rest.shape[1]))

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        arrays = dict(zip(("kernel", "L", "U"), (self.kernel, *self.sections()), strict=True))
        return arrays | {"pixel_size": np.array(self.pixel_size)} if self.pixel_size else arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        kernel = np.atleast_2d(real_array(arrays, "kernel"))
        if kernel.ndim != 2 or not kernel.size:
            raise ImgrealError(f"kernel has shape {kernel.shape}; give a matrix")
        return cls(kernel, pixel_size(arrays))
