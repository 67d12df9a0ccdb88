"""Tell a clean PSF, which is used as it is, from an image of beads."""

import numpy as np

_SMALLEST_BEAD_IMAGE = 7  # pixels across; anything smaller has no room for a background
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
    return bool(np.quantile(border, 0.1) > level / 2 > 0)


def _is_speckled(image: np.ndarray) -> bool:
    """Noise without an offset: negative values, or single photons and clipped noise among zeros."""
    changes = np.count_nonzero(np.diff(image > 0)) / (image.size / image.shape[-1])  # in a row; a kernel has two
    return bool(image.min() < -_ROUNDING * image.max() or changes > max(4, image.shape[-1] / 10))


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
    return not (_has_offset(image, symmetric=False) or _is_speckled(image) or _has_several_spots(image))
