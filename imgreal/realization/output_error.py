"""Least squares on the difference between a record and a model's simulation of it.

With A and C fixed, the output is linear in x0, B and D. A small change of A and C is the same as feeding the output
back as one more input, A → A + K C and C → C + M C, so that the same regression is a Gauss-Newton step.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from imgreal.linalg.recursion import powers, states
from imgreal.linalg.svd import Matrix
from imgreal.models.lti import LTI, SLAB

_MOST_STEPS = 30


def _regressors(A: Matrix, C: Matrix, drives: Matrix) -> Iterator[Matrix]:
    """Slab by slab, the derivatives (1 + drives, outputs, samples, n) of the outputs by x0 and by each column of B."""
    state, free = np.zeros((drives.shape[1], *C.shape)), C
    for start in range(0, len(drives), SLAB):
        slab = drives[start : start + SLAB]
        forced = states(A.T, C[:, :, None], slab.T[:, None, :, None], state)
        unforced = powers(A, len(slab) + 1, free)
        state, free = forced[:, :, -1], unforced[-1] * (np.abs(unforced[-1]) > 1e-100 * np.abs(C).max())
        yield np.concatenate([unforced[None, :-1].swapaxes(1, 2), forced[:, :, :-1]])


def _normal_matrix(A: Matrix, C: Matrix, drives: Matrix, direct: Matrix, target: Matrix, weights: Matrix) -> Matrix:
    """Φᵀ Φ, where Φ has columns for x0, each column of B, each row of the ``direct`` terms' D, and the target.

    A row whose target is NaN is left out.
    """
    dynamic, width = len(A) * (1 + drives.shape[1]), direct.shape[1]
    normal = np.zeros((dynamic + len(C) * width + 1,) * 2)
    for number, slab in enumerate(_regressors(A, C, drives)):
        samples = slice(number * SLAB, (number + 1) * SLAB)
        for output, weight in enumerate(weights):
            rows = np.hstack([*slab[:, output], direct[samples], target[samples, output, None]])
            rows[np.isnan(rows[:, -1])] = 0
            places = np.r_[:dynamic, dynamic + output * width : dynamic + (output + 1) * width, -1]
            normal[places[:, None], places] += weight**2 * (rows.T @ rows)
    return normal


def _solve(normal: Matrix, damping: float) -> tuple[Matrix, float]:
    """The solution of least scaled norm, and the fall in the squared error that it promises."""
    scales = np.sqrt(normal.diagonal()[:-1])
    scales[scales == 0] = 1
    values, vectors = np.linalg.eigh(normal[:-1, :-1] / scales / scales[:, None])
    right = vectors.T @ (normal[:-1, -1] / scales)
    solution = right / np.where(values > 1e-14 * values[-1], values + damping, np.inf)
    return vectors @ solution / scales, float(solution @ right)


class RecordFit:
    """Fits to inputs (samples, m) and outputs (samples, p), NaN where missing; and the model's ``offset``, if any."""

    def __init__(self, inputs: Matrix, outputs: Matrix) -> None:
        self.inputs, self.data, self.missing = inputs, outputs, np.isnan(outputs)

    def errors(self, predicted: Matrix) -> Matrix:
        return np.where(self.missing, 0, self.data - predicted)

    def predict(self, model: LTI) -> Matrix:
        return model.simulate(self.inputs)

    def normal(self, model: LTI, predicted: Matrix, weights: Matrix, dynamics: bool) -> Matrix:
        centred = predicted - (0 if model.offset is None else model.offset)
        drives = np.hstack([self.inputs, centred]) if dynamics else self.inputs
        direct = drives if model.offset is None else np.column_stack([drives, np.ones(len(drives))])
        return _normal_matrix(model.A, model.C, drives, direct, self.data - predicted, weights)

    def moved(self, model: LTI, step: Matrix, dynamics: bool) -> LTI:
        (outputs, inputs), order = model.D.shape, model.order
        drives = inputs + outputs if dynamics else inputs
        x0, B, D = np.split(step, [order, order * (1 + drives)])
        B, D = B.reshape(drives, order).T, D.reshape(outputs, -1)
        offset = None if model.offset is None else model.offset + D[:, -1]
        change = {"x0": x0 + model.x0, "B": model.B + B[:, :inputs], "D": model.D + D[:, :inputs]}
        if dynamics:
            K, M = B[:, inputs:], D[:, inputs:drives]
            change |= {"A": model.A + K @ model.C, "C": model.C + M @ model.C}
            change |= {"B": change["B"] + K @ model.D, "D": change["D"] + M @ model.D}
        return replace(model, offset=offset, **change)  # type: ignore[arg-type]


