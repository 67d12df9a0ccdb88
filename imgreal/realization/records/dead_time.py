"""Dead time: the samples that an input takes to reach the system, which would otherwise cost a state each."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from imgreal.linalg.recursion import powers
from imgreal.linalg.svd import Matrix
from imgreal.models.lti import LTI
from imgreal.realization.evidence import clearly_smaller
from imgreal.realization.records.identification import PRICE, Candidate, Identification

LONGEST = 1000  # samples; a model file holds a state for each
_SHORTEST = 5  # samples; the model's own states take up a shorter one
_REACH = 12  # samples that the first estimate may fall short by
_MEMORY = 16  # samples from which a signal is predicted, to whiten it
_SEARCHED = 20_000  # samples
_NO_WORSE = 0.1  # rise of the squared error's logarithm, however correlated the errors are
Delays = tuple[int, ...]
Identify = Callable[[Delays, int], Identification]  # for these delays, from this sample on


def delayed(u: Matrix, y: Matrix, delays: Sequence[int], first: int) -> tuple[Matrix, Matrix]:
    """The record from sample ``first`` on, each input as it reaches the system."""
    return np.column_stack([u[first - lag : len(u) - lag, each] for each, lag in enumerate(delays)]), y[first:]


def _innovations(signal: Matrix) -> Matrix:
    """What its own past does not predict of a signal, scaled to norm 1."""
    windows = np.lib.stride_tricks.sliding_window_view(signal - signal.mean(), _MEMORY + 1)
    rest = windows[:, -1] - windows[:, :-1] @ np.linalg.lstsq(windows[:, :-1], windows[:, -1], rcond=1e-6)[0]
    return np.asarray(rest / (np.linalg.norm(rest) or 1))


def _products(drives: Matrix, answers: Matrix) -> Matrix:
    """Σ drive[k] answer[k + lag] of rows of samples; shape (drives, answers, lags)."""
    size, lags = 2 * drives.shape[1], min(drives.shape[1] // 3, LONGEST)
    return np.fft.irfft(np.fft.rfft(answers, size) * np.fft.rfft(drives, size).conj()[:, None], size)[..., :lags]


def _onset(drive: Matrix, y: Matrix) -> int:
    """The lag at which an input's innovations begin to show in the outputs'. This suits a system that rings."""
    products = _products(_innovations(drive)[None], np.array([_innovations(each) for each in y.T]))
    strength = np.abs(products[0]).max(axis=0)
    onset = int(strength.argmax())
    while onset and strength[onset - 1] > strength.max() / 3:
        onset -= 1
    return onset


def _lag_of_lowpass(drive: Matrix, y: Matrix) -> int:
    """The lag with which a first-order lowpass of an input best matches an output. This suits a slow, noisy system."""
    size, poles = 2 * len(drive), np.exp(-1 / np.geomspace(0.5, len(drive) / 10, 24))[:, None]
    lowpasses = 1 / (1 - poles * np.exp(-2j * np.pi * np.fft.rfftfreq(size)))
    smoothed = np.fft.irfft(np.fft.rfft(drive - drive.mean(), size) * lowpasses)[:, : len(drive)]
    products = _products(smoothed, ((y - y.mean(axis=0)) / (y.std(axis=0) + 1e-30)).T)
    energies = np.cumsum(smoothed**2, axis=1)[:, ::-1][:, None, : products.shape[2]]
    return int((products**2 / (energies + 1e-30)).max(axis=(0, 1)).argmax())


def likely_delays(u: Matrix, y: Matrix) -> list[Delays]:
    """First estimates of each input's delay, which is 0 unless it is long."""
    if len(u) < 6 * _MEMORY:
        return []
    u, y = u[:_SEARCHED], y[:_SEARCHED]
    lags = ([estimate(each, y) for each in u.T] for estimate in (_onset, _lag_of_lowpass))
    return sorted({tuple(lag - 1 if lag > _SHORTEST else 0 for lag in each) for each in lags if max(each) > _SHORTEST})


