"""The operation of ``filter apply``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from imgreal.engine.operation import Context, Findings, digest
from imgreal.errors import naming
from imgreal.filtering.apply import check_pixel_size, convolve, equivalent_kernel
from imgreal.io.model_files import load_model
from imgreal.models.roesser import pixel_size_of
from imgreal.reports.panels import Picture


@dataclass(frozen=True, eq=False)
class ApplyFilter:
    kernel: np.ndarray
    delay: tuple[int, ...]
    pixel_size: tuple[float, float] | None = None

    command: ClassVar[str] = "filter apply"
    dimensions: ClassVar[int] = 2

    @classmethod
    def open(cls, path: Path) -> "ApplyFilter":
        model = load_model(path)
        with naming(path):
            return cls(*equivalent_kernel(model), pixel_size_of(model))

    def settings(self) -> dict[str, Any]:
        return {"filter": digest(self.kernel), "delay": self.delay}

    def run(self, data: np.ndarray, context: Context) -> tuple[np.ndarray, Findings]:
        check_pixel_size(self.pixel_size, context.voxel_size)
        gain = float(self.kernel.sum())
        report = {"kernel_shape": self.kernel.shape, "delay": self.delay, "dc_gain": gain}
        summary = (
            f"moved back by {self.delay[0]},{self.delay[1]} pixels; gain for a constant image {round(gain, 4):g}",
        )
        result = convolve(_filled(data), self.kernel, self.delay, context.threads)
        return result, Findings(report, summary, panels=(Picture("Impulse response", self.kernel),))


def _filled(plane: np.ndarray) -> np.ndarray:
    """Each missing pixel takes the value of the nearest known one, so that the filter meets no false edge."""
    missing = np.isnan(plane)
    if not missing.any():
        return plane
    from scipy.ndimage import distance_transform_edt

    return plane[tuple(distance_transform_edt(missing, return_distances=False, return_indices=True))]
