"""Order reduction of 2-D models, after Luo, "Weighted balanced model reduction methods for 2-D discrete systems"."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from imgreal.errors import ImgrealError, ParameterError
from imgreal.filtering.gramians import pseudo_gramian, quasi_gramian, truncate
from imgreal.filtering.levelling import dc_gain, with_dc_gain
from imgreal.filtering.refinement import ErrorGrid, refine
from imgreal.filtering.stability import Stability, pole_radius, stability
from imgreal.filtering.structured import Gramians, Side, improved_gramians, lmi_gramians, structured_gramians
from imgreal.linalg.rank import Spectrum
from imgreal.machine import single_threaded_blas
from imgreal.models.roesser import Roesser, as_roesser

METHODS = ("refined", "pseudo", "quasi", "structured", "improved", "weighted", "lmi")
Weights = tuple[Roesser | None, Roesser | None]
Truncation = tuple[Roesser, tuple[Spectrum, ...]]
_LARGE_ERROR = 0.1  # of the largest gain


@dataclass(frozen=True)
class Reduction:
    """Errors are the largest over a 256×256 grid of frequencies. ``error_bound`` holds at every frequency.

    ``relative_error`` is the error as a share of the model's largest gain, both weighted if there are weights.
    """

    model: Roesser
    method: str
    spectra: tuple[Spectrum, ...]
    error: float
    weighted_error: float | None
    error_bound: float | None
    stability: Stability
    relative_error: float = 0.0

    @property
    def warnings(self) -> tuple[str, ...]:
        if not self.stability.stable:
            return ("the reduced model is UNSTABLE; --method refined gives a stable one",)
        if self.relative_error > _LARGE_ERROR:
            return (f"the error is {self.relative_error:.0%} of the largest gain, a large share; raise --order",)
        return ()

    def to_dict(self) -> dict[str, Any]:
        values = {spectrum.name: spectrum.values for spectrum in self.spectra}
        names = ("method", "error", "relative_error", "weighted_error", "error_bound")
        figures = {name: getattr(self, name) for name in names}
        return {"order": self.model.order, **figures, "hankel_singular_values": values, **self.stability.to_dict()}


def _error(reduced: Roesser, grid: ErrorGrid) -> float:
    return float(grid.errors(reduced).max()) if pole_radius(reduced) < 1 else float("inf")


def _gramians(
    model: Roesser, order: tuple[int, int], method: str, weights: Weights, grid: ErrorGrid
) -> Iterator[Gramians]:
    if method in ("pseudo", "quasi"):
        gramian = pseudo_gramian if method == "pseudo" else quasi_gramian
        yield gramian(model), gramian(model.dual())
        return
    sides = Side.of(model, weights[0]), Side.of(model.dual(), weights[1] and weights[1].dual())
    if method == "structured":
        yield from structured_gramians(sides)
    elif method == "lmi":
        yield from lmi_gramians(sides, (pseudo_gramian(model), pseudo_gramian(model.dual())))
        yield from lmi_gramians(sides, (np.eye(len(model.A)), np.eye(len(model.A))))
    else:
        yield from improved_gramians(
            sides, model, order, lambda pair: _error(truncate(model, *pair, order)[0], grid), method != "refined"
        )


def _check(model: Roesser, order: Sequence[int], method: str, weights: Weights) -> None:
    if method not in METHODS:
        raise ParameterError(f"method is {method!r}; choose from {', '.join(METHODS)}")
    if (
        len(order) != 2
        or not sum(order)
        or not all(0 <= kept <= full for kept, full in zip(order, model.order, strict=True))
    ):
        raise ParameterError(
            f"this order is impossible; give two numbers, not both 0, up to {model.order[0]},{model.order[1]}"
        )
    if (any(weights) and method in ("pseudo", "quasi")) or (method == "weighted" and not any(weights)):
        raise ParameterError("--method weighted needs a weight, and pseudo and quasi take none")
    if (weights[0] and len(weights[0].D) != model.D.shape[1]) or (weights[1] and weights[1].D.shape[1] != len(model.D)):
        raise ParameterError("a weight does not fit the model's number of inputs or outputs")
    if len(model.A) > 160:
        raise ImgrealError(f"the model has {len(model.A)} states, and the limit is 160; realize it with lower --orders")
    for name, each in zip(("model", "input weight", "output weight"), (model, *weights), strict=True):
        if each and pole_radius(each) >= 1 - 1e-12:
            raise ImgrealError(f"the {name} is unstable, so it has no gramians; give a stable one")


def _refined(truncations: Sequence[Truncation], grid: ErrorGrid) -> Truncation:
    """The first truncation that has a certificate of stability, with its error minimised."""
    for reduced, spectra in truncations:
        if (certificate := stability(reduced).certificate) is not None:
            return refine(reduced.transformed(certificate), grid), spectra
    raise ImgrealError("no Q-stable start was found at this order; raise --order, or use --method pseudo")


def _levelled_like(model: Roesser, reduced: Roesser) -> Any:
    """An image filter that keeps a constant image's intensity, or removes it, goes on doing so."""
    if model.delay is None or model.D.size > 1:
        return reduced
    gain = dc_gain(model)
    return with_dc_gain(reduced, round(gain)) if min(abs(gain), abs(gain - 1)) < 1e-6 else reduced


@single_threaded_blas()
def reduce_model(
    model: Any, order: Sequence[int], method: str = "refined", *, input_weight: Any = None, output_weight: Any = None
) -> Reduction:
    """A Roesser model of ``order`` (horizontal, vertical) with a small error Wₒ (H − Hᵣ) Wᵢ.

    A method that yields several pairs of gramians returns the stable truncation with the least measured error.
    """
    model, weights = (
        as_roesser(model),
        (input_weight and as_roesser(input_weight), output_weight and as_roesser(output_weight)),
    )
    _check(model, order, method, weights)
    kept, small = (int(order[0]), int(order[1])), len(model.A) <= 30
    grid = ErrorGrid(model, *weights, 128 if small else 64)
    truncations = []
    for each in ("pseudo", "quasi", "refined") if method == "refined" else (method,):
        with suppress(ImgrealError) if method == "refined" else nullcontext():
            truncations += [
                truncate(model, *gramians, kept) for gramians in _gramians(model, kept, each, weights, grid)
            ]
    truncations.sort(key=lambda each: _error(each[0], grid))
    reduced, spectra = truncations[0]
    if method == "refined":
        reduced, spectra = _refined(truncations, grid)
        reduced = _levelled_like(model, reduced)

    fine = ErrorGrid(model, *weights, 256)
    bounded = method in ("structured", "improved", "lmi") and not any(weights)
    bound = 2 * sum(float(each.values[each.kept :].sum()) for each in spectra) if bounded else None
    error = float(fine.errors(reduced, False).max())
    weighted = float(fine.errors(reduced).max()) if any(weights) else None
    share = (error if weighted is None else weighted) / (fine.largest_gain() or 1)
    return Reduction(reduced, method, spectra, error, weighted, bound, stability(reduced), share)
