"""Shrink one group of similar blocks. Rows are coefficients with white noise of variance 1; columns are blocks."""

import numpy as np

from imgreal.denoising.kernels import Floats, eigenvectors
from imgreal.linalg.shrinkage import optimal_gains

T = dict(
    ms=4.0, tau=0.01, mix=1.0, gsm=1.0, own=0.5, mu=0.75, beta=1.7, F=12, wp=1.0, t1=1.5, c1=0.3, c=0.05, cell=200_000
)


def _row_power(rows: Floats) -> Floats:
    return np.einsum("ij,ij->i", rows, rows) / np.float32(rows.shape[1])


def _centre(noisy: Floats) -> tuple[Floats, Floats]:
    """The group without its mean block, and that block without the coefficients that its own noise explains."""
    mean = noisy.mean(1, keepdims=True)
    return noisy - mean, mean * (mean**2 / (mean**2 + T["ms"] / noisy.shape[1]))


def shrink_alone(noisy: Floats, directions: int) -> tuple[Floats, Floats]:
    """The estimate and each block's effective rank, from the noisy group alone.

    The rows with the most variance, at most ``directions``, are decomposed. The others are shrunk one by one.
    """
    count = noisy.shape[1]
    centred, mean = _centre(noisy)
    power = _row_power(centred)
    order = np.argsort(-power)
    turned = min(directions, max(8, np.count_nonzero(power > 1 + T["t1"] * (2 / count) ** 0.5)), len(order))
    rows = order[: max(turned, np.count_nonzero(power > 1 + 4 * (2 / count) ** 0.5))]
    values = centred[rows]
    axes = eigenvectors(values[:turned] @ values[:turned].T)
    values[:turned] = axes.T @ values[:turned]

    power = _row_power(values)
    gains = np.concatenate([optimal_gains(power[:turned], turned / count), optimal_gains(power[turned:], 1 / count)])
    return _rebuild(values, gains[:, None], axes, rows, mean)


def shrink_guided(noisy: Floats, pilot: Floats, directions: int) -> tuple[Floats, Floats]:
    """The estimate and each block's effective rank, with directions and Wiener gains from an earlier estimate."""
    count = noisy.shape[1]
    centred, mean = _centre(noisy)
    pilot = pilot - pilot.mean(1, keepdims=True)
    power = _row_power(pilot)
    order = np.argsort(-power)
    turned = min(directions, max(4, np.count_nonzero(power > T["tau"])), len(order))
    rows = order[: max(turned, np.count_nonzero(power > 0.05))]
    values, guide = centred[rows], pilot[rows]
    axes = eigenvectors(guide[:turned] @ guide[:turned].T + T["mix"] * (values[:turned] @ values[:turned].T))
    values[:turned] = axes.T @ values[:turned]
    guide[:turned] = axes.T @ guide[:turned]

    energy = np.square(guide)
    power = energy.mean(1)
    scale = (1 / (power + 1) @ energy + T["gsm"]) / ((power / (power + 1)).sum() + T["gsm"])
    signal = T["own"] * energy + np.outer((1 - T["own"]) * power, scale)
    return _rebuild(values, signal / (signal + T["mu"]), axes, rows, mean)


def _rebuild(values: Floats, gains: Floats, axes: Floats, rows: np.ndarray, mean: Floats) -> tuple[Floats, Floats]:
    values *= gains
    values[: len(axes)] = axes @ values[: len(axes)]
    estimate = np.repeat(mean, values.shape[1], axis=1)
    estimate[rows] += values
    return estimate, np.einsum("ij,ij->j", gains, gains) * np.ones(values.shape[1], np.float32)
