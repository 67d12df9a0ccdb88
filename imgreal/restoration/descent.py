"""The heart of the local method: accelerated descent on the misfit plus a smoothness that follows the image.

The unknown is the root u of the light, so no voxel goes below the floor, and nothing needs clipping, which would add
light. Without the penalty, a step is one of Richardson-Lucy.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from imgreal.regions import Floats
from imgreal.restoration.frame import Frame
from imgreal.restoration.loops import SATURATED, UNKNOWN, add_square, descend, weigh_misfit, weighted_laplacian
from imgreal.restoration.recording import Recording
from imgreal.restoration.smoothness import Smoothness, SmoothnessRule, core_widths

# The steps at which the smoothness is judged, and the curvature found: 0, 5, 11, 19, 29 and so on.
_RENEWALS = (0, *(n * n + 3 * n + 1 for n in range(1, 15)))
_AVERAGED = 0.75  # of the steps count towards the result, the later the more
_BOOST = 0.6  # Kim and Fessler's extra push along the last gradient; at 1 the steps are at the edge of stability
_RAW_SHARE = (0.1, 0.9)  # of what the denoiser took is given back around spots: at least, and with nothing but haze
_APERTURE = 4  # widths of the PSF: the box in which the light is counted
_FAINT = 10  # standard errors of that count: less light than this is hardly corrected
_SATURATED_WEIGHT = 0.25  # in the curvature: at 1 lost light returns slowly, and at 0 nothing stops it at the truth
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


def starting_light(frame: Frame, seen: Recording, smooth: Floats) -> Floats:
    return frame.mirrored(np.maximum(smooth, _DARKEST_START * np.sqrt(seen.variance(0))))


def haze(kernel: NDArray[np.floating]) -> float:
    """The share of the PSF's light that lies outside its bright core: about 0.4 confocal, and 0.9 in widefield."""
    return float(kernel[kernel < kernel.max() / 10].sum())


def _curvature(frame: Frame, seen: Recording, blurred: Floats, out: Floats) -> None:
    """A bound on the misfit's curvature in u at each voxel, whose inverse is a safe step."""
    weight = 4 * np.maximum(blurred, 0) / seen.variance(blurred)
    weight[seen.state == SATURATED] *= _SATURATED_WEIGHT
    weight[seen.state == UNKNOWN] = 0
    np.maximum(frame.spread(weight, out), 0, out=out)


def deconvolve(
    frame: Frame,
    kernel: NDArray[np.floating],
    seen: Recording,
    denoised: Floats,
    steps: int,
    advance: Callable[[float], None],
) -> Descent:
    """``advance`` is given the share of the work that each step does."""
    # The denoiser blurs the faint rings that tell a lone spot's depth, so there the raw data keep a say.
    spot_share = max(_RAW_SHARE[0], _RAW_SHARE[1] * haze(kernel))
    rule = SmoothnessRule(frame, kernel, seen, spot_trust=spot_share)
    root = np.sqrt(starting_light(frame, seen, denoised))
    ahead, light, total = root.copy(), np.square(root), np.zeros_like(root)
    scratch, curvature, blurred = np.empty_like(root), np.empty_like(root), np.empty_like(denoised)
    changes = []

    def renewed(smoothness: Smoothness) -> tuple[Floats, Floats]:
        _curvature(frame, seen, np.maximum(blurred, denoised), curvature)
        np.add(curvature, rule.fine(smoothness.stiffness), out=curvature)
        data = seen.data - denoised
        data *= rule.fine(spot_share * smoothness.sparse)[frame.inside]
        return np.add(data, denoised, out=data), rule.fine(smoothness.weight)

    for step, share in enumerate(_averaging(steps)):
        frame.blur(light, blurred)
        if step in _RENEWALS:
            smoothness = rule.after(step, root, scratch) if step else rule.at_start()
            data, weight = renewed(smoothness)
        frame.in_rows(weigh_misfit, blurred, data, seen.state, seen.line)
        pull, before = frame.spread(blurred, light), watched(root[frame.inside]) ** 2
        frame.in_rows(weighted_laplacian, ahead, weight, scratch)
        frame.in_rows(descend, root, ahead, pull, scratch, curvature, np.array([momentum(step + 1), _BOOST], "f4"))
        changes.append(rms_change(watched(root[frame.inside]) ** 2, before))
        if share:
            frame.in_rows(add_square, total, root, share)
        advance(1 / steps)
    return Descent(total, rule.fine(smoothness.sparse), changes)


def _averaging(steps: int) -> Floats:
    """Each step's share of the result: momentum swings about the solution, and the mean of the last steps does not."""
    shares = np.maximum(np.arange(1, steps + 1) / steps - (1 - _AVERAGED), 0).astype(np.float32)
    return shares / shares.sum()


def keep_light(frame: Frame, kernel: NDArray[np.floating], seen: Recording, light: Floats) -> Floats:
    """Scale ``light`` in place, slowly from place to place, so that its blur holds the light that was recorded there.

    A fit weighs a spot's peak above its skirt, so a spot that comes out a little wide also comes out too bright.
    """
    box = np.minimum(_APERTURE * np.array(core_widths(kernel)) | 1, seen.data.shape)
    blurred = frame.blur(light)
    lacking = ndimage.uniform_filter(seen.misfit(blurred), box)
    held = np.maximum(ndimage.uniform_filter(blurred, box, output=blurred), 0, out=blurred)
    lacking *= held / (held**2 + _FAINT**2 / box.prod(dtype=np.float32) * seen.variance(held))
    light *= frame.mirrored(np.maximum(1 + lacking, 0))
    return light


def watched(stack: Floats) -> Floats:
    """The rows that are read for the convergence curve."""
    return stack[:, ::7]


def rms_change(new: Floats, old: Floats) -> float:
    return float(np.sqrt(np.square(new - old).mean()))
