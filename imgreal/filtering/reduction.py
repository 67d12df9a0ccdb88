"""Order reduction of 2-D models, after Luo, "Weighted balanced model reduction methods for 2-D discrete systems"."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from imgreal.errors import ImgrealError, ParameterError
from imgreal.filtering.gramians import pseudo_gramian, quasi_gramian, truncate
from imgreal.filtering.refinement import ErrorGrid, refine
from imgreal.filtering.stability import Stability, pole_radius, stability
from imgreal.filtering.structured import Gramians, Side, improved_gramians, lmi_gramians, structured_gramians
from imgreal.linalg.rank import Spectrum
from imgreal.machine import single_threaded_blas
from imgreal.models.roesser import Roesser, as_roesser

METHODS = ("refined", "pseudo", "quasi", "structured", "improved", "weighted", "lmi")
Weights = tuple[Roesser | None, Roesser | None]


@dataclass(frozen=True)
class Reduction:
    """Errors are the largest over a 256×256 grid of frequencies. ``error_bound`` holds at every frequency."""

    model: Roesser
    method: str
    spectra: tuple[Spectrum, ...]
    error: float
    weighted_error: float | None
    error_bound: float | None
    stability: Stability

    @property
    def warnings(self) -> tuple[str, ...]:
        return () if self.stability.stable else ("the reduced model is UNSTABLE; --method refined gives a stable one",)

    def to_dict(self) -> dict[str, Any]:
        values = {spectrum.name: spectrum.values for spectrum in self.spectra}
        figures = {name: getattr(self, name) for name in ("method", "error", "weighted_error", "error_bound")}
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
        certified = (
            (each, values, T) for each, values in truncations if (T := stability(each).certificate) is not None
        )
        reduced, spectra, certificate = next(certified, (reduced, spectra, None))
        if certificate is None:
            raise ImgrealError("no Q-stable start was found at this order; raise --order, or use --method pseudo")
        reduced = refine(reduced.transformed(certificate), grid)

    fine = ErrorGrid(model, *weights, 256)
    bounded = method in ("structured", "improved", "lmi") and not any(weights)
    bound = 2 * sum(float(each.values[each.kept :].sum()) for each in spectra) if bounded else None
    weighted = float(fine.errors(reduced).max()) if any(weights) else None
    return Reduction(
        reduced, method, spectra, float(fine.errors(reduced, False).max()), weighted, bound, stability(reduced)
    )