class ResponseFit:
    """Fits to the terms C Aᵏ B (samples, p, m): for each input, a free run from its column of B.

    A model's ``offset`` is fitted if it has one.
    """

    def __init__(self, terms: Matrix) -> None:
        self.data = terms

    def predict(self, model: LTI) -> Matrix:
        terms = model.markov_parameters(len(self.data) + 1)[1:]
        return terms if model.offset is None else terms + model.offset[:, None]

    def errors(self, predicted: Matrix) -> Matrix:
        return self.data - predicted

    def normal(self, model: LTI, predicted: Matrix, weights: Matrix, dynamics: bool) -> Matrix:
        (outputs, inputs), order = model.D.shape, model.order
        constants = np.ones((len(predicted), int(model.offset is not None)))
        normal = np.zeros((order * inputs + (order + outputs + constants.shape[1]) * outputs + 1,) * 2)
        for column in range(inputs):
            run = predicted[:, :, column] - (0 if model.offset is None else model.offset)
            places = np.r_[column * order : (column + 1) * order, inputs * order : len(normal)]
            normal[places[:, None], places] += _normal_matrix(
                model.A, model.C, run, np.hstack([run, constants]), self.errors(predicted)[:, :, column], weights
            )
        return normal

    def moved(self, model: LTI, step: Matrix, dynamics: bool) -> LTI:
        B, K, M = np.split(step, [model.B.size, model.B.size + model.C.size])
        M = M.reshape(len(model.C), -1)
        A, C = model.A + K.reshape(model.C.shape).T @ model.C, model.C + M[:, : len(M)] @ model.C
        offset = None if model.offset is None else model.offset + M[:, -1]
        return replace(model, A=A, B=model.B + B.reshape(-1, model.order).T, C=C, offset=offset)


def descend(
    fit: RecordFit | ResponseFit, model: LTI, *, dynamics: bool, predicted: Matrix | None = None
) -> tuple[LTI, Matrix]:
    """Lower the output error until a step gains less than noise could; also returns the model's prediction.

    Without ``dynamics`` A and C stay, and a second step only removes the round-off of the normal equations.
    Each output is weighted by its own error.
    """
    others = tuple(axis for axis in range(fit.data.ndim) if axis != 1)
    least = 1e-30 * np.nanmean(fit.data**2)

    def variances(prediction: Matrix) -> Matrix:
        return np.mean(fit.errors(prediction) ** 2, axis=others) + least

    with np.errstate(all="ignore"):
        predicted = fit.predict(model) if predicted is None else predicted
        errors = variances(predicted)
        for _ in range(_MOST_STEPS if dynamics else 3):
            if errors.max() < 1e4 * least:
                break
            weights = np.maximum(errors, 1e-4 * errors.max()) ** -0.5
            normal = fit.normal(model, predicted, weights, dynamics)
            if not np.isfinite(normal).all():
                break
            for damping in (0, 1e-6, 1e-3, 1e-1, 10):
                step, promised = _solve(normal, damping)
                trial = fit.moved(model, step, dynamics)
                prediction = fit.predict(trial)
                gain = (errors - variances(prediction)) @ weights**2 * fit.data.size / len(errors)
                if gain > 0 or promised < 1:
                    break
            if not gain > 0:
                break
            model, predicted, errors = trial, prediction, variances(prediction)
            # A step that did what it promised has reached the bottom of a quadratic bowl.
            if gain < 1 or (abs(gain - promised) < max(1, 0.02 * gain * dynamics) and gain < 0.2 * fit.data.size):
                break
            if not dynamics and errors.min() > 1e18 * least:
                break
    return model, predicted
