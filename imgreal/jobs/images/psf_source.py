"""A ``--psf`` value: a form, or a file that is read once."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from imgreal.engine.operation import digest
from imgreal.errors import ImgrealError, naming
from imgreal.io.names import is_image_name
from imgreal.io.read import read_image
from imgreal.restoration.psf import PSF, parse_form, psf_from_form, psf_from_image


@dataclass(frozen=True, eq=False)
class PSFSource:
    text: str
    values: np.ndarray | None = None
    voxel_size: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def open(cls, text: str) -> "PSFSource":
        """Refuses a wrong form or an unusable file before any image is read."""
        if not Path(text).exists() and not is_image_name(Path(text)):
            parse_form(text)
            return cls(text)
        image = read_image(text)
        if image.channels > 1 or image.data.ndim > 3:
            raise ImgrealError(f"{text}: the PSF has axes {image.axes}; save one channel and time point of it")
        with naming(text):
            psf_from_image(image.data)
        return cls(text, image.data, image.voxel_size)

    @property
    def files(self) -> list[Path]:
        return [] if self.values is None else [Path(self.text)]

    @property
    def fingerprint(self) -> str:
        return (
            self.text
            if self.values is None
            else digest(self.values, np.array([self.voxel_size.get(axis, 0.0) for axis in "YX"]))
        )

    def at(self, voxel_size: Mapping[str, float]) -> PSF:
        """The PSF on the pixels of an image with this voxel size."""
        if self.values is None:
            return psf_from_form(self.text, voxel_size)
        known = all(axis in sizes for axis in "YX" for sizes in (voxel_size, self.voxel_size))
        zoom = [self.voxel_size[axis] / voxel_size[axis] if known else 1.0 for axis in "YX"]
        if not 0.1 <= min(zoom) <= max(zoom) <= 4:
            raise ImgrealError(
                f"the pixels of the PSF {self.text} are {zoom[1]:.3g} times the image's; correct the calibration"
            )
        return psf_from_image(self.values, zoom)
