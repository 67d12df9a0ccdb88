"""What a bead image holds besides beads: noise, hot pixels, saturation and background. Stacks are (Z, Y, X)."""

import numpy as np
from numpy.polynomial.legendre import leggrid2d, legvander2d
from scipy import ndimage

_STEPS = np.array([(y, x) for y in range(-2, 3) for x in range(-2, 3) if y or x])
_NEAR, _BESIDE, _FAR = (np.isin((_STEPS**2).sum(1), squares) for squares in ((1, 2), (1,), (4, 5)))
_HOT_SIGMAS = 7  # noise passes this once in about 10¹¹ voxels
_LEAST_SPILL = 0.08  # of a spot's height, in the next pixel; a bead one pixel wide at half height spills as much
_FULL_SCALES = tuple(2**bits - 1 for bits in (8, 10, 12, 14, 16))
_WIDTHS_PER_DEGREE = (20, 6)  # FWHMs of frame for each degree of a smooth and of an uneven background
_HALO_LEVEL = 5e-4  # of a bead's height, beyond four FWHMs in its focal planes
_MOST_DEGREE = 10
_BLOCKS = 48  # along each side, for the fit of the background


def robust_deviation(values: np.ndarray) -> float:
    """The standard deviation without outliers. Unlike the median's kind, it is not 0 for coarse or sparse counts."""
    values = values.ravel()[:: 1 + values.size // 500_000].astype(float)
    values = abs(values - np.median(values))
    limit = max(6 * float(np.median(values)), float(np.quantile(values, 0.9)))
    return float(np.sqrt(np.mean(values[values <= limit] ** 2)))


def is_counts(stack: np.ndarray) -> bool:
    plane = stack[len(stack) // 2]
    return np.array_equal(plane, plane.round())


def level_fill(stack: np.ndarray) -> None:
    """In place, raise a frame of zeros, as registration leaves it, to the level of the background."""
    lit = np.count_nonzero(stack, axis=0)
    inside = np.outer(lit.any(1), lit.any(0))
    if inside.any() and not inside.all() and stack[:, inside].min() > 0:
        stack[:, ~inside] = np.median(stack[:, inside & ~ndimage.binary_erosion(inside)])


def pixel_noise(stack: np.ndarray) -> float:
    """From mixed differences, which hardly see a smooth spot."""
    return robust_deviation(np.diff(np.diff(stack[:: 1 + len(stack) // 16], axis=1), axis=2)) / 2


def is_noisy_counts(stack: np.ndarray) -> bool:
    return is_counts(stack) and pixel_noise(stack) > 0.6  # rounding alone gives 0.3


def _spikes(plane: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Y, X and height of the pixels that stand far above their neighbours and spill no light into them."""
    padded = np.pad(plane, 2, "reflect")
    beside = (padded[1:-3, 2:-2] + padded[3:-1, 2:-2] + padded[2:-2, 1:-3] + padded[2:-2, 3:-1]) / 4
    y, x = np.nonzero(plane - beside > _HOT_SIGMAS * noise)
    around = padded[y[:, None] + 2 + _STEPS[:, 0], x[:, None] + 2 + _STEPS[:, 1]]
    base = np.median(around[:, _NEAR], axis=1)
    height = plane[y, x] - base
    texture = np.median(abs(around[:, _NEAR] - base[:, None]), axis=1)
    spill = np.median(around[:, _BESIDE], axis=1) - np.median(around[:, _FAR], axis=1)
    hot = (height > _HOT_SIGMAS * texture) & (spill < _LEAST_SPILL * height + 1.5 * noise)
    hot &= height > base - np.median(plane[::4, ::4])  # a defocused bead has a sharp spot on its axis
    return y[hot], x[hot], height[hot]


def repair_hot_pixels(stack: np.ndarray, least_noise: float) -> int:
    """In place: first those that last through the stack, then those of single planes. Gives their number."""
    noise, pixels = max(pixel_noise(stack), least_noise), set()
    groups = [stack] if len(stack) == 1 else [stack, *stack[:, None]]
    for planes in groups:
        y, x, height = _spikes(np.median(planes, axis=0), noise / min(len(planes), 9) ** 0.5)
        planes[:, y, x] -= height
        pixels |= set(zip(y, x, strict=True))
    return len(pixels)


def saturated_voxels(stack: np.ndarray) -> np.ndarray:
    """Those at the largest value, if that is a camera's full scale or they pile up there."""
    top = stack.max()
    at_top = stack == top
    count = np.count_nonzero(at_top)
    # A lone voxel at full scale is an image that was stretched to it. Up to 8 are equal around a centred bead.
    just_below = np.count_nonzero(stack >= top - np.ptp(stack) / 20) - count
    clipped = count > 1 and float(top) in _FULL_SCALES
    piled = count > 8 or (count > 2 and is_noisy_counts(stack))
    return at_top if (clipped or piled) and count > just_below / 8 else np.zeros(stack.shape, bool)


def _robust_polynomial(places: list[np.ndarray], values: np.ndarray, degrees: np.ndarray) -> tuple[np.ndarray, float]:
    """Legendre coefficients along Y and X, and the deviation of the values from them."""
    terms, weights = legvander2d(places[0], places[1], list(degrees)), np.ones(len(values))
    for _ in range(4):
        coefficients = np.linalg.lstsq(terms * weights[:, None], values * weights, rcond=1e-3)[0]
        misfit = values - terms @ coefficients
        weights = 1 / (1 + (misfit / (4 * robust_deviation(misfit) + 1e-30)) ** 4)
    return coefficients.reshape(degrees + 1), robust_deviation(misfit)


def background(plane: np.ndarray, free: np.ndarray, width: float, height: float) -> np.ndarray:
    """A polynomial through the ``free`` pixels, robust to what else is bright. ``width`` and ``height`` are a bead's.

    It must not follow the beads' halos, so its degree is raised only for what is too bright to be one.
    """
    if np.count_nonzero(free) < 32:
        return np.full(plane.shape, np.quantile(plane, 0.1), np.float32)
    sides = [1 + length // _BLOCKS for length in plane.shape]
    samples = tuple(slice(side // 2, None, side) for side in sides)
    share, total = (ndimage.uniform_filter(each.astype(float), sides)[samples] for each in (free, plane * free))
    y, x = (np.linspace(-1, 1, length) for length in plane.shape)
    usable = share >= share.max() / 2
    places = [each[usable] for each in np.meshgrid(y[samples[0]], x[samples[1]], indexing="ij")]
    values, beads_across = total[usable] / share[usable], np.divide(plane.shape, width)
    degrees = [np.minimum(1 + np.round(beads_across / each), _MOST_DEGREE).astype(int) for each in _WIDTHS_PER_DEGREE]
    (smooth, smooth_misfit), (uneven, uneven_misfit) = (_robust_polynomial(places, values, each) for each in degrees)
    by_chance = len(values) / max(len(values) - 3 * uneven.size, 1)  # more terms always fit better
    explained = smooth_misfit**2 - by_chance * uneven_misfit**2
    coefficients = uneven if explained > (_HALO_LEVEL * height) ** 2 else smooth
    return leggrid2d(y, x, coefficients).astype(np.float32)
