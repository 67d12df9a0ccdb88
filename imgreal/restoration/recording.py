"""What a tile says about the specimen: light above the floor in units of the noise, and which voxels are measured."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgreal.regions import Floats
from imgreal.restoration.loops import MEASURED, SATURATED, UNKNOWN


@dataclass(frozen=True)
class Recording:
    """``data`` is finite everywhere, and ``state`` says which of its voxels count.

    The variance at the light b is max(slope · b + constant, least), with those three in ``line``. ``colour`` is the
    noise's autocovariance in a plane, unless that is white.
    """

    data: Floats
    state: NDArray[np.uint8]
    line: Floats
    colour: NDArray[np.float64] | None = None

    def variance(self, light: Any) -> Floats:
        return np.maximum(self.line[0] * light + self.line[1], self.line[2])

    def misfit(self, blurred: Floats) -> Floats:
        """The data minus ``blurred``, and 0 where they say nothing against it."""
        misfit = self.data - blurred
        misfit[(self.state == UNKNOWN) | ((self.state == SATURATED) & (misfit < 0))] = 0
        return misfit

    @property
    def measured(self) -> NDArray[np.bool_]:
        return self.state == MEASURED


@dataclass(frozen=True)
class Estimate:
    """The ``light`` on the canvas, the RMS change of the frame in each step, and what was ``chosen`` for the report."""

    light: Floats
    changes: list[float]
    chosen: dict[str, Any]
