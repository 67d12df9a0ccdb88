"""What is learnt once about a channel: its noise, its floor, and the voxels that do not measure the specimen."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgreal.denoising.local import LocalDenoiser
from imgreal.noise.defects import filled, repair, saturation_level
from imgreal.noise.model import NoiseModel
from imgreal.noise.spectra import read_sample
from imgreal.regions import Floats, Region, Source
from imgreal.restoration.floor import estimate_floor
from imgreal.restoration.loops import MEASURED, SATURATED, UNKNOWN
from imgreal.restoration.measurement import Measurement, bridged

_PSF_ACCURACY = 2e-4  # of the image's range: no PSF is known better, so no noise is taken to be smaller


def as_stack(array: NDArray[Any]) -> NDArray[Any]:
    return array.reshape(-1, *array.shape[-2:])


@dataclass(frozen=True)
class Camera:
    """The work is done on (intensity − ``floor``) / ``unit``, where float32 serves any scale and offset."""

    denoiser: LocalDenoiser
    saturation: float | None
    unit: float
    floor: float = 0.0

    @classmethod
    def fit(
        cls, source: Source, effort: str, sigma: float | None, gain: float | None, offset: float | None
    ) -> "Camera":
        """``effort`` is the denoiser's. A given ``offset`` is the floor."""
        denoiser = LocalDenoiser.fit(source, effort=effort, sigma=sigma, gain=gain, offset=offset)
        sample, noise = np.concatenate(read_sample(source)), denoiser.noise
        lowest, highest = float(np.nanmin(sample)), float(np.nanmax(sample))
        unit = max(noise.sigma, _PSF_ACCURACY * (highest - lowest)) or _PSF_ACCURACY * (abs(highest) or 1)
        camera = cls(denoiser, saturation_level(sample[~np.isnan(sample)]) if noise.sigma else None, unit)
        if offset is not None:
            return replace(camera, floor=offset)

        def read(region: Region) -> Floats:
            tile = repair(np.asarray(source[region]), tuple(part.start for part in region), denoiser.hot_pixels)
            return np.where(camera.unknown(tile), np.nan, tile.astype(float))

        return replace(camera, floor=estimate_floor(read, tuple(source.shape), noise, camera.colour, lowest))

    @property
    def noise(self) -> NoiseModel:
        return self.denoiser.noise

    @property
    def colour(self) -> NDArray[np.float64] | None:
        """The noise's autocovariance within a plane, unless the noise is white."""
        covariance = self.noise.covariance()
        return None if covariance is None else as_stack(covariance)[len(as_stack(covariance)) // 2]

    def unknown(self, tile: NDArray[Any]) -> NDArray[np.bool_]:
        """Missing voxels, and padding."""
        fill = self.denoiser.fill
        return np.isnan(tile) if fill is None else np.isnan(tile) | filled(tile, fill)

    def _light(self, intensity: NDArray[Any]) -> Floats:
        light = np.empty(intensity.shape, np.float32)
        np.subtract(intensity, self.floor, dtype=float, out=light, casting="unsafe")
        return as_stack(np.divide(light, self.unit, out=light))

    def measure(self, tile: NDArray[Any], origin: tuple[int, ...]) -> Measurement:
        """``tile`` must hold a known voxel."""
        unknown, noise = as_stack(self.unknown(tile)), self.noise
        repaired = repair(bridged(as_stack(tile), unknown), origin, self.denoiser.hot_pixels)
        state = np.full(unknown.shape, MEASURED, np.uint8)
        if self.saturation is not None:
            state[repaired >= self.saturation] = SATURATED
        state[unknown] = UNKNOWN
        line = np.array([noise.gain * self.unit, noise.constant + noise.gain * self.floor, noise.floor])
        line[1:] += self.unit**2 - noise.sigma**2
        return Measurement(self._light(repaired), state, (line / self.unit**2).astype(np.float32), self.colour)

    def denoised(
        self, tile: NDArray[Any], origin: tuple[int, ...], threads: int, progress: Callable[[int], None]
    ) -> Floats:
        whole = bridged(as_stack(tile), as_stack(self.unknown(tile))).reshape(tile.shape)
        return self._light(self.denoiser.apply(whole, origin, threads, progress))

    def intensity(self, light: Floats, tile: NDArray[Any]) -> Floats:
        """In the units and shape of ``tile``, whose unknown voxels stay as they are."""
        result = light.reshape(tile.shape) * np.float32(self.unit) + np.float32(self.floor)
        np.copyto(result, tile, where=self.unknown(tile), casting="unsafe")
        return result

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.denoiser.warnings if self.noise.sigma else ()

    def to_dict(self) -> dict[str, Any]:
        found = self.denoiser.to_dict()
        return {key: found[key] for key in ("noise", "hot_pixels", "saturated_voxels", "fill_value")} | {
            "floor": self.floor,
            "non_negative": self.floor >= 0,
        }
