"""Whether a model with more parameters fits better than chance would make it."""

import numpy as np

from imgreal.linalg.svd import Matrix

_DECISIVE = 1.5  # a fall of the squared error's logarithm that no correlation of the noise explains
_ROUND_OFF = 1e-22  # a squared error, for data of size 1


def correlation(errors: Matrix) -> Matrix:
    """Between neighbouring rows of errors (samples, outputs), for each output. NaN is a missing sample."""
    known = np.nan_to_num(errors)
    return np.sum(known[1:] * known[:-1], axis=0) / (np.sum(known**2, axis=0) + _ROUND_OFF * len(errors))


def independent_share(errors: Matrix) -> Matrix:
    """How many independent samples each one is worth, for noise of the first order with this correlation."""
    rho = np.clip(correlation(errors), 0, 0.999)
    return (1 - rho) / (1 + rho)


def is_white(errors: Matrix) -> bool:
    return bool(np.abs(correlation(errors)).max() < max(0.1, 3 / np.sqrt(len(errors))))


def clearly_smaller(errors: Matrix, former: Matrix, price: float, fitted: float = 0) -> bool:
    """Whether errors (samples, outputs) of data of size 1 fell by more than ``price``, in units of χ².

    Each output counts by its own noise, and for less if what is left is correlated. ``fitted`` is the number of
    parameters that each output has used up.
    """
    now, before = (np.nanmean(each**2, axis=0) + _ROUND_OFF for each in (errors, former))
    falls, free = np.log(before / now), np.maximum(np.isfinite(errors).sum(axis=0) - fitted, 1)
    decisive = falls.mean() > _DECISIVE and falls @ free > price
    return bool(decisive or falls @ (free * independent_share(errors)) > price)
