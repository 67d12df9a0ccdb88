"""The noise model: variance = gain · signal + constant, with a short-range correlation along each axis."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class NoiseModel:
    """Poisson-Gaussian noise, in the image's own intensity units.

    The line is stored as its value ``floor`` at the intensity ``level``, below which the variance falls no further.
    That keeps it positive, and exact in float32 whatever the offset.

    ``correlation[axis]`` holds the correlation coefficients at lags 1, 2, …; across axes they multiply.
    ``sigma`` is the root mean square of the noise over the image.
    Clipping at the dark end steepens the line; ``unclipped_gain`` is then the detector's own gain.
    """

    gain: float
    level: float
    floor: float
    sigma: float
    correlation: tuple[tuple[float, ...], ...] = ()
    unclipped_gain: float | None = None
    warnings: tuple[str, ...] = ()

    @property
    def constant(self) -> float:
        return self.floor - self.gain * self.level

    def variance(self, signal: ArrayLike) -> NDArray[Any]:
        return self.gain * np.maximum(np.subtract(signal, self.level), 0) + self.floor

    def covariance(self) -> NDArray[np.float64] | None:
        """The centred autocovariance of the stabilised noise, or None where it is white."""
        if not any(self.correlation):
            return None
        return reduce(np.multiply.outer, [np.array([*lags[::-1], 1.0, *lags]) for lags in self.correlation])

    def stabilise(self, image: ArrayLike) -> NDArray[np.float32]:
        """The generalised Anscombe transform, after which the noise has variance 1; a straight line below ``level``."""
        floor = self.floor + 3 / 8 * self.gain**2 or 1.0
        height = (np.subtract(image, self.level) / floor**0.5).astype(np.float32, copy=False)
        return 2 * height / (1 + np.sqrt(1 + self.gain / floor**0.5 * np.maximum(height, 0)))

    def to_dict(self) -> dict[str, Any]:
        axes = "ZYX"[3 - len(self.correlation) :]
        return {
            "sigma": self.sigma,
            "gain": self.unclipped_gain or self.gain,
            "slope": self.gain,
            "constant": self.constant,
            "minimum_variance": self.floor,
            "correlation": {axis: list(lags) for axis, lags in zip(axes, self.correlation, strict=True) if lags},
        }
