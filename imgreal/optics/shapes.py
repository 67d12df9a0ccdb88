"""Kernels of simple shape, not yet normalised. Sizes are in voxels, one for each axis."""

import math
from functools import reduce

import numpy as np

from imgreal.errors import ParameterError

_MOST_RADIUS = {2: 500, 3: 200}  # voxels, in a plane and in a stack
_AIRY_PHASE = 16.5  # radians to the fifth dark ring


def _places(radii: np.ndarray) -> list[np.ndarray]:
    """The voxels' centres along each axis."""
    if np.max(radii) > _MOST_RADIUS[len(radii)]:
        raise ParameterError(f"the PSF reaches over {_MOST_RADIUS[len(radii)]} pixels; check its size and unit")
    return [np.arange(-radius, radius + 1) for radius in np.ceil(np.maximum(radii, 0))]


def _distances(radii: np.ndarray, unit: np.ndarray, fine: int) -> np.ndarray:
    """The radius, in ``unit``, of ``fine``² points in each pixel, shape (rows, fine, columns, fine)."""
    within = (np.arange(fine) + 0.5) / fine - 0.5
    y, x = (places[:, None] + within for places in _places(radii))
    return np.hypot.outer(y / unit[0], x / unit[1])


def gaussian(sigmas: np.ndarray) -> np.ndarray:
    lines = [np.exp(-((places / sigma) ** 2) / 2) for places, sigma in zip(_places(4 * sigmas), sigmas, strict=True)]
    return reduce(np.multiply.outer, lines)


def box(sides: np.ndarray) -> np.ndarray:
    pairs = zip(_places((sides - 1) / 2), sides, strict=True)
    return reduce(np.multiply.outer, [np.clip(side / 2 + 0.5 - abs(places), 0, 1) for places, side in pairs])


def disk(radii: np.ndarray) -> np.ndarray:
    radii = np.maximum(radii, 0.25)
    return (_distances(radii - 0.5, radii, 7) <= 1).sum((1, 3), dtype=float)


def airy(radians_per_pixel: np.ndarray) -> np.ndarray:
    from scipy.special import j1

    phase = np.maximum(_distances(_AIRY_PHASE / radians_per_pixel, 1 / radians_per_pixel, 3), 1e-9)
    return np.where(phase < _AIRY_PHASE, (j1(phase) / phase) ** 2, 0).sum((1, 3))


def motion(lengths: np.ndarray, degrees: float) -> np.ndarray:
    """A straight line, its angle anticlockwise from X as displayed."""
    angle = math.radians(degrees)
    half = (np.maximum(lengths, 1) / 2 * (-math.sin(angle), math.cos(angle))).round(9)
    kernel = np.zeros([len(places) for places in _places(abs(half) - 0.5)])
    along = (np.arange(8192) + 0.5) / 4096 - 1
    np.add.at(kernel, tuple((np.round(np.outer(along, half)).astype(int) + np.array(kernel.shape) // 2).T), 1)
    return kernel
