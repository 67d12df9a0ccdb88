"""Restoration in one call."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from imgreal.errors import ParameterError
from imgreal.noise.fit import fit_noise
from imgreal.restoration.psf import PSF, check_fits, psf_from_form, psf_from_image
from imgreal.restoration.result import Restored


def restore(
    image: ArrayLike,
    psf: str | ArrayLike | PSF,
    method: str = "local",
    *,
    voxel_size: Mapping[str, float] | None = None,
    sigma: float | None = None,
    gain: float | None = None,
    offset: float | None = None,
    threads: int | None = None,
    **options: Any,
) -> Restored:
    """Deblur a plane. ``psf`` is a form such as ``"gaussian:2"``, or a kernel or a bead's image.

    Every method takes ``lambda_``. ``"local"`` also takes ``effort``; ``"sylvester"`` and ``"irka"`` take
    ``lambda_rule``, ``boundary`` and ``penalty``, and the latter ``rank``.
    """
    image = np.asarray(image)
    if image.ndim != 2 or image.dtype.kind not in "iuf" or min(image.shape) < 2:
        raise ParameterError(f"a plane of real numbers is needed, not {image.dtype} {image.shape}; check --axes")
    if method not in ("local", "sylvester", "irka"):
        raise ParameterError(f"method is {method!r}; choose local, sylvester or irka")
    if options.get("lambda_") is not None and not 0 < options["lambda_"] < np.inf:
        raise ParameterError("lambda must be a positive number")
    if not isinstance(psf, PSF):
        psf = psf_from_form(psf, voxel_size) if isinstance(psf, str) else psf_from_image(psf)
    check_fits(psf.kernel, image.shape)
    noise = fit_noise(image, sigma=sigma, gain=gain, offset=offset)
    if method == "local":
        from imgreal.restoration.local import restore_local  # loads Numba

        result = restore_local(image, psf.kernel, noise, threads=threads, **options)
    else:
        from imgreal.restoration.tikhonov import restore_tikhonov

        result = restore_tikhonov(image, psf.kernel, noise.sigma, low_rank=method == "irka", **options)
    warnings = result.warnings + noise.warnings
    if (
        result.report["residual_rms"] > 1.5 * noise.sigma > 1e-3 * image.std()
        and options.get("lambda_") is None
        and options.get("rank") is None
    ):
        warnings += ("the result, blurred again, misses the image by more than the noise; the PSF may be too wide",)
    report = {
        "method": method,
        "noise": noise.to_dict(),
        **result.report,
        "psf": {"shape": psf.kernel.shape, "notes": psf.notes},
    }
    return replace(result, report=report, warnings=warnings)
