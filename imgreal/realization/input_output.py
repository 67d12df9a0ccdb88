"""Models from measured input and output: section 4 of Miller and de Callafon."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from imgreal.errors import ImgrealError, ParameterError
from imgreal.linalg.order import relative_precision
from imgreal.linalg.svd import Matrix
from imgreal.realization.evidence import clearly_smaller, is_white
from imgreal.realization.records.dead_time import (
    LONGEST,
    Delays,
    delayed,
    likely_delays,
    settled_delays,
    with_dead_time,
)
from imgreal.realization.records.identification import EXCITE, PRICE, Candidate, Identification, Rounding
from imgreal.realization.result import Realization, assessed, checked

_LOW_ORDER = 2  # more states may be imitating a dead time
_POOR_FIT = 0.5  # error over spread


class _Record:
    """A record of size 1, and its models under any dead time."""

    def __init__(self, u: Matrix, y: Matrix, order: int | None, window: int | None) -> None:
        self.input_scale, self.output_scale = (
            np.where(level > 0, level, 1) for level in (np.abs(u).max(axis=0), np.nanmax(np.abs(y), axis=0))
        )
        self.u, self.y, self.order = u / self.input_scale, y / self.output_scale, order
        rounding = Rounding(relative_precision(u), max(relative_precision(u), relative_precision(y)))

        @cache
        def identify(delays: Delays, first: int) -> Identification:
            return Identification(*delayed(self.u, self.y, delays, first), rounding, order, window)

        self.identify = identify

    def candidate(self, delays: Delays, order: int | None) -> Candidate:
        identification = self.identify(delays, max(delays))
        return identification.of_order(order) if order else identification.best()

    def chosen_delays(self) -> tuple[Delays, int]:
        """With the order. A dead time stays if it makes the model clearly better, or smaller and no worse."""
        none = (0,) * self.u.shape[1]
        plain = self.candidate(none, self.order)
        close = (np.nanstd(plain.errors, axis=0) < _POOR_FIT * np.nanstd(self.y, axis=0)).all()
        if close and is_white(plain.errors) and (self.order or plain.model.order <= _LOW_ORDER):
            return none, plain.model.order
        with suppress(ImgrealError):  # what is left of the record may be too short
            if likely := likely_delays(self.u, self.identify(none, 0).filled):
                delays, order = settled_delays(self.identify, likely, self.order)
                errors, former = self.candidate(delays, order).errors, plain.errors[max(delays) :]
                smaller = order < plain.model.order and not clearly_smaller(former, errors, 6 * PRICE)
                if smaller or clearly_smaller(errors, former, 6 * PRICE):
                    return delays, order
        return none, plain.model.order


def _given_delays(delay: int | Sequence[int], samples: int, inputs: int) -> Delays:
    delays, most = np.atleast_1d(delay), min(samples // 2, LONGEST)
    if len(delays) not in (1, inputs) or delays.dtype.kind not in "iu" or not 0 <= delays.min() <= delays.max() <= most:
        raise ParameterError(f"this --delay is impossible; give 0 to {most} samples, once or for each input")
    return tuple(np.broadcast_to(delays, inputs).tolist())


def _warnings(identification: Identification, candidate: Candidate, automatic: bool) -> list[str]:
    """An order that was asked for is never refused."""
    if automatic and not identification.has_dynamics(candidate):
        raise ImgrealError(
            f"earlier inputs have no effect on the output above its noise; check the columns, give --order, or {EXCITE}"
        )
    order, window = candidate.model.order, identification.window
    if automatic and order >= identification.most - 1:
        return [f"a window of {window} shows hardly more than {order} states; give a longer --window or record"]
    if identification.excited < window and order > identification.excited * candidate.model.B.shape[1]:
        return [f"the input holds few frequencies, so the model may be right only for those; to be sure, {EXCITE}"]
    return []


def realize_input_output(
    inputs: ArrayLike,
    outputs: ArrayLike,
    *,
    order: int | None = None,
    window: int | None = None,
    refine: bool = True,
    delay: int | Sequence[int] | None = None,
) -> Realization:
    """Identify a system from its inputs (samples[, m]) and outputs (samples[, p]), measured in open loop.

    A QR decomposition projects the next ``window`` inputs out of the next outputs, and the ``window`` inputs before
    serve as instruments, so the poles converge whatever the colour of the output noise. A and C come from the SVD of
    what is left, then B, D and x0 by least squares. ``refine`` goes on to minimise the output error over all of them.
    ``delay`` is each input's dead time in samples; by default a long one is found. An output that is NaN is missing.
    """
    data = checked(outputs, "the output", order, gaps=True)
    if np.size(inputs) and not np.any(inputs):
        raise ImgrealError(f"the input is zero, so it does not excite the system; {EXCITE}")
    drive = checked(inputs, "the input")
    if len(drive) != len(data) or max(drive.ndim, data.ndim) > 2:
        raise ImgrealError(f"inputs {drive.shape} and outputs {data.shape} must both have one row for each sample")
    record = _Record(drive.reshape(len(data), -1), data.reshape(len(data), -1), order, window)
    delays, states = record.chosen_delays() if delay is None else (_given_delays(delay, *record.u.shape), order)
    identification, candidate = record.identify(delays, max(delays)), record.candidate(delays, states)
    warnings = _warnings(identification, candidate, order is None)
    if not refine:
        candidate = identification.unrefined(candidate.model.order)
    model, predicted = candidate.model, candidate.predicted
    if any(delays):
        model = with_dead_time(candidate, delays, record.u, record.y)
        predicted = model.simulate(record.u)
    model = replace(model, B=model.B / record.input_scale, D=model.D / record.input_scale)
    return assessed(
        model.with_outputs_times(record.output_scale),
        identification.spectrum_for(candidate),
        (identification.window,),
        (predicted * record.output_scale).reshape(data.shape),
        data,
        warnings,
        channels=record.y.shape[1],
        tolerated=_POOR_FIT,
    )
