"""The heart of the local method: accelerated descent on the misfit plus a smoothness that follows the image.

The unknown is the root u of the light, so no voxel goes below the floor, and nothing needs clipping, which would add
light. Without the penalty, a step is one of Richardson-Lucy.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from imgreal.regions import Floats
from imgreal.restoration.frame import Frame
from imgreal.restoration.loops import UNKNOWN, descend, look_ahead, weigh_misfit, weighted_laplacian
from imgreal.restoration.measurement import Measurement
from imgreal.restoration.smoothness import Judge, Smoothness

_RENEWAL = 6  # steps between two judgements of the smoothness
_AVERAGED = 0.4  # the last share of the steps is averaged, since momentum swings about the solution
_RAW_SHARE = 0.1  # of what the denoiser took is given back in tissue
_DARKEST_START = 0.1  # deviations of the noise; a voxel that starts at 0 could not grow


@dataclass(frozen=True)
class Descent:
    """The ``light`` and how ``sparse`` it is (0 to 1), on the canvas, and the RMS change of the frame in each step."""

    light: Floats
    sparse: Floats
    changes: list[float]


def momentum(step: int) -> np.float32:
    """Nesterov's, counting from 0."""
    return np.float32(max(step - 1, 0) / (step + 2))


def starting_light(frame: Frame, seen: Measurement, smooth: Floats) -> Floats:
    return frame.mirrored(np.maximum(smooth, _DARKEST_START * np.sqrt(seen.variance(0))))


def _spot_share(kernel: NDArray[np.floating]) -> float:
    """Of what the denoiser took is given back around lone spots: it blurs their faint rings, which tell their depth."""
    haze = float(kernel[kernel < kernel.max() / 10].sum())
    return max(0.9 * haze, _RAW_SHARE)


def _curvature(frame: Frame, seen: Measurement, blurred: Floats, out: Floats) -> None:
    """A bound on the misfit's curvature in u at each voxel, whose inverse is a safe step."""
    weight = 4 * np.maximum(blurred, 0) / seen.variance(blurred)
    weight[seen.state == UNKNOWN] = 0
    np.maximum(frame.spread(weight, out), 0, out=out)


def deconvolve(
    frame: Frame,
    kernel: NDArray[np.floating],
    seen: Measurement,
    denoised: Floats,
    steps: int,
    advance: Callable[[float], None],
) -> Descent:
    """``advance`` is given the share of the work that each step does."""
    spot_share = _spot_share(kernel)
    judge = Judge(frame, kernel, seen, spot_trust=spot_share)
    root = np.sqrt(starting_light(frame, seen, denoised))
    ahead, total = root.copy(), np.zeros_like(root)
    scratch, pull, curvature = (np.empty_like(root) for _ in range(3))
    blurred, changes = np.empty_like(denoised), []
    averaged = max(1, round(_AVERAGED * steps))

    def renewed(smoothness: Smoothness) -> tuple[Floats, Floats]:
        _curvature(frame, seen, blurred, curvature)
        np.add(curvature, judge.fine(smoothness.stiffness), out=curvature)
        data = seen.data - denoised
        data *= judge.fine(_RAW_SHARE + (spot_share - _RAW_SHARE) * smoothness.sparse)[frame.inside]
        return np.add(data, denoised, out=data), judge.fine(smoothness.weight)

    for step in range(steps):
        frame.in_rows(look_ahead, root, ahead, scratch, momentum(step))
        frame.blur(scratch, blurred)
        if step % _RENEWAL == 0:
            smoothness = judge.after(step, root, scratch) if step else judge.at_start()
            data, weight = renewed(smoothness)
        frame.in_rows(weigh_misfit, blurred, data, seen.state, seen.line)
        frame.spread(blurred, pull)
        frame.in_rows(weighted_laplacian, ahead, weight, scratch)
        frame.in_rows(descend, ahead, pull, scratch, curvature)
        root, ahead = ahead, root
        changes.append(rms_change(root[frame.inside][:, ::7] ** 2, ahead[frame.inside][:, ::7] ** 2))
        if step >= steps - averaged:
            total += np.square(root, out=scratch)
        advance(1 / steps)
    return Descent(np.divide(total, averaged, out=total), judge.fine(smoothness.sparse), changes)


def rms_change(new: Floats, old: Floats) -> float:
    return float(np.sqrt(np.square(new - old).mean()))
