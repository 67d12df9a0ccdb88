"""Between a sum of exponentials and a state-space model."""

from dataclasses import dataclass

import numpy as np

from imgreal.linalg.svd import Matrix
from imgreal.models.lti import LTI
from imgreal.realization.curves.exponentials import FASTEST, Curves, ExponentialFit, Form


@dataclass(frozen=True, eq=False)
class ScaledFit:
    """A fit to curves of size 1, and the ``scales`` (outputs) that give them their units back."""

    fit: ExponentialFit
    scales: Matrix


def as_curves(positions: Matrix, values: Matrix) -> tuple[Curves, Matrix]:
    """Values (samples, outputs), NaN where missing, as curves of size 1; and their scales."""
    known = np.nan_to_num(values).T
    scales = np.where(known.any(axis=1), np.abs(known).max(axis=1), 1)
    return Curves(positions, known / scales[:, None], np.isfinite(values).T.astype(float)), scales


def as_model(scaled: ScaledFit) -> LTI:
    """The block-diagonal model whose impulse response, with its offset, is the fitted curve at whole positions."""
    fit, scales = scaled.fit, scaled.scales
    A, B, C = np.zeros((fit.order, fit.order)), np.zeros((fit.order, 1)), np.zeros((len(scales), fit.order))
    seconds = scales[:, None] * fit.amplitudes * np.exp(fit.rates * (1 - fit.origin))  # the samples at position 1
    state = 0
    for pole, pair, amplitudes in zip(np.exp(fit.rates), fit.pairs, seconds.T, strict=True):
        A[state, state], B[state], C[:, state] = pole.real, 1, amplitudes.real
        if pair:
            A[state + 1, state], A[state : state + 2, state + 1] = pole.imag, (-pole.imag, pole.real)
            C[:, state + 1] = -amplitudes.imag
        state += 1 + pair
    D = scales * (fit.fitted[:, 0] - fit.plateau)
    return LTI(A, B, C, D[:, None], offset=scales * fit.plateau if fit.form.plateau else None)


def as_fit(model: LTI, response: Matrix) -> ScaledFit | None:
    """The exponentials with the poles of a model of an even response; None if a pole repeats or is zero."""
    poles = model.poles
    if (
        len(np.unique(poles)) < len(poles)
        or np.abs(poles).min() < np.exp(-FASTEST)
        or len(response) < 2 * len(poles) + 3
    ):
        return None
    curves, scales = as_curves(np.arange(len(response), dtype=float), response.reshape(len(response), -1))
    poles = poles[poles.imag >= 0]
    rates = np.log(np.abs(poles)) + 1j * np.abs(np.angle(poles))
    return ScaledFit(ExponentialFit(curves, Form(model.offset is not None, pulse=True, growth=True), rates), scales)
