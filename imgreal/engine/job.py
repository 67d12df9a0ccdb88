"""One image, and where its result goes."""

import math
from dataclasses import dataclass
from pathlib import Path

from imgreal.io.disk.names import report_paths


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
    notes: tuple[str, ...] = ()
    error: str = ""

    @property
    def voxels(self) -> int:
        return math.prod(self.shape)

    @property
    def name(self) -> str:
        if self.series is None:
            return str(self.input)
        known = "" if self.series_name in ("", f"series {self.series}") else f": {self.series_name}"
        return f"{self.input} (series {self.series}{known})"

    @property
    def files_read(self) -> tuple[Path, ...]:
        return (*self.files, self.reference) if self.reference else self.files

    @property
    def reports(self) -> tuple[Path, Path]:
        return report_paths(self.output)
