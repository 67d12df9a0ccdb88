"""Linear time-invariant systems."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from imgreal.errors import ImgrealError
from imgreal.linalg.joint import joint_eigenvalues
from imgreal.linalg.recursion import powers, states
from imgreal.linalg.svd import Matrix
from imgreal.machine import require_memory
from imgreal.models.arrays import Arrays, real_array, whole_numbers

SLAB = 8192  # samples that are worked on at a time


@dataclass(frozen=True, eq=False)
class LTI:
    """``x[k+1] = A x[k] + B u[k]`` and ``y[k] = C x[k] + D u[k] + offset``, from the state ``x0``.

    ``shape`` and ``time_axis`` are the layout of the impulse response that the model came from, if any;
    ``interval`` is the time between samples; the names are those of a table's columns.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    x0: Matrix | None = None
    offset: Matrix | None = None
    shape: tuple[int, ...] = ()
    time_axis: int = 0
    interval: float | None = None
    input_names: tuple[str, ...] = ()
    output_names: tuple[str, ...] = ()

    kind: ClassVar[str] = "lti"

    @property
    def order(self) -> int:
        return len(self.A)

    @property
    def poles(self) -> np.ndarray:
        """The eigenvalues of A, the slowest first."""
        poles = joint_eigenvalues(self.A[None]).values[:, 0]
        return poles[np.lexsort((-poles.imag, -np.abs(poles).round(12)))]

    def impulse_response(self, length: int) -> Matrix:
        """D, CB, CAB, …; shape (length, outputs, inputs)."""
        terms = powers(self.A, length - 1, self.C).reshape(-1, self.order) @ self.B
        return np.concatenate([self.D[None], terms.reshape(-1, *self.D.shape)])

    def render(self, length: int | None = None) -> Matrix:
        """The impulse response, laid out as the data was. Without data it has 100 samples."""
        shape = list(self.shape or (100, *self.D.shape))
        length = length or shape[self.time_axis]
        require_memory(16 * length * (self.C.size + self.D.size), f"a response of {length} samples", "shorten it")
        del shape[self.time_axis]
        return np.moveaxis(self.impulse_response(length).reshape(length, *shape), 0, self.time_axis)

    def simulate(self, inputs: ArrayLike) -> Matrix:
        """The outputs (samples, p) for inputs (samples, m), from ``x0``."""
        drive = np.asarray(inputs, dtype=float)
        drive = drive[:, None] if drive.ndim == 1 else drive
        if drive.ndim != 2 or drive.shape[1] != self.B.shape[1]:
            raise ImgrealError(
                f"the model takes {self.B.shape[1]} input(s), not shape {drive.shape}; give a column for each"
            )
        outputs = drive @ self.D.T + (0 if self.offset is None else self.offset)
        state = np.zeros(self.order) if self.x0 is None else self.x0
        for start in range(0, len(drive), SLAB):
            path = states(self.A, self.B, drive[start : start + SLAB], state)
            outputs[start : start + SLAB] += path[:-1] @ self.C.T
            state = path[-1]
        return outputs

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        arrays = {name: np.array(value) for name, value in vars(self).items() if value is not None}
        return {name: value for name, value in arrays.items() if value.size and (self.shape or name != "time_axis")}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        A, B, C = (np.atleast_2d(real_array(arrays, name)) for name in "ABC")
        B = B.T if np.ndim(arrays["B"]) == 1 and len(A) > 1 else B
        order, outputs, inputs = len(A), len(C), B.shape[-1]
        if not A.size or (A.shape, B.shape, C.shape) != ((order, order), (order, inputs), (outputs, order)):
            raise ImgrealError(f"A {A.shape}, B {B.shape} and C {C.shape} do not fit together; correct them")

        def optional(name: str, *shape: int) -> Any:
            if name not in arrays:
                return None
            values = real_array(arrays, name)
            if values.squeeze().shape != tuple(length for length in shape if length > 1):
                raise ImgrealError(f"{name} has shape {values.shape} and must have {shape}; correct it")
            return values.reshape(shape)

        D, interval = optional("D", outputs, inputs), optional("interval")
        shape = whole_numbers(arrays, "shape") if "shape" in arrays else ()
        axis = sum(whole_numbers(arrays, "time_axis")) if shape and "time_axis" in arrays else 0
        if shape and (0 in shape or axis >= len(shape) or math.prod(shape) != shape[axis] * outputs * inputs):
            raise ImgrealError(f"shape {shape} does not fit {outputs} output(s) and {inputs} input(s); correct it")
        names = [
            tuple(str(name).strip() for name in np.ravel(arrays.get(key, ())))
            for key in ("input_names", "output_names")
        ]
        if len(names[0]) not in (0, inputs) or len(names[1]) not in (0, outputs):
            raise ImgrealError("input_names and output_names must name every input and output; correct them")
        D = np.zeros((outputs, inputs)) if D is None else D
        seconds = float(interval) if interval is not None and interval > 0 else None
        return cls(A, B, C, D, optional("x0", order), optional("offset", outputs), shape, axis, seconds, *names)
