"""Run a 2-D filter over an image, by its impulse response."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from imgreal.errors import ImgrealError, ParameterError
from imgreal.filtering.stability import pole_radius
from imgreal.linalg.svd import Matrix
from imgreal.machine import available_cores
from imgreal.models.fir import FIR
from imgreal.models.roesser import as_roesser

_TAIL = 1e-7  # of the response's absolute sum is left out: less than float32 resolves
_SAME_PIXELS = 0.02  # relative; allows for a size that was typed with two or three digits


def check_pixel_size(made_for: tuple[float, float] | None, voxel_size: Mapping[str, float]) -> None:
    """Refuse an image with other pixels than the filter was made for, where both are known."""
    if made_for is None:
        return
    found = [voxel_size.get(axis, size) for axis, size in zip("YX", made_for, strict=True)]
    if not all(math.isclose(*pair, rel_tol=_SAME_PIXELS) for pair in zip(found, made_for, strict=True)):
        wanted, given = ("×".join(dict.fromkeys(f"{size:.4g}" for size in sizes)) for sizes in (made_for, found))
        raise ImgrealError(
            f"the filter was made for pixels of {wanted} µm, and the image has {given} µm; "
            f"design it again with --pixel-size {found[1]:.4g}"
        )


def equivalent_kernel(model: Any) -> tuple[Matrix, tuple[int, ...]]:
    """The impulse response as far as it matters, and its delay along Y and X in whole pixels.

    A kernel's delay is its middle. A recursive model states its own; if not, it is the response's centre of mass,
    or of energy where the filter blocks a constant.
    """
    if isinstance(model, FIR):
        return model.kernel, tuple((side - 1) // 2 for side in model.kernel.shape)
    model = as_roesser(model)
    if model.D.size != 1:
        raise ImgrealError("the model has several inputs or outputs; an image needs one of each")
    for size in (64, 128, 256, 512, 1024, 2048):
        with np.errstate(over="ignore", invalid="ignore"):
            response = model.impulse_response((size, size))[..., 0, 0]
            tails = [abs(response).sum(axis)[::-1].cumsum() for axis in (1, 0)]
        ends = [max(1, int(np.count_nonzero(~(tail <= _TAIL * tail[-1])))) for tail in tails]
        if max(ends) < 0.8 * size and size > 2 * max(model.order) and np.isfinite(tails[0][-1]):
            break
        if size == 2048 or (size == 256 and pole_radius(model) >= 1 - 1e-12):
            raise ImgrealError(
                "the filter is unstable, or its response lasts beyond 1600 pixels; design or reduce it again"
            )
    kernel = response[: ends[0], : ends[1]]
    mass = kernel if abs(kernel.sum()) > 0.3 * abs(fft.rfft2(kernel)).max() else kernel**2
    centre = [round(max(0, (places * mass).sum() / (mass.sum() or 1))) for places in np.indices(kernel.shape)]
    return kernel, model.delay or tuple(centre)


def convolve(
    image: NDArray[Any], kernel: Matrix, delay: tuple[int, ...], threads: int | None = None
) -> NDArray[np.float32]:
    """Convolution moved back by ``delay``, with the image mirrored beyond its borders, by overlap-save."""
    kernel = np.pad(kernel, [(0, max(0, shift + 1 - side)) for shift, side in zip(delay, kernel.shape, strict=True)])
    reach, level = np.subtract(kernel.shape, 1), float(image[::8, ::8].mean(dtype=float))
    padded = np.pad(
        np.subtract(image, level, dtype=np.result_type(image, np.float32)).astype(np.float32, copy=False),
        list(zip(reach - delay, delay, strict=True)),
        "symmetric",
    )
    tile = [
        fft.next_fast_len(int(min(n, max(512, 5 * side))), real=True)
        for n, side in zip(padded.shape, reach, strict=True)
    ]
    transfer, result = fft.rfft2(kernel.astype(np.float32), tile), np.empty(image.shape, np.float32)
    with fft.set_workers(threads or available_cores()):
        for top in range(0, len(image), tile[0] - reach[0]):
            for left in range(0, image.shape[1], tile[1] - reach[1]):
                spectrum = fft.rfft2(padded[top : top + tile[0], left : left + tile[1]], tile)
                spectrum *= transfer
                part = result[top : top + tile[0] - reach[0], left : left + tile[1] - reach[1]]
                valid = fft.irfft2(spectrum, tile, overwrite_x=True)[reach[0] :, reach[1] :]
                np.add(valid[: len(part), : part.shape[1]], np.float32(level * kernel.sum()), out=part)
    return result


def apply_filter(model: Any, image: ArrayLike, threads: int | None = None) -> NDArray[np.float32]:
    """The filtered plane, with features in place and no start-up transient."""
    image = np.asarray(image)
    if image.ndim != 2 or not image.size or image.dtype.kind not in "iuf" or not np.isfinite(image).all():
        raise ParameterError(f"a plane of finite real numbers is needed, not {image.dtype} {image.shape}")
    return convolve(image, *equivalent_kernel(model), threads)
