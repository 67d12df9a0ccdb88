"""Linear time-invariant systems."""

import math
from dataclasses import dataclass, replace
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
    ``interval`` is the time between samples; the names are those of a table's columns. If that response was
    not sampled evenly, ``positions`` holds its samples' times in intervals since the first. ``delay`` is each input's
    dead time in samples: the last states of the model only hand the inputs on, one for each of these samples.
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
    positions: Matrix | None = None
    delay: tuple[int, ...] = ()

    kind: ClassVar[str] = "lti"

    @property
    def order(self) -> int:
        return len(self.A)

    @property
    def poles(self) -> np.ndarray:
        """The eigenvalues of A, the slowest first."""
        poles = np.r_[joint_eigenvalues(self.without_delay().A[None]).values[:, 0], np.zeros(sum(self.delay))]
        return poles[np.lexsort((-poles.imag, -np.abs(poles).round(12)))]

    def without_delay(self) -> "LTI":
        """The model of what follows the dead time."""
        if not any(self.delay):
            return self
        own = self.order - sum(self.delay)
        B, D = self.B[:own].copy(), self.D.copy()
        for each in np.flatnonzero(self.delay):
            oldest = own + sum(self.delay[:each])
            gain = self.B[oldest + self.delay[each] - 1, each]
            B[:, each], D[:, each] = gain * self.A[:own, oldest], gain * self.C[:, oldest]
        return replace(self, A=self.A[:own, :own], B=B, C=self.C[:, :own], D=D, x0=None, delay=())

    def with_outputs_times(self, gains: Matrix) -> "LTI":
        offset = None if self.offset is None else gains * self.offset
        return replace(self, C=gains[:, None] * self.C, D=gains[:, None] * self.D, offset=offset)

    def markov_parameters(self, length: int) -> Matrix:
        """D, CB, CAB, …; shape (length, outputs, inputs)."""
        terms = powers(self.A, length - 1, self.C).reshape(-1, self.order) @ self.B
        return np.concatenate([self.D[None], terms.reshape(-1, *self.D.shape)])

    def residues(self) -> tuple[np.ndarray, np.ndarray]:
        """Poles λ and matrices R (states, outputs, inputs) with C Aᵏ B = Σ R λᵏ, if no pole repeats."""
        poles, vectors = (each.astype(complex) for each in np.linalg.eig(self.A))
        return poles, (self.C @ vectors).T[:, :, None] * (np.linalg.pinv(vectors) @ self.B)[:, None]

    def _on_plateau(self, terms: Matrix) -> Matrix:
        return terms + self.offset[:, None] if self.shape and self.offset is not None else terms

    def impulse_response(self, length: int) -> Matrix:
        """The Markov parameters, and on its plateau ``offset`` if the model came from a response with one."""
        return self._on_plateau(self.markov_parameters(length))

    def _response_at(self, positions: Matrix) -> Matrix:
        poles, residues = self.residues()
        terms = np.tensordot(poles ** (positions[1:, None] - 1), residues, 1).real
        return self._on_plateau(np.concatenate([self.D[None], terms]))

    def render(self, length: int | None = None) -> Matrix:
        """The impulse response, laid out as the data was and at its times, or for ``length`` even steps.

        Without data it has 100 samples.
        """
        shape = list(self.shape or (100, *self.D.shape))
        positions = None if length else self.positions
        length = length or shape[self.time_axis]
        require_memory(16 * length * (self.C.size + self.D.size), f"a response of {length} samples", "shorten it")
        del shape[self.time_axis]
        terms = self.impulse_response(length) if positions is None else self._response_at(positions)
        return np.moveaxis(terms.reshape(length, *shape), 0, self.time_axis)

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
        delay = whole_numbers(arrays, "delay") if "delay" in arrays else ()
        if len(delay) not in (0, inputs) or sum(delay) >= order:
            raise ImgrealError("delay must count, for each input, the last states that only hand it on; correct it")
        x0, offset = optional("x0", order), optional("offset", outputs)
        positions = optional("positions", shape[axis]) if shape else None
        return cls(A, B, C, D, x0, offset, shape, axis, seconds, names[0], names[1], positions, delay)
