"""The second Fornasini-Marchesini model of a 2-D system."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from imgreal.errors import ImgrealError
from imgreal.linalg.svd import Matrix
from imgreal.machine import require_memory
from imgreal.models.arrays import Arrays, real_array


def state_matrices(arrays: Arrays, squares: tuple[str, ...], inputs: tuple[str, ...]) -> dict[str, Matrix]:
    """Those matrices, C and D, checked against each other. A plain list is a column of B or a row of C."""
    found = {key: np.atleast_2d(real_array(arrays, key)) for key in (*squares, *inputs, "C")}
    states = len(found[squares[0]])
    found |= {key: found[key].T for key in inputs if found[key].shape == (1, states)}
    sides = (len(found["C"]), found[inputs[0]].shape[-1])
    found["D"] = np.atleast_2d(real_array(arrays, "D")) if "D" in arrays else np.zeros(sides)
    if found["D"].size == sides[0] * sides[1] and 1 in sides:
        found["D"] = found["D"].reshape(sides)
    shapes = dict.fromkeys(squares, (states, states)) | dict.fromkeys(inputs, (states, sides[1]))
    for key, shape in (shapes | {"C": (sides[0], states), "D": sides}).items():
        if found[key].shape != shape:
            raise ImgrealError(f"{key} has shape {found[key].shape}, but the other matrices need {shape}")
    return found


@dataclass(frozen=True, eq=False)
class FornasiniMarchesini:
    """x[k, l] = A1 x[k−1, l] + A2 x[k, l−1] + B1 u[k−1, l] + B2 u[k, l−1] and y = C x + D u; k is X and l is Y."""

    A1: Matrix
    A2: Matrix
    B1: Matrix
    B2: Matrix
    C: Matrix
    D: Matrix

    kind: ClassVar[str] = "fornasini-marchesini"

    def impulse_response(self, shape: tuple[int, ...]) -> Matrix:
        """Shape (rows, columns, outputs, inputs), one antidiagonal at a time."""
        rows, columns = shape
        require_memory(8 * rows * columns * self.D.size, "this impulse response", "make the shape smaller")
        response = np.zeros((rows, columns, *self.D.shape))
        response[0, 0] = self.D
        states = np.zeros((self.B1.shape[1], rows + 1, len(self.B1)))  # input, row, state
        states[:, 0], states[:, 1] = self.B1.T, self.B2.T
        for diagonal in range(1, rows + columns - 1):
            row = np.arange(max(0, diagonal - columns + 1), min(diagonal + 1, rows))
            response[row, diagonal - row] = (states[:, row] @ self.C.T).transpose(1, 2, 0)
            from_above = states[:, :-1] @ self.A2.T
            states = states @ self.A1.T
            states[:, 1:] += from_above
        return response

    def frequency_response(self, vertical: Matrix, horizontal: Matrix) -> NDArray[np.complex128]:
        """At these angular frequencies; shape (vertical, horizontal, outputs, inputs)."""
        first, identity = np.exp(-1j * np.asarray(horizontal))[:, None, None], np.eye(len(self.A1))
        solves = (
            np.linalg.solve(identity - first * self.A1 - second * self.A2, first * self.B1 + second * self.B2)
            for second in np.exp(-1j * np.asarray(vertical))
        )
        return np.array([self.C @ states + self.D for states in solves])

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return dict(vars(self))

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        return cls(**state_matrices(arrays, ("A1", "A2"), ("B1", "B2")))
