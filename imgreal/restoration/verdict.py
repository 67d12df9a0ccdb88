"""Is the PSF wider than the image's own blur?

Divide the image's power spectrum by the PSF's, and what is left is the specimen's. That of lone points is level, and
that of anything larger falls. If it climbs, the image holds detail that this PSF would not have let through.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from imgreal.regions import Floats

_RING = 1 / 64  # cycles a pixel: the least width of a ring of frequencies
_CLEAR = 3  # times the noise's power: a weaker ring says nothing
_FAINTEST = 1e-4  # of the power that the PSF passes at low frequencies; no PSF is known well below it
_STEEPEST = 2.5  # times the power of the rings before it: more than chance or a specimen's own structure gives
_SIDE, _PLANES = 512, 16  # the most that is looked at


def _ring_medians(power: Floats, shape: tuple[int, ...]) -> NDArray[np.float64]:
    """Medians, which a periodic specimen's few peaks do not move."""
    radius = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))
    width = max(_RING, 2 / min(shape))
    rings = (radius / width).astype(int)
    return np.array([np.median(power[rings == ring]) for ring in range(max(int(0.5 / width), 1))])


def _power(planes: NDArray[np.floating], shape: tuple[int, ...]) -> Floats:
    return (abs(fft.rfft2(planes, shape)) ** 2).sum(0)


def specimen_climb(stack: Floats, kernel: NDArray[np.floating], colour: Floats | None) -> float:
    """The most that the specimen's power in a ring exceeds its largest at a half to three quarters of the frequency.

    The noise has variance 1; ``colour`` is its autocovariance in a plane, unless that is white.
    """
    middle = tuple(slice(max(length - _SIDE, 0) // 2, (length + _SIDE) // 2) for length in stack.shape[1:])
    planes = stack[(slice(None, None, -(-len(stack) // _PLANES)), *middle)].astype(float)
    window = np.outer(*(np.hanning(length + 2)[1:-1] for length in planes.shape[1:]))
    shape = tuple(np.maximum(planes.shape[1:], kernel.shape[1:]))
    planes -= (planes * window).sum((1, 2), keepdims=True) / window.sum()
    seen = _ring_medians(_power(planes * window, shape), shape) / (len(planes) * np.square(window).sum())
    passed = _ring_medians(_power(kernel, shape), shape)
    noise = np.full_like(seen, max(1, seen.min()))
    if colour is not None:
        noise *= np.maximum(np.sqrt(_ring_medians(_power(colour[None], shape), shape)), 1)
    specimen = (seen - noise) / np.maximum(passed, _FAINTEST * passed[0])
    allowed = np.maximum(seen, noise) / passed.clip(_FAINTEST * passed[0])
    climbs = [
        specimen[ring] / allowed[ring // 2 : 3 * ring // 4 + 1].max()
        for ring in range(2, len(seen))
        if seen[ring] > _CLEAR * noise[ring]
    ]
    return float(max(climbs, default=0))


def is_too_wide(stack: Floats, kernel: NDArray[np.floating], colour: Floats | None) -> bool:
    return specimen_climb(stack, kernel, colour) > _STEEPEST
