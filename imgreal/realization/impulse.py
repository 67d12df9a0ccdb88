"""Models from impulse responses, after Miller and de Callafon, "Identification of linear, discrete-time filters
via realization"."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from imgreal.errors import ImgrealError, ParameterError
from imgreal.linalg.order import relative_precision
from imgreal.linalg.rank import Spectrum
from imgreal.linalg.svd import Matrix
from imgreal.models.lti import LTI
from imgreal.realization.curves.modal import ScaledFit, as_curves, as_model
from imgreal.realization.curves.search import MOST_ORDER, Hints, fit_curves
from imgreal.realization.ho_kalman import HankelFactors, output_noise, refined_model, rings
from imgreal.realization.kung import padded_realization
from imgreal.realization.result import NO_SIGNAL, Realization, assessed, checked
from imgreal.realization.sampling import is_even, resampled, sample_positions

_MOST_CURVE_VALUES = 50_000  # with more, the singular values tell the order well, and the search would be slow
_MOST_RESAMPLED = 600  # points of the grid for an uneven curve, unless the curve itself has more
_UNEQUAL_NOISE = 1.5  # a ratio
_ROUGH_FIT = 0.1  # error over spread, at which the Hankel matrix's own order is tried too


def _terms(response: Matrix) -> Matrix:
    if response.ndim > 3 or len(response) < 4:
        raise ImgrealError(f"an impulse response has 4 or more samples and at most 3 axes, not shape {response.shape}")
    return response.reshape((*response.shape, 1, 1)[:3])


@dataclass(frozen=True, eq=False)
class _Response:
    """``data`` as it was given, at ``positions``: steps of ``interval`` since the first sample."""

    data: Matrix
    positions: Matrix
    interval: float | None

    @classmethod
    def of(cls, response: ArrayLike, times: ArrayLike | None, order: int | None) -> "_Response":
        data = checked(response, "the impulse response", order, gaps=True)
        checked(_terms(data)[1:], "the impulse response after its first sample", gaps=True)
        if np.isnan(data).any() and np.isfinite(data).sum(axis=0).min() < max(4, 2 * (order or 0)):
            raise ImgrealError("too many values are missing; leave out the outputs that lack them, or lower --order")
        if times is None:
            return cls(data, np.arange(len(data), dtype=float), None)
        times = checked(times, "the time")
        if times.shape != data.shape[:1] or not (np.diff(times) > 0).all():
            raise ParameterError("the times must rise, with one for each sample")
        interval, positions = sample_positions(times)
        return cls(data, positions, interval)

    @property
    def terms(self) -> Matrix:
        return _terms(self.data)

    @property
    def regular(self) -> bool:
        """Whether the samples are even and none is missing."""
        return is_even(self.positions) and not np.isnan(self.data).any()

    @property
    def grid_step(self) -> float:
        return max(1.0, float(self.positions[-1]) / max(len(self.data), _MOST_RESAMPLED))

    def factors(self, order: int | None, window: int | None, weigh: bool) -> HankelFactors:
        """Of the Hankel matrix, resampled if need be; outputs with unequal noise are weighted by it."""
        terms, precision = self.terms, relative_precision(self.data[1:])
        if not self.regular:
            terms = resampled(self.positions, terms, np.arange(0, max(self.positions[-1], 3) + 0.5, self.grid_step))
        factors = HankelFactors(terms[1:], np.ones(terms.shape[1]), order, window, precision)
        noise = output_noise(terms[1:])
        if weigh and noise.max() > _UNEQUAL_NOISE and factors.exact_rank is None:
            return HankelFactors(terms[1:], noise, order, window, precision)
        return factors

    def assessed(
        self, model: LTI, spectrum: Spectrum, rows: int, warnings: list[str], curve: ScaledFit | None = None
    ) -> Realization:
        positions = None if is_even(self.positions) else self.positions
        model = replace(model, shape=self.data.shape, interval=self.interval, positions=positions)
        with np.errstate(over="ignore", invalid="ignore"):
            fitted = model.render()
        if model.offset is not None:  # the plateau takes no state, so it is shown no singular value
            lowered = replace(self, data=(self.terms - model.offset[:, None]).reshape(self.data.shape))
            spectrum = lowered.factors(None, rows, weigh=True).spectrum
        if not self.regular:  # resampled noise is not white
            spectrum = replace(spectrum, name="resampled Hankel matrix", noise_floor=None)
        spectrum = replace(spectrum, kept=model.order)
        result = assessed(model, spectrum, (rows,), fitted, self.data, warnings, channels=self.data[0].size)
        return replace(result, curve=curve)


def _as_exponentials(
    response: _Response, factors: HankelFactors, order: int | None, plateau: bool | None, recovery: bool = False
) -> Realization:
    curves, scales = as_curves(response.positions, response.terms[..., 0])
    poles = cache(lambda states: np.linalg.eigvals(factors.model(states).A).astype(complex))
    hints = Hints(poles, response.grid_step, factors.spectrum.kept)
    curve = ScaledFit(fit_curves(curves, hints, order, plateau, recovery), scales)
    warnings = [] if factors.spectrum.kept else [NO_SIGNAL]
    return response.assessed(as_model(curve), factors.spectrum, factors.rows, warnings, curve)


def _as_states(
    response: _Response, factors: HankelFactors, order: int | None, refine: bool, plateau: bool | None
) -> Realization:
    model = refined_model(factors, order, plateau) if refine else factors.model(factors.spectrum.kept or 1)
    warnings = [] if factors.spectrum.kept else [NO_SIGNAL]
    if order and model.order < order:
        warnings.append(f"the data has only order {model.order}, which is used")
    first = response.terms[0] - (0 if model.offset is None else model.offset[:, None])
    return response.assessed(replace(model, D=first), factors.spectrum, factors.rows, warnings)


def _as_padded(response: _Response, factors: HankelFactors, order: int | None) -> Realization:
    terms, kept = response.terms, factors.spectrum.kept
    factor, values = padded_realization(terms[1:], order or kept or 1)
    warnings = [] if kept or order else [NO_SIGNAL]
    if order and factor.order < order:
        warnings.append(f"the data has only order {factor.order}, which is used")
    spectrum = Spectrum("zero-padded Hankel matrix", values, None, factor.order)
    return response.assessed(LTI(factor.A, factor.B, factor.C, terms[0]), spectrum, len(terms) - 1, warnings)


def _needs_states(response: _Response, factors: HankelFactors, order: int | None) -> bool:
    """Whether an even response is beyond a few exponentials, or so clear that it needs no search among them."""
    large = response.data.size > _MOST_CURVE_VALUES or (order or 0) > MOST_ORDER
    return large or factors.exact_rank is not None or response.terms.shape[2] > 1 or rings(factors)


def realize_impulse(
    response: ArrayLike,
    *,
    order: int | None = None,
    window: int | None = None,
    padded: bool = False,
    refine: bool = True,
    times: ArrayLike | None = None,
    plateau: bool | None = None,
) -> Realization:
    """The Ho-Kalman/Kung model of an impulse response D, CB, CAB, … of shape (samples[, outputs[, inputs]]).

    ``window`` is the number of block rows of the Hankel matrix. ``refine`` then minimises the output error, at the
    samples' ``times`` if they are given, and without those that are NaN. It also fits a ``plateau``, by default if
    the data has one; that is the model's ``offset``, and takes no state.
    ``padded`` takes the response to be zero after its end, which makes the model stable; it is not refined.
    """
    data = _Response.of(response, times, order)
    if not data.regular and (padded or not refine or data.terms.shape[2] > 1):
        raise ImgrealError("--padded, --no-refine and several inputs need even steps with no value missing")
    if plateau and (padded or not refine):
        raise ParameterError("--plateau cannot go with --padded or --no-refine; leave one out")
    factors = data.factors(None if padded else order, window, weigh=refine or not order)
    if padded:
        return _as_padded(data, factors, order)
    if not refine or (data.regular and _needs_states(data, factors, order)):
        return _as_states(data, factors, order, refine, plateau)
    result = _as_exponentials(data, factors, order, plateau)
    if data.regular and factors.spectrum.kept > result.order + 1 and result.relative_error > _ROUGH_FIT:
        states = _as_states(data, factors, order, refine, plateau)  # such as a response that begins late
        return states if states.fit_rmse < result.fit_rmse / 3 else result
    return result


def realize_recovery(
    response: ArrayLike, *, times: ArrayLike | None = None, order: int | None = None, window: int | None = None
) -> Realization:
    """The model of curves (samples[, outputs]) that begin after a bleach: decays that do not ring, and a plateau."""
    data = _Response.of(response, times, order)
    return _as_exponentials(data, data.factors(order, window, weigh=True), order, plateau=True, recovery=True)


def kronecker_transfer(response: ArrayLike, order: int) -> tuple[Matrix, Matrix]:
    """Numerator (outputs, inputs, order + 1) and common denominator (order + 1), in powers of z⁻¹.

    By Kronecker's theorem every term after the first ``order + 1`` is one fixed combination of the ``order`` before
    it. The weights give the denominator, and its convolution with the response the numerator. Noise biases the
    result, so pass a model's response.
    """
    terms = _terms(checked(response, "the impulse response", order))
    if len(terms) <= 2 * order:
        raise ParameterError(f"order {order} needs {2 * order + 1} samples and there are {len(terms)}; lower it")
    runs = np.lib.stride_tricks.sliding_window_view(terms[1:], order + 1, axis=0).reshape(-1, order + 1)
    denominator = np.r_[1, np.linalg.lstsq(runs[:, -2::-1], -runs[:, -1], rcond=1e-15)[0]]
    numerator = [np.tensordot(denominator[: power + 1], terms[power::-1], 1) for power in range(order + 1)]
    return np.stack(numerator, axis=-1), denominator
