"""Give back what shrinking took and noise cannot explain: lone spots, and light lost over whole neighbourhoods."""

import math
from collections import deque
from itertools import product

import numpy as np
from numpy.typing import NDArray

from imgreal.noise.model import NoiseModel
from imgreal.regions import Floats, even_slices
from imgreal.threads import ordered_map

# In standard deviations, set so that noise passes about once in 10⁸ voxels. Dark outliers are mostly the detector's.
_LONE_BRIGHT, _LONE_DARK, _PATCH = 6.5, 10.0, 5.7
_STACK_REACH, _PLANE_REACH = 12, 32  # voxels between the knots of a local mean


def _slabs(image: Floats) -> list[slice]:
    """Runs of whole planes of about half a million voxels."""
    return even_slices(len(image), min(len(image), image.size // 500_000 + 1))


def return_spots(image: Floats, estimate: Floats, noise: NoiseModel, threads: int | None) -> NDArray[np.bool_]:
    """Reset the estimate to the image, in place, where one voxel or a 3×3 patch differs by far more than noise.

    A spot with no like in its neighbourhood adds too little to any singular value, and would be erased. Returns where.
    """
    spots = np.empty(image.shape, bool)
    image, estimate, marks = (array.reshape(-1, *array.shape[-2:]) for array in (image, estimate, spots))
    lags = [(*lags, 0.0, 0.0) for lags in noise.correlation[-2:]]
    patch_deviation = math.sqrt(math.prod(6 + 8 * first + 2 * second for first, second, *_ in lags))

    def reset(planes: slice) -> None:
        noisy, clean = image[planes], estimate[planes]
        residual = noise.stabilise(noisy) - noise.stabilise(clean)
        lone = np.logical_or(residual > _LONE_BRIGHT, residual < -_LONE_DARK, out=marks[planes])
        for _ in range(2):
            residual = residual[:, 1:] + residual[:, :-1]
            residual = residual[:, :, 1:] + residual[:, :, :-1]
        z, y, x = np.unravel_index(np.flatnonzero(residual > _PATCH * patch_deviation), residual.shape)
        for down, right in product(range(3), repeat=2):
            lone[z, y + down, x + right] = True
        np.copyto(clean, noisy, where=lone)

    deque(ordered_map(reset, _slabs(image), threads), maxlen=0)
    return spots


def _tents(length: int, spacing: int) -> Floats:
    """Rows of linear interpolation weights between knots about ``spacing`` apart; the columns sum to 1."""
    knots = max(1, round(length / spacing))
    places = np.clip((np.arange(length) + 0.5) * knots / length - 0.5, 0, knots - 1)
    return np.maximum(1 - abs(places - np.arange(knots)[:, None]), 0).astype(np.float32)


def keep_light(image: Floats, estimate: Floats, noise: NoiseModel, threads: int | None) -> None:
    """Add the residual's local mean to the estimate, in place, so that the total intensity is the image's.

    It is shared out in proportion to the variance, so that a bright region's noise stays out of a dark neighbour.
    """
    spacing = _STACK_REACH if image.ndim == 3 else _PLANE_REACH
    image, estimate = (array.reshape(-1, *array.shape[-2:]) for array in (image, estimate))
    depth = _tents(len(image), spacing)
    spacing = min(_PLANE_REACH, round(spacing * max(1, spacing / len(image)) ** 0.5))
    down, across = (_tents(length, spacing) for length in image.shape[1:])

    def pool(planes: slice) -> Floats:
        return down @ np.stack([image[planes] - estimate[planes], noise.variance(estimate[planes])]) @ across.T

    slabs = _slabs(image)
    lost, variance = np.einsum("kz,nzyx->nkyx", depth, np.concatenate(list(ordered_map(pool, slabs, threads)), axis=1))
    share = np.tensordot(depth, lost / variance, (0, 0))

    def spread(planes: slice) -> None:
        estimate[planes] += noise.variance(estimate[planes]) * (down.T @ share[planes] @ across)

    deque(ordered_map(spread, slabs, threads), maxlen=0)
