"""The model of a record without dead time, and its order."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from imgreal.errors import ImgrealError, ParameterError
from imgreal.linalg.rank import Spectrum
from imgreal.linalg.svd import Matrix
from imgreal.models.lti import LTI
from imgreal.realization.evidence import clearly_smaller, is_white
from imgreal.realization.output_error import RecordFit, descend
from imgreal.realization.records.subspaces import (
    excited_projection,
    observability,
    observability_from_outputs,
    shift_of,
    shift_of_data,
)
from imgreal.realization.sampling import resampled

EXCITE = "drive every input with its own noise, random steps or sweep"
PRICE = 5.0  # χ² for a parameter
_SHORT_RECORD = 10_000  # samples; in a longer one the singular values alone tell the order
_LOOK_AHEAD = 2  # orders beyond the best so far, since a pair needs two


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model, its simulation of the record, and the record less that."""

    model: LTI
    predicted: Matrix
    errors: Matrix

    @property
    def cost(self) -> float:
        return float(np.log(np.nanmean(self.errors**2, axis=0) + 1e-30).sum())

    @property
    def grows(self) -> bool:
        return bool(np.abs(np.linalg.eigvals(self.model.A)).max() > 1)

    def beats(self, other: "Candidate") -> bool:
        """By far more than the added states, or a pole outside the unit circle, gain on noise."""
        states = self.model.order - other.model.order + (self.grows and not other.grows)
        return clearly_smaller(self.errors, other.errors, PRICE * (states * (sum(self.model.D.shape) + 1) + 2))


@dataclass(frozen=True)
class Rounding:
    """The relative precision of the inputs, and of inputs and outputs together."""

    inputs: float
    record: float


def _bounded(A: Matrix, samples: int) -> Matrix:
    """Mirror into the unit circle the poles whose growth over the record no data could show."""
    poles, vectors = np.linalg.eig(A)
    wild = np.abs(poles) > math.exp(30 / samples)
    poles[wild] = 1 / poles[wild].conj()
    return (vectors * poles @ np.linalg.pinv(vectors)).real if wild.any() else A


def _with_gains(fit: RecordFit, A: Matrix, C: Matrix) -> tuple[LTI, Matrix]:
    """B, D and x0 by least squares, and an offset if the outputs clearly have one."""
    inputs = fit.inputs.shape[1]
    blank = LTI(A, np.zeros((len(A), inputs)), C, np.zeros((len(C), inputs)), np.zeros(len(A)))
    model, predicted = descend(fit, blank, dynamics=False, predicted=np.zeros_like(fit.data))
    errors = np.mean(fit.errors(predicted) ** 2, axis=0)
    centred = (
        np.abs(fit.inputs.mean(axis=0)).max() < 0.3 and (fit.errors(predicted).mean(axis=0) ** 2 < 0.1 * errors).all()
    )
    if errors.max() < 1e-20 or centred:
        return model, predicted
    shifted, closer = descend(fit, replace(model, offset=np.zeros(len(C))), dynamics=False, predicted=predicted)
    return (shifted, closer) if (np.mean(fit.errors(closer) ** 2, axis=0) < 0.9 * errors).any() else (model, predicted)


