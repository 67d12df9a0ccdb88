"""``Optics`` from the words and numbers that files use. What is absent or not believable stays unknown."""

import re
from collections.abc import Sequence
from dataclasses import replace

from imgreal.io.units import number
from imgreal.optics.description import Optics

# By the start of a medium's name, the refractive index that objectives for it are designed for.
_MEDIA = {"oil": 1.518, "water": 1.333, "glyc": 1.46, "sil": 1.406, "air": 1.0, "dry": 1.0}
_CONFOCAL = ("confocal", "laserscanconfocal", "laserscanningconfocalmicroscopy", "spinningdiskconfocal")
_WIDEFIELD = ("widefield", "widefieldfluorescence")
_AIRY_DIAMETER = 1.22  # in wavelengths over the aperture
TRANSMITTED = "transmitted light"


def believable_optics(
    *,
    modality: object = None,
    numerical_aperture: object = None,
    immersion_index: object = None,
    sample_index: object = None,
    emission_nm: object = None,
    excitation_nm: object = None,
    pinhole_airy: object = None,
) -> Optics:
    """Microscopes write 0 or -1 for what they do not know."""
    return Optics(
        modality=_modality(modality),
        numerical_aperture=_within(numerical_aperture, 0.01, 2),
        immersion_index=_within(immersion_index, 1, 2),
        sample_index=_within(sample_index, 1, 2),
        emission_nm=_within(emission_nm, 200, 2000),
        excitation_nm=_within(excitation_nm, 200, 2000),
        pinhole_airy=_within(pinhole_airy, 0.01, 100),
    )


def immersion_index(stated: object, *media: object) -> float | None:
    """The index that the file states, or else that of the first medium with a known name."""
    named = (index for medium in media for start, index in _MEDIA.items() if str(medium).lower().startswith(start))
    return _within(stated, 1, 2) or next(named, None)


def with_pinhole(optics: Optics, diameter: object, magnification: object) -> Optics:
    """``diameter`` is the pinhole's own, in µm, and ``magnification`` all that lies between it and the sample."""
    size, scale = number(diameter), number(magnification)
    if not (size and scale and optics.emission_nm and optics.numerical_aperture) or optics.modality != "confocal":
        return optics
    airy_disc = _AIRY_DIAMETER * optics.emission_nm / 1000 / optics.numerical_aperture
    return replace(optics, pinhole_airy=_within(size / scale / airy_disc, 0.01, 100))


def for_channels(optics: Sequence[Optics], channels: int) -> tuple[Optics, ...]:
    """One for each channel, or none. Of a list for other channels, only what holds for the whole microscope is kept."""
    if optics and len(optics) != channels:
        optics = [shared_optics(optics)] * channels
    return tuple(optics) if any(each.to_dict() for each in optics) else ()


def shared_optics(optics: Sequence[Optics]) -> Optics:
    """What the channels agree on, and would hold for any other."""
    shared = set.intersection(*(set(each.to_dict().items()) for each in optics))
    return replace(Optics(**dict(shared)), emission_nm=None, excitation_nm=None, pinhole_airy=None)


def _modality(word: object) -> str | None:
    letters = re.sub(r"[^a-z]", "", str(word or "").lower())
    if letters in _CONFOCAL:
        return "confocal"
    if letters in _WIDEFIELD:
        return "widefield"
    return None if letters in ("", "other") else " ".join(str(word).split())


def _within(value: object, lowest: float, highest: float) -> float | None:
    found = number(value)
    return float(f"{found:.6g}") if found is not None and lowest <= found <= highest else None
