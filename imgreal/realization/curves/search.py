"""How many exponentials a curve holds, and in what form: each addition must earn its place in the likelihood."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from imgreal.linalg.svd import Matrix
from imgreal.realization.curves.exponentials import Curves, ExponentialFit, Form, refined, started, state_count
from imgreal.realization.curves.uncertainty import standard_errors
from imgreal.realization.evidence import clearly_smaller, correlation

MOST_ORDER = 24
_PILOT_ORDER = 3  # of the fit that shows the noise; a higher one could absorb it where it is strongest
_LOOK_AHEAD = 2  # orders beyond the best so far, since a pair needs two
_LEAST_PRICE = 6.0  # χ² for a parameter; ln(samples), as in Schwarz's criterion, is too little for short curves
_RINGING_PRICE = 4.0  # parameters: a frequency is picked out of many, so noise gains more with it
_GROWTH_PRICE = 3.0  # parameters
_PULSE_PRICE = 0.9  # parameters, beside its own; with 1, a mode too fast to see would take its place
_SLIGHT = 1.5  # the most that the squared error may grow by when a drift is left out


@dataclass(frozen=True)
class Hints:
    """``poles(n)`` are those of the Hankel matrix's model with n states, for samples ``step`` positions apart.

    ``order`` is where its singular values sink into the noise.
    """

    poles: Callable[[int], np.ndarray]
    step: float
    order: int


def _complexity(fit: ExponentialFit) -> float:
    ringing = _RINGING_PRICE * np.count_nonzero(fit.rates.imag)
    forms = (_GROWTH_PRICE if fit.form.growth else 0) + (_PULSE_PRICE if fit.form.pulse else 0)
    return float(fit.order + fit.coefficients.size + ringing + forms)


def _preferred(first: ExponentialFit, second: ExponentialFit) -> ExponentialFit:
    """The simpler one, unless the other is clearly better."""
    simple, rich = sorted((first, second), key=lambda fit: (_complexity(fit), fit.cost))
    price = (_complexity(rich) - _complexity(simple)) * max(math.log(rich.curves.counts.max()), _LEAST_PRICE)
    used = rich.coefficients.shape[1] + rich.order / len(rich.coefficients)
    return rich if price and clearly_smaller(rich.errors, simple.errors, price, used) else simple


class _Search:
    """The best fit of each order in one form. With ``recovery`` the modes neither ring nor grow."""

    def __init__(self, curves: Curves, form: Form, hints: Hints, recovery: bool) -> None:
        self.curves, self.form, self.hints, self.recovery = curves, form, hints, recovery
        self.fits: dict[int, ExponentialFit] = {}

    def _rates(self, poles: np.ndarray) -> np.ndarray:
        poles = poles[poles.imag >= 0]
        turning = np.abs(np.angle(poles))
        if self.hints.step != 1 or (self.curves.positions % 1).any():  # a sign can alternate only on the grid
            turning[turning == np.pi] = 0
        return np.asarray(np.log(np.abs(poles) + 1e-30) + 1j * turning) / self.hints.step

    def _hankel_starts(self, order: int) -> Iterator[np.ndarray]:
        """With as many states, and with one more, which the plateau takes."""
        yield self._rates(self.hints.poles(order))
        poles = self.hints.poles(order + 1)
        if self.form.plateau and (poles.imag == 0).any():
            yield self._rates(np.delete(poles, np.where(poles.imag == 0, np.abs(poles - 1), np.inf).argmin()))

    def _grown_starts(self, order: int) -> list[ExponentialFit]:
        """The fit of one order less, with one more decay of any speed."""
        speeds = -np.geomspace(0.5 / self.curves.positions[-1], 1.5 / self.curves.positions[1], max(8, order)) + 0j
        if order > 1 and order - 1 not in self.fits:
            return [started(self.curves, self.form, speeds[:order])]
        known = self.fits[order - 1].rates if order > 1 else np.zeros(0)
        starts = (started(self.curves, self.form, np.r_[known, speed]) for speed in speeds)
        return sorted(starts, key=lambda fit: fit.cost)[:1]

    def _released(self, fit: ExponentialFit) -> ExponentialFit:
        if self.recovery or not fit.held_back:
            return fit
        # A mode beside a plateau cannot pass through the rate 0, so it also starts from the far side.
        mirrored = np.where(fit.rates.real == fit.rates.real.max(), -fit.rates.conj(), fit.rates)
        free = (refined(started(self.curves, replace(self.form, growth=True), each)) for each in (fit.rates, mirrored))
        return reduce(_preferred, free, fit)

    def of_order(self, order: int) -> ExponentialFit:
        if order not in self.fits:
            usable = (rates for rates in self._hankel_starts(order) if state_count(rates) == order)
            hinted = [
                started(self.curves, self.form, each) for each in usable if not (self.recovery and each.imag.any())
            ]
            starts = [*self._grown_starts(order), *sorted(hinted, key=lambda fit: fit.cost)[:1]]
            self.fits[order] = self._released(reduce(_preferred, map(refined, starts)))
        return self.fits[order]

    def best(self, order: int | None, most: int) -> ExponentialFit:
        if order:
            for lower in range(1, order if order <= 4 else 0):
                self.of_order(lower)
            return self.of_order(order)
        most = min(most, (int(self.curves.counts.min()) - 2) // 3)
        best, hinted = self.of_order(1), self.hints.order if self.hints.order <= most else 0
        for order in range(2, most + 1):
            if order > best.order + _LOOK_AHEAD and (order > hinted or _preferred(best, self.of_order(hinted)) is best):
                break
            best = _preferred(best, self.of_order(order))
        return best


def _variance_by_level(levels: Matrix, squares: Matrix) -> Matrix:
    """Relative variances on a line in the level, as photon noise has them, if the residuals clearly show one."""
    terms, variances = np.column_stack([np.ones(len(levels)), levels]), np.ones(len(levels))
    squares = squares / (squares.mean() + 1e-300)
    for _ in range(4):
        variances = np.maximum(terms @ np.linalg.lstsq(terms / variances[:, None], squares / variances)[0], 0.03)
    evidence = np.sum(squares - np.log(variances) - squares / variances)  # in χ²
    return variances if evidence > 12 else np.ones(len(levels))


def _reweighted(fit: ExponentialFit) -> Curves | None:
    """None if the noise does not depend on the level, or if misfit hides it."""
    weights = fit.curves.weights.copy()
    for output in np.flatnonzero(fit.curves.counts >= 20):
        known = weights[output] > 0
        known[0] &= not fit.form.pulse
        residuals = fit.residuals[output, known]
        variances = _variance_by_level(np.abs(fit.fitted[output, known]), residuals**2)
        if abs(correlation((residuals / np.sqrt(variances))[:, None])[0]) > 0.35:
            continue
        weights[output, known] = variances**-0.5
        if fit.form.pulse:
            weights[output, 0] = weights[output, known][0]
    return None if np.array_equal(weights, fit.curves.weights) else replace(fit.curves, weights=weights)


def _without_slight_drift(fit: ExponentialFit) -> ExponentialFit:
    """A mode that outlasts the record and whose rate is unknown is a drift. It would leave the plateau unknown too."""
    rates = fit.rates
    drifts = (np.abs(rates) * fit.curves.positions[-1] < 1) & (np.abs(rates) < 2 * standard_errors(fit).damping)
    if not drifts.any() or drifts.all() or not fit.form.plateau:
        return fit
    level = refined(started(fit.curves, replace(fit.form, growth=False, drift_ignored=True), rates[~drifts]))
    return level if (level.variances < _SLIGHT * fit.variances).all() else fit


def _without_empty_plateau(fit: ExponentialFit) -> ExponentialFit:
    """A plateau goes only if it is seen to be zero, as well as ten samples on it would show."""
    errors = standard_errors(fit).plateau
    if (np.abs(fit.plateau) > 2.5 * errors).any() or (errors**2 > fit.variances / 10).any():
        return fit
    return refined(started(fit.curves, replace(fit.form, plateau=False), fit.rates))


def fit_curves(curves: Curves, hints: Hints, order: int | None, plateau: bool | None, recovery: bool) -> ExponentialFit:
    """With ``order`` states or as many as the data shows; with a plateau or without, or as the data shows."""
    form = Form(plateau=plateau is not False)
    room = curves.counts.min() > 2 * (order or 1) + 3
    forms = [form, replace(form, pulse=True)] if room and curves.weights[:, 0].all() and not recovery else [form]

    searches = [_Search(curves, each, hints, recovery) for each in forms]
    if weighted := _reweighted(reduce(_preferred, (each.best(order, _PILOT_ORDER) for each in searches))):
        searches = [_Search(weighted, each, hints, recovery) for each in forms]
    fit = reduce(_preferred, (each.best(order, MOST_ORDER) for each in searches))
    if order is None:
        fit = _without_slight_drift(fit)
    return _without_empty_plateau(fit) if plateau is None else fit
