"""Does the result, blurred again, explain the image?"""

import numpy as np
from scipy import ndimage

from imgreal.regions import Floats
from imgreal.restoration.measurement import Measurement

_DOUBT = 4  # standard errors are taken off, so that noise accuses no PSF


def missed_detail(seen: Measurement, blurred: Floats, widths: list[int]) -> float:
    """How much more contrast the image has than ``blurred``, at the PSF's ``widths``: 0.1 for a tenth more.

    No sharp image can have less than no light around a spot, so a PSF that is too wide leaves every peak too low.
    """
    detail = blurred - ndimage.uniform_filter(blurred, [width + 1 | 1 for width in widths])
    weighted = np.where(seen.measured, detail / seen.variance(blurred), 0)
    evidence = float((weighted * detail).sum(dtype=float))
    excess = float((weighted * (seen.data - blurred)).sum(dtype=float))
    return max(excess - _DOUBT * evidence**0.5, 0) / evidence if evidence else 0.0
