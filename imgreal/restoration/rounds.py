"""Refine an estimate by a lightly regularised solve and the local shrinker in turn, where the image is not sparse."""

from collections.abc import Sequence

import numpy as np

from imgreal.denoising.shrinker import Pass, shrink_blocks
from imgreal.linalg.svd import Matrix
from imgreal.regions import Floats
from imgreal.restoration.frame import Frame
from imgreal.restoration.measurement import Measurement

_PULL = 0.07  # λ² times the mean squared gradient, in units of the noise
_UNSEEN = 0.7  # how far the shrinker doubts the frequencies that the solve leaves at the estimate
_LONGEST_LAG = 12  # pixels, of the covariance that the shrinker is given: no block is wider
_EDGE_WEIGHT = 0.22  # of total variation, times the mean gradient, both in units of the noise
_EDGE_THRESHOLD = 1.67  # deviations of the noise: ADMM's soft threshold, which sets only how fast it converges
_FLAT_STEPS = 3  # of total variation pass before its estimate is good enough to set the weight


def total_variation(frame: Frame, seen: Measurement, start: Floats, steps: int) -> Floats:
    """min ‖blur(x) − data‖²/2 + w ‖∇x‖₁ on a plane, by ADMM, with w in inverse proportion to the mean gradient."""
    laplacian = frame.response(np.array([[[0, -1, 0], [-1, 4, -1], [0, -1, 0]]])).real
    power, adjoint = abs(frame.transfer) ** 2, frame.transfer.conj()
    sharp, observed, weight = start, frame.mirrored(seen.data), 0.05
    dual = np.zeros((2, *frame.shape), np.float32)
    for step in range(steps):
        slopes = np.stack([np.roll(sharp, -1, axis) - sharp for axis in (1, 2)])
        if step >= _FLAT_STEPS:
            gradient = np.hypot(*(slope[frame.inside][:, ::2, ::2] for slope in slopes)).mean()
            weight = min(_EDGE_WEIGHT / (float(gradient) + 1e-3), 2.0)
        slopes += dual
        dual = slopes * (_EDGE_THRESHOLD / np.maximum(np.sqrt(np.square(slopes).sum(0)), _EDGE_THRESHOLD))
        slopes -= 2 * dual
        pull = np.roll(slopes[0], 1, 1) - slopes[0] + np.roll(slopes[1], 1, 2) - slopes[1]
        observed[frame.inside] += seen.misfit(observed[frame.inside])
        penalty = weight / _EDGE_THRESHOLD
        spectrum = adjoint * frame.spectrum(observed) + penalty * frame.spectrum(pull)
        spectrum *= 1 / (power + penalty * laplacian)
        sharp, observed = frame.image(spectrum), frame.image(spectrum * frame.transfer)
    return np.maximum(sharp, 0)


def choose_lambda(plane: Floats) -> float:
    gradient = np.mean([np.square(np.diff(plane, axis=axis)).mean() for axis in (1, 2)])
    return float(np.sqrt(_PULL / max(gradient, _PULL)))


def shrunk(
    frame: Frame, seen: Measurement, light: Floats, lambda_: float, colour: Matrix | None, passes: Sequence[Pass]
) -> Floats:
    """Each round solves min ‖blur(u) − data‖² + λ² ‖u − x‖², then denoises u, given its error's covariance.

    ``colour`` is the autocovariance of the image's noise, unless that is white.
    """
    spectrum = 1 if colour is None else np.maximum(frame.response(colour).real, 0.05)
    power = abs(frame.transfer) ** 2 / spectrum
    gain = frame.transfer.conj() / (spectrum * (power + lambda_**2))
    lags = np.ix_(*[np.arange(-_LONGEST_LAG, _LONGEST_LAG + 1) % length for length in frame.shape[1:]])
    covariance = frame.image((power + _UNSEEN * lambda_**2) / (power + lambda_**2) ** 2)[0][lags].astype(float)
    misfit = np.zeros(frame.shape, np.float32)
    for step in passes:
        misfit[frame.inside] = seen.misfit(frame.blur(light))
        solved = light + frame.image(gain * frame.spectrum(misfit))
        # Under shot noise the shrinker works where it is even.
        lit = frame.image(frame.spectrum(light) * frame.transfer**2) if seen.line[0] else light
        deviation = np.sqrt(np.maximum(seen.variance(lit), 0.05))[0]
        pilot = light[0] / deviation
        plane = shrink_blocks(solved[0] / deviation, covariance, pilot=pilot, passes=(step,), threads=frame.threads)
        light = np.maximum(plane * deviation, 0)[None]
    return light
