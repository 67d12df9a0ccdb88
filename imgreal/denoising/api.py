"""Denoising in one call."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from imgreal.denoising.local import LocalDenoiser
from imgreal.denoising.risk import assess_model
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
        assessment, report, warnings = denoiser.assess(image, result, threads), denoiser.to_dict(), denoiser.warnings
    elif method == "separable":
        fit = denoise_separable(image, **options)
        result, noise, warnings = fit.image, fit.noise, fit.realization.warnings
        assessment = assess_model(image, result, noise, fit.realization.parameters)
        report = {"noise": noise.to_dict(), **fit.realization.to_dict()}
    else:
        raise ParameterError(f"method is {method!r}; choose local or separable")
    report = {"method": method, **report, **assessment.to_dict()}
    return Denoised(result, noise, assessment.estimated_rmse, warnings + assessment.warnings, report)