class _Walk:
    """Delays moved a sample at a time, and judged on the same samples.

    A delay that is too long costs accuracy, and one that is too short a state for each sample.
    """

    def __init__(self, identify: Identify, starts: Sequence[Delays], order: int | None) -> None:
        self.identify, self.order, self.first = identify, order, max(map(max, starts)) + _REACH
        self.delays = min(starts, key=lambda delays: identify(delays, self.first).of_order(order or 2).cost)
        self.best = self.chosen()

    def chosen(self) -> Candidate:
        record = self.identify(self.delays, self.first)
        return record.of_order(self.order) if self.order else record.best()

    def _moved(self, place: int, step: int) -> Delays:
        return (*self.delays[:place], self.delays[place] + step, *self.delays[place + 1 :])

    def shorten(self, place: int) -> None:
        """While that fits clearly better."""
        while self.delays[place] and self._take(self._moved(place, -1), self.best.model.order, must_gain=True):
            pass

    def lengthen(self, place: int) -> None:
        """While that fits no worse, with a state less if it can; and one back, so that D is zero if it can be."""
        while self.delays[place] < self.first:
            states, delays = self.best.model.order, self._moved(place, 1)
            if not (not self.order and states > 1 and self._take(delays, states - 1)) and not self._take(
                delays, states
            ):
                break
        if self.delays[place]:
            self._take(self._moved(place, -1), self.best.model.order)

    def _take(self, delays: Delays, order: int, must_gain: bool = False) -> bool:
        trial = self.identify(delays, self.first).of_order(order)
        price = PRICE * (1 + 2 * (self.best.model.order - order))
        if must_gain:
            taken = clearly_smaller(trial.errors, self.best.errors, price)
        else:
            taken = (
                not clearly_smaller(self.best.errors, trial.errors, price) and trial.cost < self.best.cost + _NO_WORSE
            )
        if taken:
            self.delays, self.best = delays, trial
        return taken


def settled_delays(identify: Identify, starts: Sequence[Delays], order: int | None) -> tuple[Delays, int]:
    """The delays and the order, from the best of the ``starts``."""
    walk = _Walk(identify, starts, order)
    for place in np.flatnonzero(walk.delays).tolist():
        walk.shorten(place)
        walk.best = walk.chosen()
        walk.lengthen(place)
    return walk.delays, walk.chosen().model.order


def _with_lines(model: LTI, delays: Delays) -> LTI:
    """After the model's own states, a line for each input whose first state holds the oldest sample."""
    order, total = model.order, sum(delays)
    A, B, C = np.pad(model.A, (0, total)), np.pad(model.B, [(0, total), (0, 0)]), np.pad(model.C, [(0, 0), (0, total)])
    D = model.D.copy()
    for each in np.flatnonzero(delays):
        line = order + sum(delays[:each]) + np.arange(delays[each])
        A[:order, line[0]], C[:, line[0]], A[line[:-1], line[1:]] = model.B[:, each], model.D[:, each], 1
        B[:, each], D[:, each] = 0, 0
        B[line[-1], each] = 1
    return replace(model, A=A, B=B, C=C, D=D, x0=None, delay=delays)


def with_dead_time(candidate: Candidate, delays: Delays, u: Matrix, y: Matrix) -> LTI:
    """The model of the whole record. Its first state holds the inputs before the record, as the outputs tell them."""
    model, order = _with_lines(candidate.model, delays), candidate.model.order
    model = replace(model, x0=np.r_[np.zeros(order), np.repeat(u.mean(axis=0), delays)])
    length, noise = min(len(u), 2 * max(delays) + 2000), np.sqrt(np.nanmean(candidate.errors**2, axis=0)) + 1e-9
    errors = ((y[:length] - model.simulate(u[:length])) / noise).ravel()
    effects = (powers(model.A, length, model.C) / noise[:, None]).reshape(len(errors), -1)
    # The outputs hardly show some of those inputs, so each is also held to the mean of the rest by their spread.
    prior = np.diag(np.r_[np.zeros(order), np.repeat(1 / u.std(axis=0), delays)])
    known = np.isfinite(errors)
    change = np.linalg.lstsq(np.vstack([effects[known], prior]), np.r_[errors[known], np.zeros(len(prior))])[0]
    return replace(model, x0=model.x0 + change)
