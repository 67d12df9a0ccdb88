"""Test images with a known clean twin: a phantom, an optional blur, and noise."""

import math
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from imgreal.errors import ParameterError
from imgreal.io.disk.names import is_image_name
from imgreal.io.image import Image
from imgreal.io.read import open_image
from imgreal.io.write import check_image_output, create_image
from imgreal.jobs.images.psf_source import PSFSource
from imgreal.machine import require_memory
from imgreal.models.phantoms import BALLS_SHAPE, CELLS_SHAPE, ball_phantom, cell_phantom
from imgreal.optics.microscope import MODALITIES
from imgreal.optics.psf import PSF, check_fits

_CELLS_PEAK = 1000.0
_VOXEL_SIZES = {"balls": {"Z": 0.05, "Y": 0.05, "X": 0.05}, "cells": {"Z": 0.3, "Y": 0.1, "X": 0.1}}
_BYTES_PER_VOXEL = {"balls": 56, "cells": 5}
_BYTES_PER_PIXEL = 64  # for the noise of one plane
_BYTES_PER_BLURRED = 96  # for the transforms, for each voxel of the padded image


@dataclass(frozen=True)
class GaussianNoise:
    sigma: float

    def expected(self, light: np.ndarray, peak: float) -> np.ndarray:
        return light

    def record(self, light: np.ndarray, peak: float, rng: np.random.Generator) -> np.ndarray:
        return light + rng.normal(0, self.sigma, light.shape)

    @property
    def dtype(self) -> type[np.generic]:
        return np.float32


@dataclass(frozen=True)
class CameraNoise:
    """counts = offset + gain · (Poisson(photons) + read noise), with ``photons`` expected in the brightest voxel."""

    photons: float
    gain: float = 2.0
    offset: float = 100.0
    read_noise: float = 1.5

    def expected(self, light: np.ndarray, peak: float) -> np.ndarray:
        return self.offset + self.gain * self._rate(light, peak)

    def record(self, light: np.ndarray, peak: float, rng: np.random.Generator) -> np.ndarray:
        electrons = rng.poisson(self._rate(light, peak)) + rng.normal(0, self.read_noise, light.shape)
        counts = self.offset + self.gain * electrons
        return np.rint(counts).astype(np.uint16) if self.dtype is np.uint16 else counts

    @property
    def dtype(self) -> type[np.generic]:
        """Whole counts, unless those could leave 16 bits or would be coarser than a photon."""
        lowest = self.offset - 10 * self.gain * self.read_noise
        highest = self.offset + self.gain * (self.photons + 10 * (math.sqrt(self.photons) + self.read_noise + 2))
        return np.uint16 if lowest >= 0 and highest <= 65535 and self.gain >= 1 else np.float32

    def _rate(self, light: np.ndarray, peak: float) -> np.ndarray:
        return self.photons / peak * np.maximum(light, 0, dtype=float)


def simulate(
    kind: str,
    output: Path,
    noise: GaussianNoise | CameraNoise,
    *,
    shape: tuple[int, ...] | None = None,
    psf: str | None = None,
    blur_3d: bool = False,
    seed: int = 0,
    clean: Path | None = None,
    overwrite: bool = False,
    command: str = "",
) -> dict[str, Any]:
    """Write the noisy image, and to ``clean`` its twin without blur or noise, in the same units. Gives the report."""
    shape = _checked_shape(shape or (BALLS_SHAPE if kind == "balls" else CELLS_SHAPE))
    if clean and clean.resolve() == output.resolve():
        raise ParameterError(f"{clean}: -o and --clean name the same file; give two names")
    for path in filter(None, (output, clean)):
        check_image_output(path, overwrite=overwrite, inputs=[psf])
    memory = math.prod(shape) * (_BYTES_PER_VOXEL[kind] + (8 if psf else 0)) + math.prod(shape[-2:]) * _BYTES_PER_PIXEL
    require_memory(memory, f"{output}: this image", "give a smaller --shape")

    voxel_size = {axis: _VOXEL_SIZES[kind][axis] for axis in "ZYX"[-len(shape) :]}
    blur = _psf(psf, shape, voxel_size, blur_3d) if psf else None
    light, optics = _phantom(kind, shape, seed), (blur.optics,) if blur and blur.optics else ()
    like = Image(light, voxel_size=voxel_size, command=command, optics=optics)
    blurred = light if blur is None else _blurred(light, blur.kernel)
    with ExitStack() as files:
        noisy_file = files.enter_context(create_image(output, like=like, dtype=noise.dtype, overwrite=overwrite))
        clean_file = files.enter_context(create_image(clean, like=like, overwrite=overwrite)) if clean else None
        rmse = _record(light, blurred, noise, seed, noisy_file, clean_file)
    return {
        "output": output,
        "clean": clean,
        "kind": kind,
        "axes": like.axes,
        "shape": shape,
        "dtype": np.dtype(noise.dtype).name,
        "voxel_size": voxel_size,
        **asdict(noise),
        "psf": psf,
        "seed": seed,
        "rmse": rmse,
        "notes": [f"PSF: {note}" for note in blur.notes] if blur else [],
        "warnings": blur.warnings if blur else (),
    }


