"""What the realizations of signals and patterns return, and the checks that they share."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from imgreal.errors import ImgrealError, ParameterError
from imgreal.linalg.rank import Spectrum
from imgreal.linalg.svd import Matrix
from imgreal.realization.curves.modal import ScaledFit
from imgreal.realization.evidence import correlation

NO_SIGNAL = "no singular value stands clear of the noise, so the order is a guess; check the data, or give --order"
_MISSED = 0.5  # error over spread that is too much, if the error has a pattern
_PATTERN = 0.3  # correlation of neighbouring errors


@dataclass(frozen=True, eq=False)
class Realization:
    """A model with the evidence for it.

    Attributes:
        spectrum: the singular values that the order was chosen from.
        window: the block rows of the Hankel matrix, for each axis.
        fitted: the model's version of the data.
        fit_rmse, relative_error: the size of ``fitted − data``, in the data's units and relative to its spread.
        parts: for a descriptor model the number of states in each part (RR, RS, …), in the order of the blocks.
        curve: the same model as a sum of exponentials, if it was fitted as one.
    """

    model: Any
    spectrum: Spectrum
    window: tuple[int, ...]
    fitted: Matrix = field(repr=False)
    fit_rmse: float
    relative_error: float
    warnings: tuple[str, ...] = ()
    parts: dict[str, int] = field(default_factory=dict)
    curve: ScaledFit | None = field(default=None, repr=False)

    @property
    def exact(self) -> bool:
        """Whether the error is no more than the rounding of data that was stored as float32 or short text."""
        return bool(self.fit_rmse <= 1e-5 * np.sqrt(np.mean(self.fitted**2)))

    @property
    def order(self) -> int:
        """The states, without those that only hold a dead time."""
        return int(self.model.order) - sum(getattr(self.model, "delay", ()))


def assessed(
    model: Any,
    spectrum: Spectrum,
    window: tuple[int, ...],
    fitted: Matrix,
    data: Matrix,
    warnings: list[str],
    *,
    channels: int = 1,
    tolerated: float = 0.9,
) -> Realization:
    """Measure the fit against each channel's spread about its mean, and warn if the model explains little.

    An error that looks like noise is ``tolerated`` up to that share of the spread. NaN in the data is left out.
    """
    scale = np.nanmax(np.abs(data))
    values = data.reshape(-1, channels) / scale
    with np.errstate(over="ignore", invalid="ignore"):
        errors = np.where(np.isnan(values), 0, fitted.reshape(values.shape) / scale - values)
        squares = np.sum(errors**2, axis=0)
    if not np.isfinite(squares).all():
        raise ImgrealError(f"the model of order {model.order} grows without bound; give a lower --order")
    spreads = np.nansum((values - np.nanmean(values, axis=0)) ** 2, axis=0)
    spreads = np.where(spreads > 1e-24 * len(values), spreads, len(values))  # a constant is measured by its size
    relative = float(np.sqrt(squares.sum() / spreads.sum()))
    patterned = np.sqrt(squares / spreads)[np.abs(correlation(errors)) > _PATTERN].max(initial=0)
    if relative > tolerated or patterned > _MISSED:
        missed = f"the model explains little: its error is {max(relative, patterned):.0%} of the data's spread"
        warnings = [*warnings, f"{missed}; look at the plot, and try another --order"]
    rmse = float(scale * np.sqrt(squares.sum() / np.isfinite(values).sum()))
    return Realization(model, spectrum, window, fitted, rmse, relative, tuple(warnings))


def require_numbers(array: Matrix, what: str, *, gaps: bool = False) -> None:
    """Refuse infinity, and NaN too unless ``gaps`` are allowed, and say where the first one is."""
    if array.dtype.kind == "f" and (unusable := np.isinf(array) if gaps else ~np.isfinite(array)).any():
        place = np.unravel_index(unusable.argmax(), array.shape)
        raise ImgrealError(
            f"{what} holds {'NaN' if np.isnan(array[place]) else 'infinity'}, "
            f"first at index {','.join(map(str, place))}; replace it or cut it off"
        )


def checked(values: ArrayLike, what: str, order: int | None = None, *, gaps: bool = False) -> Matrix:
    """The values as float64, if they are real, finite and not all zero. With ``gaps``, NaN is a missing value."""
    if order is not None and order < 1:
        raise ParameterError(f"an order of {order} is impossible; give 1 or more")
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or not array.ndim or not array.size:
        raise ImgrealError(f"{what} must be an array of real numbers, not {array.dtype} of shape {array.shape}")
    require_numbers(array, what, gaps=gaps)
    if gaps and np.isnan(array).all(axis=0).any():
        raise ImgrealError(f"{what} has a column without any value; leave it out")
    if not (np.abs(array) > 0).any():
        raise ImgrealError(f"{what} is zero throughout, so there is nothing to model; check the data")
    return array.astype(float, copy=False)
