"""Standard errors of a sum of exponentials, from the curvature of its likelihood."""

from dataclasses import dataclass

import numpy as np

from imgreal.linalg.svd import Matrix
from imgreal.realization.curves.exponentials import ExponentialFit
from imgreal.realization.evidence import independent_share, is_white


@dataclass(frozen=True, eq=False)
class StandardErrors:
    """For each rate those of its two parts, and (outputs, rates) those of the amplitudes' sizes at position 0."""

    damping: Matrix
    turning: Matrix
    amplitudes: Matrix
    plateau: Matrix


def _noise(fit: ExponentialFit) -> Matrix:
    """Each output's variance, raised for the parameters that were fitted and for residuals that are correlated."""
    counts = fit.curves.counts
    variances = fit.variances * counts / np.maximum(counts - fit.coefficients.shape[1] - fit.order / len(counts), 0.5)
    return variances if is_white(fit.errors) else variances / independent_share(fit.errors)


def covariance_roots(fit: ExponentialFit) -> Matrix:
    """For each output an R with R Rᵀ the covariance of the rates' parameters followed by its coefficients."""
    noise = np.sqrt(_noise(fit))[:, None, None]
    absorbed, rest = fit.slopes()
    jacobian = (rest / noise).reshape(-1, fit.order)
    sizes = np.linalg.norm(jacobian, axis=0) + 1e-100
    _, values, Vt = np.linalg.svd(jacobian / sizes, full_matrices=False)
    rates = Vt.T / np.maximum(values, 1e-14) / sizes[:, None]
    upper = np.tile(np.pad(rates, [(0, 0), (0, fit.inverse.shape[2])]), (len(noise), 1, 1))
    lower = np.concatenate([-fit.inverse @ absorbed @ rates, fit.inverse * noise], axis=2)
    return np.concatenate([upper, lower], axis=1)


def standard_errors(fit: ExponentialFit) -> StandardErrors:
    roots, count, order = covariance_roots(fit), len(fit.rates), fit.order
    errors = np.linalg.norm(roots, axis=2)
    turning = np.zeros(count)
    turning[fit.pairs] = errors[0, count:order]
    # The size |a| exp(−Re s · origin) changes with the cosine, the sine and the damping.
    phase = np.exp(1j * np.angle(fit.amplitudes))[..., None]
    change = phase.real * roots[:, order : order + count]
    change[:, fit.pairs] -= phase.imag[:, fit.pairs] * roots[:, order + count : 2 * order]
    change -= fit.origin * np.abs(fit.amplitudes)[..., None] * roots[:, :count]
    amplitudes = np.linalg.norm(change, axis=2) * np.exp(-fit.rates.real * fit.origin)
    plateau = errors[:, 2 * order] if fit.form.plateau else np.zeros(len(roots))
    return StandardErrors(errors[0, :count], turning, amplitudes, plateau)
