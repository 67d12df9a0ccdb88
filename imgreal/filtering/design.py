"""Design of 2-D filters: a linear-phase kernel in parallel sections, and from it a recursive filter by balancing."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from imgreal.errors import ImgrealError, ParameterError
from imgreal.filtering.apply import equivalent_kernel
from imgreal.filtering.gramians import quasi_gramian, truncate
from imgreal.filtering.kernels import optimised_kernel, response_values, window_kernel
from imgreal.filtering.levelling import dc_gain, with_dc_gain
from imgreal.filtering.specification import Specification, centred_response
from imgreal.filtering.stability import stability
from imgreal.linalg.rank import Spectrum
from imgreal.linalg.svd import Matrix, full_svd
from imgreal.models.fir import FIR
from imgreal.models.roesser import Roesser, as_roesser

_MOST_ORDER = 64
Order = tuple[int, int]
Filter = FIR | Roesser


@dataclass(frozen=True)
class Design:
    """``response`` and ``error`` are magnitudes from 0 to Nyquist along Y (rows) and X; the error is NaN where free."""

    model: Filter
    report: dict[str, Any]
    spectra: tuple[Spectrum, ...]
    response: Matrix
    error: Matrix
    warnings: tuple[str, ...] = ()


class _Judge:
    """Measures the error, phase included, on a grid of 513 points from 0 to Nyquist."""

    def __init__(self, specification: Specification, tolerances: tuple[float, float]) -> None:
        self.grid, self.tolerances = (np.linspace(0, 1, 513), np.linspace(-1, 1, 1025)), tolerances
        self.ideal, self.band = specification.sample(*self.grid)
        self.masks = [self.band == number for number in (0, 1)]

    def response(self, model: Filter) -> np.ndarray:
        return centred_response(*equivalent_kernel(model), *self.grid)

    def ripples(self, model: Filter) -> list[float]:
        error = abs(self.response(model) - self.ideal)
        return [float(error.max(where=mask, initial=0)) for mask in self.masks]

    def score(self, model: Filter) -> float:
        """At most 1 if the ripples are met, with a margin for what lies between the points."""
        return 1.03 * max(np.divide(self.ripples(model), self.tolerances))

    def shortfall(self, model: Filter) -> str:
        size, ripples = as_roesser(model).order, self.ripples(model)
        stopband = f" and {ripples[1]:.3g} in the stopband" if self.masks[1].any() else ""
        return f"order {size[0]},{size[1]} reaches {ripples[0]:.3g} in the passband{stopband}"

    def levelled(self, model: Filter) -> Filter:
        """Corrected so that a constant image keeps its intensity, or vanishes, if it is meant to."""
        ideal = self.ideal[0, 512] if self.band[0, 512] >= 0 else np.nan
        if abs(ideal) < 1e-6:
            return with_dc_gain(model, 0)
        gain = dc_gain(model)
        if not abs(ideal - 1) < 1e-6 or gain < 0.1:
            return model
        return (
            FIR(model.kernel / gain) if isinstance(model, FIR) else replace(model, C=model.C / gain, D=model.D / gain)
        )


def _lowest(good: Callable[[int], bool], most: int) -> int:
    """The first of 1 to ``most`` that is good, or ``most``; small ones are tried first, as they are cheap."""
    low, high = 0, min(4, most)
    while high < most and not good(high):
        low, high = high, min(2 * high, most)
    return low + 1 + bisect_left(range(low + 1, high), True, key=good)


def _fewest_sections(kernel: Matrix, judge: _Judge, allowed: float, sections: int | None) -> FIR:
    svd = full_svd(kernel)

    def first(count: int) -> Any:
        return judge.levelled(FIR(svd.U[:, :count] * svd.values[:count] @ svd.Vt[:count]))

    return first(sections or _lowest(lambda count: judge.score(first(count)) <= allowed, len(svd.values)))


def _recursive(prototype: FIR, judge: _Judge, order: Order | None) -> tuple[Roesser, tuple[Spectrum, ...], FIR]:
    """The kernel's Roesser model, truncated to ``order`` or as far as the ripple allows.

    Its denominator is separable, so every truncation is stable.
    """
    full = as_roesser(prototype)
    gramians = quasi_gramian(full), quasi_gramian(full.dual())

    def reduced(horizontal: int, vertical: int) -> tuple[Any, tuple[Spectrum, ...]]:
        model, spectra = truncate(full, *gramians, (min(horizontal, full.order[0]), min(vertical, full.order[1])))
        return judge.levelled(model), spectra

    lowest = 0 if order else _lowest(lambda n: judge.score(reduced(n, n)[0]) <= 1, max(full.order))
    return *reduced(*(order or (lowest, lowest))), prototype


@dataclass(frozen=True)
class _Search:
    """The filters that one ``method`` gives for a specification."""

    specification: Specification
    judge: _Judge
    method: str
    sections: int | None
    kernels: dict[Order, FIR] = field(default_factory=dict)  # those that have been designed

    def _designed(self, order: Order) -> FIR:
        if self.method == "optimised":
            return FIR(optimised_kernel(self.specification, order, self.judge.tolerances))
        betas = (None,) if self.method == "hamming" else (0.0, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 7.0)
        return min((FIR(window_kernel(self.specification, order, beta, None)) for beta in betas), key=self._score)

    def _kernel(self, order: Sequence[int]) -> FIR:
        even = (order[0] // 2 * 2, order[1] // 2 * 2)  # an odd order would move features by half a pixel
        if even not in self.kernels:
            self.kernels[even] = self._designed(even)
        return self.kernels[even]

    def _score(self, kernel: FIR) -> float:
        return self.judge.score(self.judge.levelled(kernel))

    def lowest_order(self) -> Order:
        half = _lowest(lambda n: self._score(self._kernel((2 * n, 2 * n))) <= 1, _MOST_ORDER // 2)
        return 2 * half, 2 * half

    def sectioned(self, order: Sequence[int], allowed: float = 0) -> FIR:
        """With the fewest sections that score as ``allowed``; by default, nearly as the whole kernel does."""
        whole = self._kernel(order)
        return _fewest_sections(whole.kernel, self.judge, allowed or 1.02 * self._score(whole), self.sections)

    def recursive(self, order: Order | None) -> tuple[Roesser, tuple[Spectrum, ...], FIR]:
        """From several prototypes: longer ones are better, but lose more in the truncation."""

        def cost(candidate: Roesser) -> tuple[float, float]:
            score = self.judge.score(candidate)
            return (np.inf if order or score > 1 else sum(candidate.order)), score

        wanted = order or self.lowest_order()
        lengths = ([min(int(stretch * n + 1) // 2 * 2, _MOST_ORDER) for n in wanted] for stretch in (1, 1.25, 1.5, 2))
        candidates = [_recursive(self.sectioned(each), self.judge, order) for each in lengths]
        return min(candidates, key=lambda each: cost(each[0]))


def _report(model: Filter, judge: _Judge, method: str, sections: int) -> dict[str, Any]:
    iir, ripples = isinstance(model, Roesser), judge.ripples(model)
    return {
        "order": as_roesser(model).order,
        "iir": iir,
        "method": method,
        "sections": sections,
        "passband_ripple": ripples[0],
        "stopband_ripple": ripples[1] if judge.masks[1].any() else None,
        "dc_gain": dc_gain(model),
        "delay": equivalent_kernel(model)[1],
        **(stability(model).to_dict() if iir else {"stable": True}),
    }


def design_filter(
    specification: Specification,
    *,
    order: Sequence[int] | None = None,
    ripple: float | Sequence[float] | None = None,
    iir: bool = False,
    method: str = "optimised",
    sections: int | None = None,
) -> Design:
    """The best filter of ``order`` (horizontal, vertical), or the smallest within ``ripple`` (passband, stopband).

    With neither, the ripple is 0.05. ``method`` is ``"optimised"``, or the window: ``"kaiser"`` or ``"hamming"``.
    """
    if method not in ("optimised", "kaiser", "hamming"):
        raise ParameterError(f"method is {method!r}; choose optimised, kaiser or hamming")
    if order is not None and not (len(order) in (1, 2) and all(2 <= each <= _MOST_ORDER for each in order)):
        raise ParameterError(f"give one or two orders from 2 to {_MOST_ORDER}")
    limits = np.atleast_1d(0.05 if ripple is None else ripple)
    if len(limits) > 2 or not (limits > 0).all():
        raise ParameterError("give one positive ripple, or two: for the passband and the stopband")
    judge, strict = _Judge(specification, (limits[0], limits[-1])), order is None or ripple is not None
    search, given = _Search(specification, judge, method, sections), (order[0], order[-1]) if order else None

    model: Filter
    if iir:
        model, spectra, prototype = search.recursive(given)
    else:
        prototype = search.sectioned(given or search.lowest_order(), allowed=1.0 if strict else 0)
        model, spectra = prototype, ()
    if strict and judge.score(model) > 1.03:
        raise ImgrealError(f"{judge.shortfall(model)}, over the ripple; allow more ripple, order or transition")

    count, response = len(prototype.sections()[1]), judge.response(model)
    report = _report(model, judge, method, count)
    warnings: tuple[str, ...] = ()
    if given and (size := report["order"]) != given:
        warnings = (f"the order is {size[0]},{size[1]}, since an odd one would move features by half a pixel",)
    error = np.where(judge.band < 0, np.nan, abs(response - judge.ideal))
    spectra = (Spectrum("ideal response", response_values(specification)[:33], None, count), *spectra)
    return Design(model, report, spectra, abs(response)[:, 512:], error[:, 512:], warnings)