def _window(samples: int, inputs: int, outputs: int, order: int | None, window: int | None) -> int:
    longest = (samples - 1) // (2 + 2 * inputs + 2 * outputs)
    needed = max(math.ceil((order or 1) / outputs) + 1, math.ceil((order or 1) / inputs))
    if longest < needed:
        raise ImgrealError(f"{samples} samples are too few for order {order or 1}; record more, or lower --order")
    if window is not None and not needed <= window <= longest:
        raise ParameterError(f"a window of {window} is impossible here; give {needed} to {longest}")
    usual = max(20 if min(inputs, outputs) > 1 else 30, 2 * needed)
    return window or min(usual, max(needed, longest // 2, min(longest, 10)))


class Identification:
    """Models of any order for inputs (samples, m) and outputs (samples, p) of size 1; an output may be NaN."""

    def __init__(self, u: Matrix, y: Matrix, rounding: Rounding, order: int | None, window: int | None) -> None:
        (samples, m), p = u.shape, y.shape[1]
        self.fit, self.window = RecordFit(u, y), _window(samples, m, p, order, window)
        self.filled = y if np.isfinite(y).all() else resampled(np.arange(samples), y, np.arange(samples))
        projection = excited_projection(u, self.filled, self.window, max(1e-11, rounding.inputs))
        if projection is None:
            raise ImgrealError(
                f"the input does not excite the system: it is constant, a sine, or a copy of another; {EXCITE}"
            )
        self.basis, self.spectrum, exact = observability(projection, rounding.record)
        self.excited = projection.window
        self.exact = exact and self.spectrum.kept < min((self.excited - 1) * p + 1, self.excited * m)
        self.most = min((self.window - 1) * p, self.window * m)
        self.candidates: dict[int, Candidate] = {}

    @cached_property
    def _second_basis(self) -> Matrix:
        return observability_from_outputs(self.fit.inputs, self.filled, self.window)

    def _candidate(self, A: Matrix, C: Matrix, refine: bool) -> Candidate:
        model, predicted = _with_gains(self.fit, _bounded(A, len(self.filled)), C)
        if refine:
            model, predicted = descend(self.fit, model, dynamics=True, predicted=predicted)
        return self._assessed(model, predicted)

    def _assessed(self, model: LTI, predicted: Matrix) -> Candidate:
        return Candidate(model, predicted, self.fit.data - np.clip(np.nan_to_num(predicted, nan=1e9), -1e9, 1e9))

    def of_order(self, order: int) -> Candidate:
        """Refined from the paper's subspace and, unless that leaves only white noise, from the second one too."""
        if order not in self.candidates:
            outputs, found = self.filled.shape[1], []
            if order <= min(self.basis.shape[1], len(self.basis) - outputs):
                found.append(self._candidate(*shift_of(self.basis[:, :order], outputs), refine=True))
            long_and_clear = len(self.filled) > _SHORT_RECORD and order <= self.spectrum.kept
            if not found or not (self.exact or long_and_clear or is_white(found[0].errors)):
                found.append(self._candidate(*shift_of(self._second_basis[:, :order], outputs), refine=True))
            found.sort(key=lambda each: (each.grows, each.cost))
            self.candidates[order] = found[-1] if found[-1].beats(found[0]) else found[0]
        return self.candidates[order]

    def unrefined(self, order: int) -> Candidate:
        """The paper's estimate."""
        return self._candidate(*shift_of_data(self.fit.inputs, self.filled, self.window, order), refine=False)

    def _hardly(self, states: int) -> float:
        """The rise in cost that so many fewer states explain, even in white noise."""
        samples, outputs = self.filled.shape
        return PRICE * (states * (self.fit.inputs.shape[1] + outputs + 1) + 2) / samples

    def best(self) -> Candidate:
        """From the singular values' order on: up while the output error clearly falls, and down while it hardly rises.

        In a short record a slow mode can hide below the noise floor and still leave a plain error in the simulation.
        """
        best = self.of_order(min(self.spectrum.kept or 1, self.most))
        if self.exact or (len(self.filled) > _SHORT_RECORD and self.spectrum.kept):
            return best
        first = order = best.model.order
        while order < min(best.model.order + _LOOK_AHEAD, self.most):
            order += 1
            if self.of_order(order).beats(best):
                best = self.of_order(order)
        order = first
        while best.model.order <= first and order > max(best.model.order - _LOOK_AHEAD, 1):
            order -= 1
            if self.of_order(order).cost - self.of_order(first).cost < self._hardly(first - order):
                best = self.of_order(order)
        return best

    def has_dynamics(self, candidate: Candidate) -> bool:
        """Whether earlier inputs explain anything that the present ones and a constant do not."""
        if self.exact or self.spectrum.kept:
            return bool(self.spectrum.kept)
        terms = np.column_stack([self.fit.inputs, np.ones(len(self.filled))])
        errors = self.fit.data - terms @ np.linalg.lstsq(terms, self.filled)[0]
        return clearly_smaller(candidate.errors, errors, PRICE * (candidate.model.B.size + candidate.model.C.size + 2))

    def spectrum_for(self, candidate: Candidate) -> Spectrum:
        return replace(self.spectrum, kept=candidate.model.order)
