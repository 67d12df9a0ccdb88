"""The optics that a model of the PSF needs: checked, and completed with the usual values."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from imgreal.errors import ImgrealError, ParameterError
from imgreal.optics.description import Optics

MODALITIES = ("widefield", "confocal")
# The usual immersion of an objective: its highest aperture, name and refractive index.
_IMMERSIONS = ((0.95, "air", 1.0), (1.27, "water", 1.333), (math.inf, "oil", 1.515))
_STOKES_RATIO = 0.94  # excitation over emission wavelength for common dyes, such as 488 nm for 520 nm
_RANGES = {
    "numerical_aperture": ("NA", 0.02, 1.8),
    "emission_nm": ("emission wavelength in nm", 100, 3000),
    "excitation_nm": ("excitation wavelength in nm", 100, 3000),
    "immersion_index": ("immersion index", 1, 2),
    "sample_index": ("sample index", 1, 2),
    "pinhole_airy": ("pinhole in Airy units", 0, 20),
    "depth_um": ("depth in µm", -300, 300),
}


@dataclass(frozen=True)
class Microscope:
    """``depth_um`` is the point's distance from the coverslip, negative if the stack runs towards the coverslip."""

    modality: str
    numerical_aperture: float
    emission_nm: float
    immersion_index: float
    sample_index: float
    depth_um: float = 0.0
    excitation_nm: float | None = None
    pinhole_airy: float | None = None

    def __post_init__(self) -> None:
        for name, (words, low, high) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise ParameterError(f"the PSF's {words} is {value:g}; give one from {low} to {high}")
        if self.numerical_aperture >= self.immersion_index:
            raise ParameterError(
                f"the PSF's NA of {self.numerical_aperture:g} is not below the immersion index of "
                f"{self.immersion_index:g}, which is impossible; correct one (air is 1, water 1.333, oil 1.515)"
            )

    @property
    def airy_radius(self) -> float:
        """Of the first dark ring of the emitted light, in µm."""
        return 0.61e-3 * self.emission_nm / self.numerical_aperture

    @property
    def nyquist(self) -> dict[str, float]:
        """The largest voxel, in µm, that records all that a widefield microscope of this aperture passes.

        A confocal one passes up to twice as much, but so faintly at the usual pinholes that the same limit serves.
        """
        wavelength, index = self.emission_nm / 1000, self.immersion_index
        across = wavelength / (4 * self.numerical_aperture)
        along = wavelength / (2 * (index - math.sqrt(index**2 - self.numerical_aperture**2)))
        return {"Z": along, "Y": across, "X": across}

    @property
    def optics(self) -> Optics:
        return Optics(**{name: value for name, value in asdict(self).items() if name != "depth_um"})

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def __str__(self) -> str:
        parts = [self.modality, f"NA {self.numerical_aperture:g}", f"{self.emission_nm:.4g} nm"]
        parts.append(f"immersion index {self.immersion_index:.4g}")
        if self.depth_um:
            parts.append(f"{abs(self.depth_um):g} µm deep in a sample of index {self.sample_index:.4g}")
        if self.modality == "confocal":
            parts.append(f"excited at {self.excitation_nm:.4g} nm, pinhole {self.pinhole_airy:.3g} AU")
        return ", ".join(parts)


def _require_essentials(optics: Optics) -> None:
    essentials = {
        "the modality": ("modality=widefield", optics.modality),
        "the NA": ("na=1.4", optics.numerical_aperture),
        "the emission wavelength": ("emission=520", optics.emission_nm),
    }
    missing = {words: example for words, (example, value) in essentials.items() if value is None}
    if missing:
        raise ImgrealError(
            f"the PSF auto needs {' and '.join(missing)}, which the file does not give; "
            f"add yours as in auto:{','.join(missing.values())}, or give an image of beads"
        )
    if optics.modality not in MODALITIES:
        raise ImgrealError(
            f"the PSF has no model for the modality {optics.modality}; "
            "give an image of beads, or the nearer of auto:modality=widefield and auto:modality=confocal"
        )


def complete(optics: Optics, depth_um: float = 0.0) -> tuple[Microscope, list[str]]:
    """The microscope, and each value that had to be assumed, in words."""
    _require_essentials(optics)
    known, assumed = optics.to_dict(), []
    if optics.immersion_index is None:
        _, medium, index = next(row for row in _IMMERSIONS if known["numerical_aperture"] <= row[0])
        known["immersion_index"] = index
        assumed.append(f"{medium} immersion")
    if optics.sample_index is None:
        if depth_um:
            raise ParameterError("the PSF at a depth needs the sample's index; add it, as in sample=1.33")
        known["sample_index"] = known["immersion_index"]
    if optics.modality == "widefield":
        known |= {"excitation_nm": None, "pinhole_airy": None}
    else:
        if optics.excitation_nm is None:
            known["excitation_nm"] = round(_STOKES_RATIO * known["emission_nm"])
            assumed.append("the excitation wavelength")
        if optics.pinhole_airy is None:
            known["pinhole_airy"] = 1.0
            assumed.append("the pinhole")
    return Microscope(**known, depth_um=depth_um), assumed
