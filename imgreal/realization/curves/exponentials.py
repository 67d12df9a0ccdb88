"""Least squares for y(t) = plateau + Σ Re(aₖ exp(sₖ t)), by Golub and Pereyra's variable projection.

Time is in steps, so a rate s is the logarithm of a pole. One rate stands for a conjugate pair of poles, unless its
imaginary part is 0 or π. All outputs share the rates, and each has its own amplitudes and its own noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imgreal.linalg.svd import Matrix

FASTEST = 20.0  # decay of the logarithm in the first step; a faster mode shows in one sample only
_SLOWEST = 0.05  # decay of the logarithm over the record; a slower mode is a straight line
_MOST_GROWTH = 100.0  # of the logarithm over the record
_MOST_STEPS = 60
_SETTLED = 1e-3  # a gain in χ²


@dataclass(frozen=True, eq=False)
class Curves:
    """``values`` (outputs, samples) of size 1 at rising ``positions`` from 0; a missing value has the weight 0."""

    positions: Matrix
    values: Matrix
    weights: Matrix

    @property
    def counts(self) -> Matrix:
        return np.asarray(np.count_nonzero(self.weights, axis=1))


@dataclass(frozen=True)
class Form:
    """``pulse`` leaves the first sample free, as the D of an impulse response. ``growth`` allows modes that grow.

    ``drift_ignored`` records that a slight drift is left in the residuals.
    """

    plateau: bool = True
    pulse: bool = False
    growth: bool = False
    drift_ignored: bool = False


def paired(rates: np.ndarray) -> np.ndarray:
    """Which rates stand for two poles."""
    return np.asarray((rates.imag > 0) & (rates.imag < np.pi))


def state_count(rates: np.ndarray) -> int:
    return len(rates) + int(paired(rates).sum())


class ExponentialFit:
    """The best amplitudes for given rates.

    The ``coefficients`` (outputs, terms) belong to a cosine for each rate, a sine for each pair, the plateau, and
    the pulse. ``elapsed`` is counted from the first sample that lies on the curve.
    """

    def __init__(self, curves: Curves, form: Form, rates: np.ndarray) -> None:
        self.curves, self.form, self.rates, self.pairs = curves, form, rates, paired(rates)
        self.origin = float(curves.positions[1]) if form.pulse else 0.0
        self.elapsed = np.maximum(curves.positions - self.origin, 0)
        self.waves = np.exp(np.outer(self.elapsed, rates))
        self.waves[: int(form.pulse)] = 0
        terms = [self.waves.real, self.waves.imag[:, self.pairs]]
        if form.plateau:
            terms.append(np.ones((len(self.elapsed), 1)))
        if form.pulse:
            terms.append(np.eye(len(self.elapsed), 1))
        basis = np.hstack(terms)
        sizes = np.abs(basis).max(axis=0) + 1e-300
        U, values, Vt = np.linalg.svd(curves.weights[:, :, None] * (basis / sizes), full_matrices=False)
        kept = values > 1e-11 * values[:, :1]
        self.span = U * kept[:, None]
        self.inverse = Vt.mT / sizes[:, None] / np.where(kept, values, np.inf)[:, None]  # from span to coefficients
        self.coefficients = (self.inverse @ (self.span.mT @ (curves.weights * curves.values)[..., None]))[..., 0]
        self.fitted = self.coefficients @ basis.T
        self.residuals = curves.weights * (curves.values - self.fitted)
        self.variances = np.sum(self.residuals**2, axis=1) / curves.counts + 1e-26
        self.cost = float(curves.counts @ np.log(self.variances))  # twice the negative log-likelihood

    @property
    def order(self) -> int:
        return state_count(self.rates)

    @property
    def errors(self) -> Matrix:
        """The weighted residuals (samples, outputs), NaN where a value is missing."""
        return np.where(self.curves.weights > 0, self.residuals, np.nan).T

    @property
    def plateau(self) -> Matrix:
        return self.coefficients[:, self.order] if self.form.plateau else np.zeros(len(self.fitted))

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """Complex, (outputs, rates), at the ``origin``."""
        amplitudes = self.coefficients[:, : len(self.rates)].astype(complex)
        amplitudes[:, self.pairs] -= 1j * self.coefficients[:, len(self.rates) : self.order]
        return amplitudes

    def slopes(self) -> tuple[Matrix, Matrix]:
        """The weighted curves' derivatives by the rates' real parts and the pairs' imaginary parts.

        They come in two parts: what the amplitudes can make up for, in terms of ``span``, and the rest.
        """
        modes = self.amplitudes[:, None] * self.waves * (self.curves.weights * self.elapsed)[..., None]
        slopes = np.concatenate([modes.real, -modes.imag[..., self.pairs]], axis=2)
        absorbed = self.span.mT @ slopes
        return absorbed, slopes - self.span @ absorbed

    def bounds(self) -> tuple[Matrix, Matrix]:
        """Of the same parameters."""
        length, pairs = self.curves.positions[-1], int(self.pairs.sum())
        highest = np.where(self.rates.imag > 0, 0, -_SLOWEST / length)
        if self.form.growth:
            highest = np.full(len(self.rates), min(_MOST_GROWTH / length, FASTEST))
        lowest = np.full(len(self.rates), -FASTEST / max(self.curves.positions[1], 1))
        return np.r_[lowest, np.full(pairs, 0.01 / length)], np.r_[highest, np.full(pairs, np.pi - 0.01 / length)]

    @property
    def parameters(self) -> Matrix:
        return np.asarray(np.r_[self.rates.real, self.rates.imag[self.pairs]])

    @property
    def held_back(self) -> bool:
        """Whether a mode would decay more slowly, or grow, if it were allowed to."""
        return bool((self.rates.real >= self.bounds()[1][: len(self.rates)]).any())

    def at(self, parameters: Matrix) -> "ExponentialFit":
        parameters, rates = np.clip(parameters, *self.bounds()), self.rates.copy()
        rates.real, rates.imag[self.pairs] = parameters[: len(rates)], parameters[len(rates) :]
        return ExponentialFit(self.curves, self.form, rates)


def started(curves: Curves, form: Form, rates: np.ndarray) -> ExponentialFit:
    """The fit at these rates, or at the nearest that are allowed."""
    limit = _MOST_GROWTH / curves.positions[-1]
    fit = ExponentialFit(curves, form, np.clip(rates.real, -FASTEST, limit) + 1j * rates.imag)
    lowest, highest = fit.bounds()
    return fit if ((lowest <= fit.parameters) & (fit.parameters <= highest)).all() else fit.at(fit.parameters)


def refined(fit: ExponentialFit) -> ExponentialFit:
    """Levenberg-Marquardt steps on the rates, with Kaufman's derivatives, within their bounds."""
    damping, (lowest, highest) = 1e-6, fit.bounds()
    for _ in range(_MOST_STEPS):
        noise = np.sqrt(fit.variances)[:, None]
        jacobian = (fit.slopes()[1] / noise[..., None]).reshape(-1, fit.order)
        pull, place = jacobian.T @ (fit.residuals / noise).ravel(), fit.parameters
        free = np.where(pull > 0, place < highest, place > lowest)
        sizes = np.linalg.norm(jacobian, axis=0) + 1e-150
        scaled = jacobian * (free / sizes)
        values, vectors = np.linalg.eigh(scaled.T @ scaled)
        pull = vectors.T @ (pull * free / sizes)
        while True:
            step = pull / (np.abs(values) + damping)
            if step @ pull < _SETTLED:
                return fit
            trial = fit.at(place + vectors @ step * free / sizes)
            if trial.cost < fit.cost:
                break
            damping = max(10 * damping, 1e-3)
        fit, damping = trial, max(damping / 10, 1e-12)
    return fit
