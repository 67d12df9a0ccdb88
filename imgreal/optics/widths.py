"""Full widths at half maximum."""

import numpy as np

_FINER = 8  # samples to a voxel on the spline through a profile


def half_width(profile: np.ndarray, peak: int) -> float:
    """In samples, between the crossings nearest to ``peak``. NaN if the profile ends before one of them."""
    half, width = profile[peak] / 2, 0.0
    for side in (profile[peak:], profile[peak::-1]):
        below = np.flatnonzero(side < half)
        if half <= 0 or not below.size:
            return np.nan
        first = below[0]
        width += first - (half - side[first]) / (side[first - 1] - side[first])
    return float(width)


def fwhm(spot: np.ndarray, centre: np.ndarray | None = None) -> np.ndarray:
    """In voxels along each axis, on cubic splines through ``centre``, by default the brightest voxel."""
    from scipy import ndimage

    if centre is None:
        centre = np.array(np.unravel_index(spot.argmax(), spot.shape))
    widths, splines = [], ndimage.spline_filter(spot, mode="mirror")
    for axis, length in enumerate(spot.shape):
        line = np.repeat(centre[:, None].astype(float), _FINER * (length - 1) + 1, axis=1)
        line[axis] = np.arange(line.shape[1]) / _FINER
        profile = ndimage.map_coordinates(splines, line, mode="mirror", prefilter=False)
        nearby = abs(line[axis] - centre[axis]) <= 1
        widths.append(half_width(profile, int(np.where(nearby, profile, -np.inf).argmax())) / _FINER)
    return np.array(widths)