def _checked_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    if len(shape) not in (2, 3) or min(shape) < 1 or min(shape[-2:]) < 8:
        raise ParameterError("--shape takes Y,X or Z,Y,X with at least 8 pixels each way, such as 30,256,256")
    return shape[1:] if shape[0] == 1 else shape


def _phantom(kind: str, shape: tuple[int, ...], seed: int) -> np.ndarray:
    if kind == "balls":
        return ball_phantom(shape)
    light = cell_phantom(shape, seed)
    light *= _CELLS_PEAK
    return light


def _record(
    light: np.ndarray,
    blurred: np.ndarray,
    noise: GaussianNoise | CameraNoise,
    seed: int,
    noisy_file: Any,
    clean_file: Any,
) -> float:
    """Write the image and any truth, plane by plane. Gives the RMSE between them."""
    peak, rng, squares = float(light.max()), np.random.default_rng([seed, 1]), 0.0
    for index in np.ndindex(light.shape[:-2]):
        truth, noisy = noise.expected(light[index], peak), noise.record(blurred[index], peak, rng)
        noisy_file[index] = noisy
        if clean_file:
            clean_file[index] = truth
        squares += float(np.square(noisy - truth).sum())
    return math.sqrt(squares / light.size)


def _is_3d(text: str) -> bool:
    """Whether a PSF is a microscope's or a stack. Two sigmas of a Gaussian are along Y and X, so it needs three."""
    if Path(text).exists() or is_image_name(text):
        with open_image(text) as image:
            return len(image.shape) > 2
    name = text.partition(":")[0].strip().lower()
    return name in MODALITIES or (name == "gaussian" and text.count(",") == 2)


def _psf(text: str, shape: tuple[int, ...], voxel_size: dict[str, float], blur_3d: bool) -> PSF:
    if blur_3d and len(shape) == 2:
        raise ParameterError("--blur-3d needs a stack; give --shape Z,Y,X")
    if text.strip().lower().startswith("auto") and not is_image_name(text):
        raise ParameterError("a test image has no optics for the PSF auto; give them, as in widefield:1.4,520")
    dimensions = 3 if len(shape) == 3 and (blur_3d or _is_3d(text)) else 2
    psf = PSFSource.open(text, dimensions).at(voxel_size, shape=shape)
    check_fits(psf.kernel, shape)
    if dimensions < len(shape):
        return replace(psf, notes=(*psf.notes, "it blurs each plane alone; give a 3-D form or --blur-3d for more"))
    return psf


def _blurred(light: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Convolution of the stack or of each plane about the kernel's centre, with the scene mirrored beyond the frame."""
    from scipy.signal import fftconvolve

    padded = math.prod(np.add(light.shape[-kernel.ndim :], kernel.shape).tolist())
    require_memory(padded * _BYTES_PER_BLURRED, "this blur", "give a smaller --shape")
    margins, blurred = [(size // 2, size // 2) for size in kernel.shape], np.empty(light.shape)
    for index in np.ndindex(light.shape[: -kernel.ndim]):
        blurred[index] = fftconvolve(np.pad(light[index].astype(float), margins, mode="symmetric"), kernel, "valid")
    return blurred
