"""Tell a clean PSF, which is used as it is, from an image of beads."""

import numpy as np

_SMALLEST_BEAD_IMAGE = 7  # pixels across; anything smaller has no room for a background
_SLIGHT_OFFSET = 0.02  # of the light; the tail of an Airy pattern is as level and as faint
_ROUNDING = 1e-3  # of a computed kernel's values


def is_same(kernel: np.ndarray, other: np.ndarray) -> bool:
    """Whether the two differ only by rounding."""
    return np.allclose(kernel, other, _ROUNDING, _ROUNDING**2 * kernel.max())


def _is_symmetric(image: np.ndarray) -> bool:
    """Whether half a turn about the optical axis leaves it the same, which noise never does."""
    # An even side may have its centre on the voxel after the middle, as an FFT leaves it.
    odd = image[..., 1 - image.shape[-2] % 2 :, 1 - image.shape[-1] % 2 :]
    return any(is_same(each, each[..., ::-1, ::-1]) for each in (image, odd))


def _has_offset(image: np.ndarray, symmetric: bool) -> bool:
    """A kernel's own tail falls towards its corners; a camera's offset is level, but for its noise."""
    sides = [image[..., 0, :], image[..., -1, :], image[..., 0], image[..., -1]]
    border = np.concatenate(sides, axis=-1)
    level = np.median(border)
    if symmetric:
        return bool(border.min() > level / 2 > 0 and np.ptp(border) < (image.max() - level) / 10)
    means = [np.mean(part) for part in np.array_split(border.ravel(), max(border.size // 6, 1))]
    return bool(np.quantile(means, 0.1) > level / 2 > 0 and level * image.size > _SLIGHT_OFFSET * image.sum())


def _is_speckled(image: np.ndarray) -> bool:
    """Noise without an offset: negative values, or single photons and clipped noise among zeros."""
    changes = np.count_nonzero(np.diff(image > 0)) / (image.size / image.shape[-1])  # in a row; a kernel has two
    return bool(image.min() < -_ROUNDING * image.max() or changes > max(4, image.shape[-1] / 10))


def _has_shot_noise(image: np.ndarray) -> bool:
    """Whole counts that are rougher than their rounding, or lie scattered in the dark."""
    from scipy import ndimage

    from imgreal.optics.beads.prepare import is_counts, is_noisy_counts

    stack = image.reshape(-1, *image.shape[-2:])
    if not is_counts(stack) or len(np.unique(stack[len(stack) // 2])) <= 2:  # two values are a drawn shape
        return False
    return is_noisy_counts(stack) or ndimage.label(stack > 0, np.ones((3, 3, 3)))[1] > 3


def _has_several_spots(image: np.ndarray) -> bool:
    from scipy import ndimage

    view = image.max(0) if image.ndim == 3 else image
    labels = ndimage.label(view > view.max() / 20, np.ones((3, 3)))[0]
    return len(np.unique(labels[view > view.max() / 4])) > 1


def is_kernel(image: np.ndarray) -> bool:
    """Whether this is a PSF already, with no background, noise or second bead."""
    image = image.astype(np.float32)
    if min(image.shape[-2:]) < _SMALLEST_BEAD_IMAGE or np.ptp(image) == 0:
        return True
    if _is_symmetric(image):
        return not _has_offset(image, symmetric=True)
    signs = (_is_speckled, _has_shot_noise, _has_several_spots)
    return not (_has_offset(image, symmetric=False) or any(sign(image) for sign in signs))
