"""The Ho-Kalman/Kung model of an evenly sampled response, with a plateau if one of its poles stands for one."""

from dataclasses import replace

import numpy as np

from imgreal.errors import ImgrealError, ParameterError
from imgreal.linalg.hankel import BlockHankel
from imgreal.linalg.order import exact_order, hankel_spectrum
from imgreal.linalg.rank import numerical_rank
from imgreal.linalg.svd import Matrix
from imgreal.models.lti import LTI
from imgreal.realization.evidence import clearly_smaller
from imgreal.realization.output_error import ResponseFit, descend
from imgreal.realization.subspace import decompose

_MOST_REFINED = 1000  # entries of B and C
_FLAT = 0.5  # change of a mode's logarithm over the record, below which it may be a plateau
_QUICK_TURN = 0.25  # radians a sample
_RINGING_SHARE = 0.1  # of the variance
_PLATEAU_PRICE = 12.0  # χ²


def _active_length(terms: Matrix) -> int:
    """Twice the time that the response takes to sink into white noise or round-off. What follows only hides it."""
    flat = terms.reshape(len(terms), -1) / np.abs(terms).max()
    energy, tail = np.sum(flat**2, axis=1), flat[-len(flat) // 4 :]
    white = len(tail) >= 20 and all(
        abs(np.vdot(tail[lag:], tail[:-lag])) < 0.35 * np.vdot(tail, tail) for lag in range(1, 5)
    )
    level = max(2 * energy[-len(tail) :].mean() if white else 0, 1e-34)
    end = int(np.cumsum(energy[::-1] - level)[::-1].argmin())  # the tail that falls furthest short of the level
    return len(terms) if energy[end:].mean() > level or not end else max(2 * end, 60)


def output_noise(terms: Matrix) -> Matrix:
    """Each output's noise over the least of them, from the median of its spectrum, which a few modes hardly move."""
    taper = np.hanning(len(terms) + 2)[1:-1, None, None]
    spectra = np.abs(np.fft.rfft((terms - terms.mean(axis=0)) * taper, axis=0))
    noise = np.maximum(np.median(spectra, axis=(0, 2)), 1e-6 * spectra.max(axis=(0, 2)))
    noise[noise == 0] = noise.max() or 1
    return np.asarray(noise / noise.min())


class HankelFactors:
    """H = U Σ Vᵀ of the terms CB, CAB, …, each output divided by its ``noise``; computed once, truncated often."""

    def __init__(self, terms: Matrix, noise: Matrix, order: int | None, window: int | None, precision: float) -> None:
        self.terms, self.noise = terms, noise[:, None]
        terms = terms / self.noise
        if window is None:
            terms = terms[: max(_active_length(terms), 4 * (order or 0))]
        length, outputs, inputs = terms.shape
        self.rows = window or min(max(round(length * inputs / (inputs + outputs)), 1), length - 1)
        if not 0 < self.rows < length:
            raise ParameterError(
                f"a window of {window} is impossible with {length + 1} samples; give 1 to {length - 1}"
            )
        hankel = BlockHankel(terms, self.rows, length - self.rows)
        if order and order > min(hankel.shape):
            raise ParameterError(
                f"order {order} is impossible: the samples and the window allow {min(hankel.shape)}; lower it"
            )
        self.svd, self.spectrum = decompose(hankel, order, precision)
        if order is None and self.spectrum.kept < min(hankel.shape) < 60:
            # The largest matrix has one more column, and only it can show the drop after a short response's last state.
            wider = np.linalg.svd(BlockHankel(terms, self.rows, length - self.rows + 1).dense(), compute_uv=False)
            self.spectrum = hankel_spectrum(wider, len(wider), precision)
        self.exact_rank = exact_order(self.spectrum.values, precision)
        self.shifted = BlockHankel(terms[1:], self.rows, length - self.rows)

    def model(self, order: int) -> LTI:
        """With H̄ shifted by one sample: A = Σ^-½ Uᵀ H̄ V Σ^-½, and B and C from Σ^½ Vᵀ and U Σ^½."""
        svd, (outputs, inputs) = self.svd.truncated(min(order, numerical_rank(self.svd.values))), self.terms.shape[1:]
        if not len(svd.values):
            raise ImgrealError(
                "the response begins too late for the Hankel matrix to hold it; record more, or use --padded"
            )
        root = np.sqrt(svd.values)
        product = self.shifted.dense() @ svd.Vt.T if len(svd.U) < 300 else self.shifted.times(svd.Vt.T)
        A = svd.U.T @ product / root / root[:, None]
        B, C = root[:, None] * svd.Vt[:, :inputs], self.noise * svd.U[:outputs] * root
        return LTI(A, B, C, np.zeros((outputs, inputs)))


def rings(factors: HankelFactors) -> bool:
    """Whether a response plainly oscillates, by a peak in its spectrum or by the share of its quickly turning modes.

    Correlated noise can give a relaxation such modes too, but not far stronger than what they leave unexplained.
    """
    terms = factors.terms / factors.noise
    power = np.sum(np.abs(np.fft.rfft(terms, axis=0)[1:]) ** 2, axis=(1, 2))
    if power.max() > max(4 * power[:3].mean(), 100 * np.median(power)):
        return True
    model = factors.model(factors.spectrum.kept or 1)
    poles, residues = model.residues()
    turning = np.abs(np.angle(poles)) > _QUICK_TURN
    if not turning.any():
        return False
    steps = np.arange(min(len(terms), 1000))[:, None]
    waves = (poles[turning] / np.maximum(np.abs(poles[turning]), 1)) ** steps
    ringing = np.tensordot(waves, residues[turning] / factors.noise, 1).real
    with np.errstate(all="ignore"):
        misfit = np.sum((terms - model.markov_parameters(len(terms) + 1)[1:] / factors.noise) ** 2)
    return bool(np.sum(ringing**2) > max(_RINGING_SHARE * np.sum((terms - terms.mean(axis=0)) ** 2), 4 * misfit))


def _flattened(model: LTI, length: int) -> LTI | None:
    """The model with an offset in place of its flattest mode, if that is flat."""
    poles, right = np.linalg.eig(model.A)
    flattest = np.where(poles.imag == 0, np.abs(poles - 1), np.inf).argmin()
    if model.order < 2 or poles[flattest].imag or abs(poles[flattest] - 1) * length > _FLAT:
        return None
    left = np.linalg.svd(model.A - poles[flattest].real * np.eye(model.order))[0]
    rest, vector = left[:, :-1], right[:, flattest].real  # the other modes span ``rest``
    share = np.outer(vector, left[:, -1] @ model.B) / (left[:, -1] @ vector or 1)
    offset = (model.C @ share).mean(axis=1)
    return LTI(rest.T @ model.A @ rest, rest.T @ (model.B - share), model.C @ rest, model.D, offset=offset)


def _refined(factors: HankelFactors, model: LTI) -> tuple[LTI, Matrix]:
    """The model with the least output error nearby, and its errors (samples, channels) for data of size 1."""
    noise, fit = factors.noise, ResponseFit(factors.terms / factors.noise)
    model = model.with_outputs_times(1 / noise[:, 0])
    with np.errstate(all="ignore"):
        if model.B.size + model.C.size < _MOST_REFINED:
            model = descend(fit, model, dynamics=True)[0]
        errors = np.clip(np.nan_to_num((fit.data - fit.predict(model)) / np.abs(fit.data).max(), nan=1e9), -1e9, 1e9)
    return model.with_outputs_times(noise[:, 0]), errors.reshape(len(errors), -1)


def refined_model(factors: HankelFactors, order: int | None, plateau: bool | None) -> LTI:
    """Kung's model with its output error minimised. A plateau takes none of the ``order`` states."""
    most = factors.exact_rank or len(factors.svd.values)
    states = min(order or factors.spectrum.kept or 1, most)
    model, errors = _refined(factors, factors.model(states))
    if plateau is False:
        return model
    flat = _flattened(factors.model(min(states + 1, most)) if order else model, len(factors.terms))
    if plateau:
        return _refined(factors, flat or replace(model, offset=np.zeros(len(model.C))))[0]
    if flat is None:
        return model
    flat, flat_errors = _refined(factors, flat)
    if flat.order < model.order:
        return model if clearly_smaller(errors, flat_errors, _PLATEAU_PRICE) else flat
    return flat if clearly_smaller(flat_errors, errors, _PLATEAU_PRICE) else model
