"""The default restoration: a lightly regularised solve and the local shrinker in turn, from a total-variation start."""

import math

import numpy as np

from imgreal.denoising.shrinker import Pass, shrink_blocks
from imgreal.errors import ParameterError
from imgreal.linalg.svd import Matrix
from imgreal.machine import available_cores, require_memory
from imgreal.noise.model import NoiseModel
from imgreal.restoration.frame import Frame, total_variation
from imgreal.restoration.result import Curve, Restored

# Steps of total variation, then one pass of the shrinker for each round.
_EFFORTS = {
    "fast": (8, (Pass(8, 9, 500, 48, 32, 0.05),)),
    "normal": (25, tuple(Pass(side, 25, 250, nearness=0.04) for side in (11, 8, 10, 7, 6))),
    "best": (40, tuple(Pass(side, 60, 400, nearness=0.05) for side in (12, 9, 11, 7, 10, 8, 9, 7))),
}
_PULL = 0.07  # λ² times the mean squared gradient, in units of the noise
_UNSEEN = 0.7  # how far the shrinker doubts the frequencies that the solve leaves at the estimate


def restore_local(
    image: Matrix,
    kernel: Matrix,
    noise: NoiseModel,
    *,
    effort: str = "normal",
    lambda_: float | None = None,
    threads: int | None = None,
) -> Restored:
    """Each round solves min ‖blur(u) − image‖² + λ² ‖u − x‖², then denoises u, given its error's covariance."""
    if effort not in _EFFORTS:
        raise ParameterError(f"effort is {effort!r}; choose from {', '.join(_EFFORTS)}")
    steps, rounds = _EFFORTS[effort]
    require_memory(130 * math.prod(np.add(image.shape, kernel.shape) + 16.0), "restoring this plane", "crop it")
    level = float(image.mean(dtype=float))
    sigma = max(noise.sigma, 2e-4 * float(np.ptp(image.astype(float)))) or 1.0  # no PSF is known better than that
    frame = Frame(((image - level) / sigma).astype(np.float32), kernel, threads or available_cores())
    sharp = total_variation(frame, steps)
    if lambda_ is None:
        gradient = np.mean([np.square(np.diff(sharp[frame.inside], axis=axis)).mean() for axis in (0, 1)])
        lambda_ = float(np.sqrt(_PULL / max(gradient, _PULL)))

    correlation = noise.covariance()
    colour = 1 if correlation is None else np.maximum(frame.response(correlation).real, 0.05)
    power = abs(frame.transfer) ** 2 / colour
    gain = frame.transfer.conj() / (colour * (power + lambda_**2))
    lags = np.ix_(*[np.arange(-12, 13) % length for length in frame.shape])
    covariance = frame.image((power + _UNSEEN * lambda_**2) / (power + lambda_**2) ** 2)[lags].astype(float)
    # Light is never negative, and holding to that stops the dark halos around bright lines.
    black = np.float32(-level / sigma if image.min() >= 0 else -np.inf)
    sharp = np.maximum(sharp, black)
    misfit, changes = np.zeros(frame.shape, np.float32), []
    for step in rounds:
        blurred = frame.blurred(sharp)
        misfit[frame.inside] = frame.data - blurred[frame.inside]
        solved = sharp + frame.image(gain * frame.spectrum(misfit))
        deviation, darkest = np.ones((1, 1), np.float32), np.float32(0)
        if noise.gain:  # shot noise: the shrinker works where it is even
            deviation = np.sqrt(
                np.maximum(noise.variance(frame.blurred(blurred) * sigma + level) / noise.sigma**2, 0.05)
            )
            darkest = np.float32((noise.level - level) / sigma)
        pilot, solved = (sharp - darkest) / deviation, (solved - darkest) / deviation
        change = (shrink_blocks(solved, covariance, pilot=pilot, passes=(step,), threads=threads) - pilot) * deviation
        change = np.maximum(change, black - sharp)
        sharp += change
        changes.append(sigma * float(np.sqrt(np.square(change[frame.inside]).mean())))
    residual = frame.data - frame.blurred(sharp)[frame.inside]
    report = {
        "effort": effort,
        "lambda": lambda_,
        "iterations": len(rounds),
        "residual_rms": sigma * float(np.sqrt(np.square(residual).mean())),
    }
    convergence = Curve("RMS change of the image", np.arange(1, len(rounds) + 1), np.array(changes))
    restored = sharp[frame.inside].astype(float) * sigma + level
    if np.isfinite(black) and level > 0:  # the light that the frame lacks is shared out so that dark stays dark
        restored = np.maximum(restored, 0) * (level / (level - sigma * residual.mean()))
    else:
        restored += sigma * residual.mean()
    report |= {"non_negative": bool(np.isfinite(black))}
    return Restored(restored.astype(np.float32), report, convergence=convergence)
