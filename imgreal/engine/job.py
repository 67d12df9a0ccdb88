"""One image, and where its result goes."""

import math
from dataclasses import dataclass
from pathlib import Path

from imgreal.io.names import report_paths


@dataclass(frozen=True)
class Job:
    """One image and its result. ``error`` says why the image cannot be done, if that is known beforehand."""

    input: Path
    output: Path
    series: int | None = None
    series_name: str = ""
    reference: Path | None = None
    files: tuple[Path, ...] = ()
    axes: str = ""
    shape: tuple[int, ...] = ()
    error: str = ""

    @property
    def voxels(self) -> int:
        return math.prod(self.shape)

    @property
    def name(self) -> str:
        return str(self.input) if self.series is None else f"{self.input} (series {self.series})"

    @property
    def reports(self) -> tuple[Path, Path]:
        return report_paths(self.output)
