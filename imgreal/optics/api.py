"""A PSF from whatever a caller gives."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from imgreal.optics.description import Optics
from imgreal.optics.forms import psf_from_form
from imgreal.optics.kernels import psf_from_image
from imgreal.optics.psf import PSF


def as_psf(
    psf: str | ArrayLike | PSF,
    shape: tuple[int, ...],
    voxel_size: Mapping[str, float] | None = None,
    optics: Optics | None = None,
) -> PSF:
    """For a plane or stack of ``shape``: a form, or a kernel or an image of beads on the same voxels."""
    if isinstance(psf, PSF):
        return psf
    if isinstance(psf, str):
        return psf_from_form(psf, voxel_size, len(shape), optics, shape)
    return psf_from_image(psf, len(shape))
