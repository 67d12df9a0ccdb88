"""The operation of ``filter apply``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from imgreal.engine.operation import Context, Findings, digest
from imgreal.errors import naming
from imgreal.filtering.apply import convolve, equivalent_kernel
from imgreal.io.model_files import load_model
from imgreal.jobs.models.fitted_model import FittedModel
from imgreal.reports.panels import Picture

Written = tuple[FittedModel, dict[str, Any]]


@dataclass(frozen=True, eq=False)
class ApplyFilter:
    kernel: np.ndarray
    delay: tuple[int, ...]

    command: ClassVar[str] = "filter apply"
    dimensions: ClassVar[int] = 2

    @classmethod
    def open(cls, path: Path) -> "ApplyFilter":
        model = load_model(path)
        with naming(path):
            return cls(*equivalent_kernel(model))

    def settings(self) -> dict[str, Any]:
        return {"filter": digest(self.kernel), "delay": self.delay}

    def run(self, data: np.ndarray, context: Context) -> tuple[np.ndarray, Findings]:
        gain = float(self.kernel.sum())
        report = {"kernel_shape": self.kernel.shape, "delay": self.delay, "dc_gain": gain}
        summary = (
            f"moved back by {self.delay[0]},{self.delay[1]} pixels; gain for a constant image {round(gain, 4):g}",
        )
        return convolve(data, self.kernel, self.delay, context.threads), Findings(
            report, summary, (), (Picture("Impulse response", self.kernel),)
        )
