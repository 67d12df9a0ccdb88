"""What a file says about the microscope that recorded one of its channels."""

from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Optics:
    """``None`` is unknown. ``modality`` is ``widefield``, ``confocal``, or the file's own word for any other."""

    modality: str | None = None
    numerical_aperture: float | None = None
    immersion_index: float | None = None
    sample_index: float | None = None
    emission_nm: float | None = None
    excitation_nm: float | None = None
    pinhole_airy: float | None = None  # its diameter, in Airy units

    def to_dict(self) -> dict[str, Any]:
        """Only what is known."""
        return {name: value for name, value in asdict(self).items() if value is not None}
