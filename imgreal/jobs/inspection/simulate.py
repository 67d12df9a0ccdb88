"""Test images with a known clean twin: a phantom, an optional blur, and noise."""

import math
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from imgreal.errors import ParameterError
from imgreal.io.image import Image
from imgreal.io.write import check_image_output, create_image
from imgreal.jobs.images.psf_source import PSFSource
from imgreal.machine import require_memory
from imgreal.models.phantoms import BALLS_SHAPE, CELLS_SHAPE, ball_phantom, cell_phantom
from imgreal.optics.psf import check_fits

_CELLS_PEAK = 1000.0
_VOXEL_SIZES = {"balls": {"Z": 0.05, "Y": 0.05, "X": 0.05}, "cells": {"Z": 0.3, "Y": 0.1, "X": 0.1}}
_BYTES_PER_VOXEL = {"balls": 56, "cells": 5}
_BYTES_PER_PIXEL = 64  # for the blur and the noise of one plane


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
    seed: int = 0,
    clean: Path | None = None,
    overwrite: bool = False,
    command: str = "",
) -> dict[str, Any]:
    """Write the noisy image, and to ``clean`` its twin without blur or noise, in the same units. Gives the report."""
    shape = shape or (BALLS_SHAPE if kind == "balls" else CELLS_SHAPE)
    if len(shape) not in (2, 3) or min(shape) < 1 or min(shape[-2:]) < 8:
        raise ParameterError("--shape takes Y,X or Z,Y,X with at least 8 pixels each way, such as 30,256,256")
    shape = shape[1:] if shape[0] == 1 else shape
    if clean and clean.resolve() == output.resolve():
        raise ParameterError(f"{clean}: -o and --clean name the same file; give two names")
    for path in filter(None, (output, clean)):
        check_image_output(path, overwrite=overwrite, inputs=[psf])
    memory = math.prod(shape) * _BYTES_PER_VOXEL[kind] + math.prod(shape[-2:]) * _BYTES_PER_PIXEL
    require_memory(memory, f"{output}: this image", "give a smaller --shape")

    voxel_size = {axis: _VOXEL_SIZES[kind][axis] for axis in "ZYX"[-len(shape) :]}
    kernel = None
    warnings: tuple[str, ...] = ()
    if psf:
        blur = PSFSource.open(psf).at(voxel_size)
        check_fits(blur.kernel, shape)
        kernel, warnings = blur.kernel, tuple(f"PSF: {note}" for note in blur.notes)
    if kind == "balls":
        light = ball_phantom(shape)
    else:
        light = cell_phantom(shape, seed)
        light *= _CELLS_PEAK
    peak, like = float(light.max()), Image(light, voxel_size=voxel_size, command=command)
    rng, squares = np.random.default_rng([seed, 1]), 0.0
    with ExitStack() as files:
        noisy_file = files.enter_context(create_image(output, like=like, dtype=noise.dtype, overwrite=overwrite))
        clean_file = files.enter_context(create_image(clean, like=like, overwrite=overwrite)) if clean else None
        for index in np.ndindex(shape[:-2]):
            truth = noise.expected(light[index], peak)
            noisy = noise.record(light[index] if kernel is None else _blurred(light[index], kernel), peak, rng)
            noisy_file[index] = noisy
            if clean_file:
                clean_file[index] = truth
            squares += float(np.square(noisy - truth).sum())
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
        "rmse": math.sqrt(squares / light.size),
        "warnings": warnings,
    }


def _blurred(plane: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Convolution about the kernel's centre, with the scene mirrored beyond the frame."""
    from scipy.signal import fftconvolve

    margins = [((size - 1) // 2, size // 2) for size in kernel.shape]
    return fftconvolve(np.pad(plane.astype(float), margins, mode="symmetric"), kernel, mode="valid")
