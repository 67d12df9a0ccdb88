"""The default denoiser: fitted once to a plane or stack, then applied to the whole of it or to any tile."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgreal.denoising.residual import keep_light, return_spots
from imgreal.denoising.risk import Assessment, assess
from imgreal.denoising.shrinker import Pass, refine, smoothed, working_memory
from imgreal.errors import ParameterError
from imgreal.machine import available_cores, single_threaded_blas
from imgreal.noise.defects import Repaired, fill_value, filled, repair, require_finite, saturation_level, survey
from imgreal.noise.fit import fit_noise
from imgreal.noise.model import NoiseModel
from imgreal.noise.spectra import read_sample
from imgreal.regions import Floats, Source

# Changing the block size from pass to pass keeps the errors of one pass from confirming themselves in the next.
_STACK_PASSES = {
    "fast": (Pass(4, 7, 300, 40, 16, 0.3), Pass(6, 7, 600, 56, 32, 0.1)),
    "normal": (Pass(5, 16, 400, nearness=0.3), Pass(7, 20, dimensions=112), Pass(5, 36, 400, nearness=0.07)),
    "best": (
        Pass(5, 40, 700, nearness=0.3),
        Pass(7, 60, 600, 160, 96),
        Pass(5, 40, 400, 125, 96, 0.1),
        Pass(6, 200, 1000, 216, 110, 0.07),
    ),
}
_PLANE_PASSES = {
    "fast": (Pass(9, 9, 400, 40, 32, 0.2), Pass(13, 18, 400, 48, 32, 0.08)),
    "normal": (Pass(11, 18, nearness=0.12), Pass(8, 20, nearness=0.06), Pass(15, 45, dimensions=80, nearness=0.06)),
    "best": (Pass(11, 40, 700, nearness=0.12), Pass(8, 64, 700, nearness=0.06), Pass(14, 196, 900, 120, 80, 0.06)),
}
_SPOT_SHARE = 0.7  # of what the later passes take from a lone spot is given back


def _linearised(noise: NoiseModel, margin: float, image: Floats, estimate: Floats) -> tuple[Floats, Floats, Floats]:
    """Stabilise the image by the tangent of the Anscombe transform at the estimate.

    A tangent is linear in the counts, so it keeps means and sums at any light level, which the curve itself does not.
    ``margin`` photons are added to the variance, since a dim estimate may be too dark.
    """
    deviation = np.sqrt(noise.variance(estimate) + margin * noise.gain**2)
    pilot = noise.stabilise(estimate)
    return pilot + (image - estimate) / deviation, pilot, deviation


@dataclass(frozen=True)
class LocalDenoiser:
    """All that is decided once for a channel, so that its tiles are treated alike. Small and picklable."""

    noise: NoiseModel
    effort: str
    passes: tuple[Pass, ...]
    shape: tuple[int, ...]
    hot_pixels: NDArray[np.intp]  # (y, x) in rows
    saturated_voxels: int
    fill: float | None

    @classmethod
    def fit(
        cls,
        source: Source,
        *,
        effort: str = "normal",
        sigma: float | None = None,
        gain: float | None = None,
        offset: float | None = None,
        hot_pixels: bool = True,
    ) -> "LocalDenoiser":
        """Fit the noise on a sample, and read the image once, a part at a time, for its defects."""
        if effort not in _STACK_PASSES:
            raise ParameterError(f"effort is {effort!r}; choose from {', '.join(_STACK_PASSES)}")
        fit = partial(fit_noise, sigma=sigma, gain=gain, offset=offset)
        noise, parts = fit(source), read_sample(source)
        saturation = saturation_level(np.concatenate(parts)) if noise.sigma else None
        hot, saturated = survey(source, noise, saturation, hot_pixels and noise.sigma > 0)
        if len(hot):
            noise = fit(Repaired(source, hot))
        passes = (_STACK_PASSES if math.prod(source.shape[:-2]) > 1 else _PLANE_PASSES)[effort]
        return cls(noise, effort, passes, tuple(source.shape), hot, saturated, fill_value(parts))

    @property
    def halo(self) -> tuple[int, ...]:
        """The margin beyond which a tile's edge no longer shows."""
        return tuple(int(side) + 2 for side in np.max([self._block(step) for step in self.passes], axis=0))

    def _block(self, step: Pass) -> tuple[int, ...]:
        return (1, *step.block(self.shape[1:])) if self.shape[:-2] == (1,) else step.block(self.shape)

    def memory(self, tile_shape: tuple[int, ...], threads: int | None = None) -> int:
        """The peak bytes of ``apply``, besides the tile itself."""
        return 4 * math.prod(tile_shape) + working_memory(tile_shape, threads or available_cores())

    def apply(
        self,
        tile: NDArray[Any],
        origin: tuple[int, ...] = (0, 0),
        threads: int | None = None,
        progress: Callable[[int], None] | None = None,
    ) -> Floats:
        """The denoised tile, whose first voxel lies at ``origin`` in the image. ``progress`` gets counts of voxels."""
        return self._denoise(repair(require_finite(tile), origin, self.hot_pixels), self.noise, threads, progress)

    @single_threaded_blas()
    def _denoise(
        self, tile: NDArray[Any], noise: NoiseModel, threads: int | None, progress: Callable[[int], None] | None = None
    ) -> Floats:
        done = 0.0

        def advance(share: float) -> None:
            nonlocal done
            before, done = done, done + share * tile.size
            if progress:
                progress(round(done) - round(before))

        if not noise.sigma:
            advance(1)
            return tile.astype(np.float32)
        # In units of the noise, float32 serves any scale and offset.
        image = np.subtract(tile, noise.level, dtype=float, out=np.empty(tile.shape, np.float32), casting="unsafe")
        image /= noise.sigma
        unit = NoiseModel(noise.gain / noise.sigma, 0.0, noise.floor / noise.sigma**2, 1.0, noise.correlation)
        covariance = unit.covariance()
        if self.shape[:-2] == (1,):
            image, covariance = image[0], None if covariance is None else covariance[0]
        estimate, effort = smoothed(image), sum(step.overlap for step in self.passes)
        for index, step in enumerate(self.passes):
            stabilise = partial(_linearised, unit, 0.05 if index else 0.3)
            for share in refine(
                image, estimate, step, covariance, guided=index > 0, phase=index, stabilise=stabilise, threads=threads
            ):
                advance(share * step.overlap / effort)
            if index == 0:
                spots = return_spots(image, estimate, unit, threads)
        estimate[spots] += _SPOT_SHARE * (image[spots] - estimate[spots])
        keep_light(image, estimate, unit, threads)
        estimate = estimate.reshape(tile.shape)
        estimate *= noise.sigma
        estimate += noise.level
        if self.fill is not None:
            estimate[filled(tile, self.fill)] = self.fill
        return estimate

    @single_threaded_blas()
    def assess(self, source: Source, result: Floats | None = None, threads: int | None = None) -> Assessment:
        """The error of the result, without a reference. It is better and cheaper where the ``result`` is at hand."""

        def denoise(tile: NDArray[Any], extra_variance: float) -> Floats:
            more, noise = 1 + extra_variance, self.noise
            return self._denoise(tile, replace(noise, gain=noise.gain * more, floor=noise.floor * more), threads=1)

        return assess(Repaired(source, self.hot_pixels), result, self.noise, denoise, threads)

    @property
    def warnings(self) -> tuple[str, ...]:
        found = list(self.noise.warnings)
        if not self.noise.sigma:
            found.append("no noise was found, so the image is unchanged; --sigma sets a noise level")
        if self.saturated_voxels > 1e-3 * math.prod(self.shape):
            share = self.saturated_voxels / math.prod(self.shape)
            found.append(f"{self.saturated_voxels} voxels ({share:.1%}) are saturated; their true intensity is lost")
        return tuple(found)

    def to_dict(self) -> dict[str, Any]:
        return {
            "effort": self.effort,
            "noise": self.noise.to_dict(),
            "hot_pixels": len(self.hot_pixels),
            "saturated_voxels": self.saturated_voxels,
            "fill_value": self.fill,
            "passes": [vars(step) | {"block": self._block(step)} for step in self.passes],
        }
