"""What the realizations of signals and patterns return, and the checks that they share."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from imgreal.errors import ImgrealError, ParameterError
from imgreal.linalg.rank import Spectrum
from imgreal.linalg.svd import Matrix

NO_SIGNAL = "no singular value stands clear of the noise, so the order is a guess; check the data, or give --order"


@dataclass(frozen=True, eq=False)
class Realization:
    """A model with the evidence for it.

    Attributes:
        spectrum: the singular values that the order was chosen from.
        window: the block rows of the Hankel matrix, for each axis.
        fitted: the model's version of the data.
        fit_rmse, relative_error: the size of ``fitted − data``, in the data's units and relative to its norm.
        parts: for a descriptor model the number of states in each part (RR, RS, …), in the order of the blocks.
    """

    model: Any
    spectrum: Spectrum
    window: tuple[int, ...]
    fitted: Matrix = field(repr=False)
    fit_rmse: float
    relative_error: float
    warnings: tuple[str, ...] = ()
    parts: dict[str, int] = field(default_factory=dict)

    @property
    def order(self) -> int:
        return int(self.model.order)


def assessed(
    model: Any, spectrum: Spectrum, window: tuple[int, ...], fitted: Matrix, data: Matrix, warnings: list[str]
) -> Realization:
    """Measure the fit, and warn if it is poor."""
    scale = np.abs(data).max()
    with np.errstate(over="ignore", invalid="ignore"):
        error = float(np.linalg.norm((fitted.reshape(data.shape) - data) / scale))
    if not np.isfinite(error):
        raise ImgrealError(f"the model of order {model.order} grows without bound; give a lower --order")
    relative = error / float(np.linalg.norm(data / scale))
    if relative > 0.5:
        warnings = [
            *warnings,
            f"the model misses the data by {relative:.0%}; look at the plot, and try another --order",
        ]
    return Realization(model, spectrum, window, fitted, error * scale / data.size**0.5, relative, tuple(warnings))


def checked(values: ArrayLike, what: str, order: int | None = None) -> Matrix:
    """The values as float64, if they are real, finite and not all zero."""
    if order is not None and order < 1:
        raise ParameterError(f"an order of {order} is impossible; give 1 or more")
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or not array.ndim or not array.size:
        raise ImgrealError(f"{what} must be an array of real numbers, not {array.dtype} of shape {array.shape}")
    if not np.isfinite(array).all():
        place = ",".join(map(str, np.argwhere(~np.isfinite(array))[0]))
        raise ImgrealError(f"{what} holds NaN or infinity, first at index {place}; replace it or cut it off")
    if not array.any():
        raise ImgrealError(f"{what} is zero throughout, so there is nothing to model; check the data")
    return array.astype(float, copy=False)
