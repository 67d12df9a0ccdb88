"""The PSFs of ``imgreal.optics``, under the names that restoration imports."""

from imgreal.optics.forms import psf_from_form
from imgreal.optics.kernels import psf_from_image
from imgreal.optics.psf import PSF, check_fits

__all__ = ["PSF", "check_fits", "psf_from_form", "psf_from_image"]
