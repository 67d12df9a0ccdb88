"""The optics in OME-XML: the image's objective, and each channel's mode and wavelengths."""

import re
from collections.abc import Sequence
from dataclasses import replace
from xml.etree.ElementTree import Element, SubElement

from imgreal.io.formats.optics import TRANSMITTED, believable_optics, immersion_index, shared_optics, with_pinhole
from imgreal.io.units import microns, number
from imgreal.optics.description import Optics

# OME gives a pinhole's own size, but not how much the scan head magnifies beyond the objective. By make or model:
_SCAN_HEADS = {r"\b(TCS )?SP[58]\b": 3.0, r"\bNikon\b": 1.0}
_TRANSMITTED_CONTRASTS = ("Brightfield", "Phase", "DIC", "HoffmanModulation", "ObliqueIllumination", "Darkfield")
_NOTHING = Element("nothing")


def read(instruments: list[Element], image: Element, recorded: Sequence[Optics]) -> list[Optics]:
    """One for each channel. ``recorded``, from a result of imgreal, fills in what OME's own fields do not say."""
    instrument = _linked(instruments, image.find("{*}InstrumentRef"))
    owners = instruments if instrument is _NOTHING else [instrument]
    settings = image.find("{*}ObjectiveSettings")
    lens = _linked([lens for each in owners for lens in each.iterfind("{*}Objective")], settings)
    stated = {} if settings is None else settings.attrib
    immersion = immersion_index(stated.get("RefractiveIndex"), lens.get("Immersion"), stated.get("Medium"))
    found = []
    for channel in image.findall("{*}Pixels/{*}Channel") or [_NOTHING]:
        optics = believable_optics(
            modality=_modality(channel),
            numerical_aperture=lens.get("LensNA"),
            immersion_index=immersion,
            emission_nm=_nanometres(channel, "EmissionWavelength"),
            excitation_nm=_nanometres(channel, "ExcitationWavelength"),
        )
        diameter = microns(channel.get("PinholeSize"), channel.get("PinholeSizeUnit", "um"))
        found.append(with_pinhole(optics, diameter, diameter and _pinhole_magnification(instrument, lens)))
    if len(recorded) != len(found):
        return found
    return [replace(ours, **theirs.to_dict()) for ours, theirs in zip(recorded, found, strict=True)]


def _linked(candidates: list[Element], link: Element | None) -> Element:
    """The element that ``link`` names, or else the only one."""
    named = [each for each in candidates if link is not None and each.get("ID") == link.get("ID")] or candidates
    return named[0] if len(named) == 1 else _NOTHING


def _modality(channel: Element) -> str | None:
    if channel.get("IlluminationType") == "Transmitted" or channel.get("ContrastMethod") in _TRANSMITTED_CONTRASTS:
        return TRANSMITTED
    return channel.get("AcquisitionMode")


def _nanometres(channel: Element, name: str) -> float:
    return 1000 * (microns(channel.get(name), channel.get(f"{name}Unit", "nm")) or 0)


def _pinhole_magnification(instrument: Element, lens: Element) -> float:
    make = " ".join(value for each in instrument.iterfind("{*}Microscope") for value in each.attrib.values())
    head = next((factor for pattern, factor in _SCAN_HEADS.items() if re.search(pattern, make, re.IGNORECASE)), 0)
    return head * (number(lens.get("NominalMagnification")) or 0)


def describe_objective(root: Element, image: Element, optics: Sequence[Optics]) -> None:
    """Add what the channels share, in the places that the schema gives it: before the image, and before its pixels."""
    shared = shared_optics(optics) if optics else Optics()
    if not shared.numerical_aperture:
        return
    instrument = Element("Instrument", ID="Instrument:0")
    root.insert(0, instrument)
    SubElement(instrument, "Objective", ID="Objective:0:0", LensNA=str(shared.numerical_aperture))
    SubElement(image, "InstrumentRef", ID="Instrument:0")
    settings = SubElement(image, "ObjectiveSettings", ID="Objective:0:0")
    if shared.immersion_index:
        settings.set("RefractiveIndex", str(shared.immersion_index))


def channel_attributes(optics: Optics) -> dict[str, str]:
    """OME has no word for a confocal that may be of either kind, so that is left to imgreal's record."""
    attributes = {"AcquisitionMode": "WideField"} if optics.modality == "widefield" else {}
    for name, value in (("EmissionWavelength", optics.emission_nm), ("ExcitationWavelength", optics.excitation_nm)):
        attributes |= {name: str(value), f"{name}Unit": "nm"} if value else {}
    return attributes
