"""Denoising in one call."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from imgreal.denoising.local import LocalDenoiser
from imgreal.denoising.separable import denoise_separable
from imgreal.errors import ParameterError
from imgreal.noise.model import NoiseModel
from imgreal.regions import Floats


@dataclass(frozen=True)
class Denoised:
    """The float32 ``image`` and ``estimated_rmse`` are in the input's units; ``report`` has the command's JSON keys."""

    image: Floats
    noise: NoiseModel
    estimated_rmse: float
    warnings: tuple[str, ...]
    report: dict[str, Any]
    notes: tuple[str, ...] = ()


def denoise(image: ArrayLike, method: str = "local", *, threads: int | None = None, **options: Any) -> Denoised:
    """Denoise a plane (Y, X) or a stack (Z, Y, X).

    Both methods take ``sigma``, ``gain`` and ``offset``, which override the fitted noise. ``"local"`` also takes
    ``effort`` and ``hot_pixels``; ``"separable"`` takes ``ranks``, ``orders``, ``middle_axis`` and ``background``.
    """
    image = np.asarray(image)
    if image.dtype.kind not in "iuf":
        raise ParameterError(f"the image is {image.dtype}; give integers or real numbers")
    if method == "local":
        denoiser = LocalDenoiser.fit(image, **options)
        result, noise = denoiser.apply(image, threads=threads), denoiser.noise
        account = denoiser.account(image, result, threads)
    elif method == "separable":
        fit = denoise_separable(image, **options)
        result, noise, account = fit.image, fit.noise, fit.account(image)
    else:
        raise ParameterError(f"method is {method!r}; choose local or separable")
    return Denoised(result, noise, account.report["estimated_rmse"], account.warnings, account.report, account.notes)
