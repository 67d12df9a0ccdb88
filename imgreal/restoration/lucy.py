"""Richardson-Lucy with Nesterov's momentum, the read noise as extra photons, and unknown voxels outside the frame."""

from collections.abc import Callable, Iterator
from itertools import count, islice

import numpy as np
from scipy import ndimage

from imgreal.regions import Floats
from imgreal.restoration.descent import momentum, rms_change, starting_light, watched
from imgreal.restoration.frame import Frame
from imgreal.restoration.loops import UNKNOWN, weigh_misfit
from imgreal.restoration.recording import Estimate, Recording

_MOST_STEPS = 200  # of an automatic stop
_LEAST_SEEN = 0.01  # a voxel of whose light the frame sees less than this share is updated as if it saw that much
_LEAST_KEPT = 0.05  # of its light stays with a voxel in one step, since one that reached 0 would be lost


def lucy_steps(frame: Frame, seen: Recording) -> Iterator[Floats]:
    """The canvas after each step. With no shot noise in the model, the photons are sized to the mean variance."""
    slope, constant, least = seen.line
    typical = np.float32(max(float(seen.data.mean(where=seen.state != UNKNOWN)), 1))
    slope = slope or seen.variance(typical) / typical
    line = np.array([1, max(constant, least) / slope, least / slope], np.float32)
    sight = np.maximum(frame.spread((seen.state != UNKNOWN).astype(np.float32)), _LEAST_SEEN)
    light = previous = starting_light(frame, seen, ndimage.gaussian_filter(seen.data, 1.5))
    for step in count():
        ahead = np.maximum(light + momentum(step) * (light - previous), _LEAST_KEPT * light)
        blurred = frame.blur(ahead)
        frame.in_rows(weigh_misfit, blurred, seen.data, seen.state, line)
        factor = frame.spread(blurred)
        factor /= sight
        factor += 1
        ahead *= np.maximum(factor, _LEAST_KEPT, out=factor)
        light, previous = np.maximum(ahead, 1e-4, out=ahead), light
        yield light


def restore_lucy(frame: Frame, seen: Recording, steps: int, advance: Callable[[float], None]) -> Estimate:
    changes, previous = [], seen.data
    for light in islice(lucy_steps(frame, seen), steps):
        changes.append(rms_change(watched(light[frame.inside]), watched(previous)))
        previous = light[frame.inside]
        advance(1 / steps)
    return Estimate(light, changes, {"iterations": steps})


def distances_to(target: Floats, frame: Frame, seen: Recording) -> list[float]:
    """The RMS distance of each step from ``target``, until the nearest is well behind."""
    distances: list[float] = []
    for light in lucy_steps(frame, seen):
        distances.append(rms_change(light[frame.inside][seen.state != UNKNOWN], target[seen.state != UNKNOWN]))
        if len(distances) >= min(1.4 * np.argmin(distances) + 6, _MOST_STEPS):
            break
    return distances
