"""PSFs that are written as text, such as ``gaussian:2`` or ``widefield:1.4,520,1.515``."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from imgreal.errors import ParameterError
from imgreal.optics import shapes
from imgreal.optics.description import Optics
from imgreal.optics.microscope import MODALITIES, Microscope, complete
from imgreal.optics.psf import PSF, axes_of, by_axis, spacing

# Each form's usage, and how many numbers it takes, for planes and for stacks.
_OPTICAL = {"widefield": ("NA,NM[,INDEX]", (2, 3)), "confocal": ("NA,NM[,INDEX]", (2, 3)), "auto": ("", (0,))}
_FORMS: dict[int, dict[str, tuple[str, tuple[int, ...]]]] = {
    2: {
        "gaussian": ("SIGMA[,SIGMA_X]", (1, 2)),
        "box": ("H,W", (1, 2)),
        "disk": ("R", (1,)),
        "motion": ("LENGTH,ANGLE", (2,)),
        "airy": ("NA,NM", (2,)),
        **_OPTICAL,
    },
    3: {"gaussian": ("SIGMA_Z,SIGMA_XY", (2, 3)), **_OPTICAL},
}
_SETTINGS = {
    "modality": "modality",
    "na": "numerical_aperture",
    "emission": "emission_nm",
    "index": "immersion_index",
    "sample": "sample_index",
    "depth": "depth_um",
    "excitation": "excitation_nm",
    "pinhole": "pinhole_airy",
}
_NUMBER = re.compile(r"\s*([-+0-9.e]+)\s*(px|nm|[uµμ]m)?\s*", re.IGNORECASE)
_UNDERSAMPLED = 1.25  # times the Nyquist voxel; finer detail than that has under a tenth of its contrast left


@dataclass(frozen=True)
class Form:
    """``numbers`` come with their units. ``settings`` are the fields of a ``Microscope`` that the text gives."""

    text: str
    name: str
    numbers: tuple[tuple[float, str], ...]
    settings: Mapping[str, Any] = field(default_factory=dict)

    @property
    def optical(self) -> bool:
        return self.name in _OPTICAL


def _usage(name: str, dimensions: int) -> str:
    return f"{name}:{_FORMS[dimensions][name][0]}".rstrip(":")


def _number(text: str) -> tuple[float, str]:
    match = _NUMBER.fullmatch(text)
    if not match or not math.isfinite(float(match[1])):
        raise ValueError(text)
    return float(match[1]), (match[2] or "").lower()


def _in_unit_of(name: str, value: float, unit: str) -> float:
    """A number for the microscope's field ``name``, whose end gives its unit."""
    if not unit:
        return value
    if unit == "px" or not name.endswith(("_nm", "_um")):
        raise ValueError(unit)
    return value * (1 if unit == "nm" else 1000) / (1 if name.endswith("_nm") else 1000)


def _settings(text: str, pairs: list[str]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for pair in pairs:
        key, _, value = (part.strip().lower() for part in pair.partition("="))
        if key not in _SETTINGS:
            raise ParameterError(f"the PSF {text} has the unknown setting {key}; choose from {', '.join(_SETTINGS)}")
        name = _SETTINGS[key]
        settings[name] = value if name == "modality" else _in_unit_of(name, *_number(value))
    return settings


def _parse(text: str, name: str, parts: list[str], counts: tuple[int, ...]) -> Form:
    """Raises a plain ``ValueError`` for parts that do not fit the form."""
    pairs = [part for part in parts if "=" in part and name in _OPTICAL]
    numbers = tuple(_number(part) for part in parts if part not in pairs)
    sizes = numbers[:1] if name == "motion" else numbers
    if len(numbers) not in counts or any(value <= 0 for value, _ in sizes):
        raise ValueError(text)
    settings = _settings(text, pairs)
    if name in (*MODALITIES, "airy"):
        fields = zip(("numerical_aperture", "emission_nm", "immersion_index"), numbers, strict=False)
        settings |= {"modality": name} | {key: _in_unit_of(key, *number) for key, number in fields}
    return Form(text, name, numbers, settings)


def parse_form(text: str, dimensions: int = 2) -> Form:
    """Refuses all that is wrong whatever the image."""
    name, _, rest = text.strip().partition(":")
    name, forms = name.lower(), _FORMS[dimensions]
    if name not in forms:
        fault = "is 2-D, and a stack's blur is 3-D" if name in _FORMS[2] else "is no file and no known form"
        choices = ", ".join(_usage(form, dimensions) for form in forms)
        raise ParameterError(f"the PSF {text} {fault}; give a file or one of {choices}")
    try:
        form = _parse(text, name, rest.split(",") if rest else [], forms[name][1])
    except ParameterError:
        raise
    except ValueError:
        remedy = "give positive numbers" + ("" if name in _OPTICAL else ", in pixels, um or nm")
        if name == "auto":
            remedy = "add only named settings, as in auto:emission=520"
        raise ParameterError(f"the PSF {text} is not {_usage(name, dimensions)}; {remedy}") from None
    if name in MODALITIES:
        microscope_of(form)
    return form


def microscope_of(form: Form, optics: Optics | None = None) -> tuple[Microscope, list[str]]:
    """The microscope of an optical form, and what had to be assumed. Only ``auto`` draws on the file's ``optics``."""
    given = dict(form.settings)
    depth = given.pop("depth_um", 0.0)
    if given.get("modality") == "widefield" and {"pinhole_airy", "excitation_nm"} & set(given):
        raise ParameterError("a widefield PSF has no pinhole or excitation; leave them out, or give a confocal one")
    return complete(replace(optics if optics and form.name == "auto" else Optics(), **given), depth)


def _sampling_warnings(scope: Microscope, voxel: dict[str, float]) -> list[str]:
    coarse = [axis for axis in voxel if voxel[axis] > _UNDERSAMPLED * scope.nyquist[axis]]
    if not coarse:
        return []
    sizes = ", ".join(f"{axis} {voxel[axis]:.3g} µm for {scope.nyquist[axis]:.3g}" for axis in coarse)
    return [f"the voxels undersample the optics ({sizes}), which limits the detail restored; record finer ones"]


def _optical_psf(form: Form, voxel: np.ndarray, optics: Optics | None, shape: tuple[int, ...] | None) -> PSF:
    from imgreal.optics.diffraction import diffraction_psf

    scope, assumed = microscope_of(form, optics)
    model = diffraction_psf(scope, voxel, shape)
    notes = [f"from the file's optics: {scope}" if form.name == "auto" else str(scope)]
    warnings = _sampling_warnings(scope, by_axis(voxel))
    if assumed:
        notes.append(f"assumed: {', '.join(assumed)}")
    if form.name == "auto" and "immersion_index" not in {*form.settings, *(optics or Optics()).to_dict()}:
        warnings.append(f"the file names no immersion, so {assumed[0]} was assumed; give it as in auto:index=1.333")
    widths = np.array(model.fwhm)[[0, 1, 1]][-len(voxel) :]
    facts = {"optics": scope.to_dict(), "assumed": assumed, "fwhm": by_axis(widths)}
    return PSF(model.kernel / model.kernel.sum(), tuple(notes), tuple(warnings), facts, scope.optics)


def _shape_kernel(form: Form, voxel_size: Mapping[str, float], dimensions: int) -> np.ndarray:
    purpose = f"the PSF {form.text}"

    def voxels(index: int, axes: str) -> np.ndarray:
        """One of the form's lengths, in voxels along each of ``axes``."""
        value, unit = form.numbers[index]
        if unit in ("", "px"):
            return np.full(len(axes), value)
        sides = by_axis(spacing(voxel_size, 3 if "Z" in axes else 2, purpose))
        return value * (1e-3 if unit == "nm" else 1) / np.array([sides[axis] for axis in axes])

    if form.name == "airy":
        aperture, wavelength = form.settings["numerical_aperture"], form.settings["emission_nm"] / 1000
        if aperture > 1.8 or not 0.1 <= wavelength <= 3:
            raise ParameterError(f"{purpose} is not airy:NA,NM; give the aperture, then the wavelength in nm")
        return shapes.airy(2 * np.pi * aperture / wavelength * spacing(voxel_size, 2, purpose))
    if form.name == "disk":
        return shapes.disk(voxels(0, "YX"))
    if form.name == "motion":
        return shapes.motion(voxels(0, "YX"), form.numbers[1][0])
    last = len(form.numbers) - 1  # it serves the remaining axes
    sizes = np.concatenate([voxels(min(index, last), axis) for index, axis in enumerate(axes_of(dimensions))])
    return shapes.gaussian(sizes) if form.name == "gaussian" else shapes.box(sizes)


def psf_from_form(
    form: str | Form,
    voxel_size: Mapping[str, float] | None = None,
    dimensions: int = 2,
    optics: Optics | None = None,
    shape: tuple[int, ...] | None = None,
) -> PSF:
    """The form on these voxels. An optical one reaches no further than an image of ``shape`` can use."""
    if isinstance(form, str):
        form = parse_form(form, dimensions)
    if form.optical:
        microscope_of(form, optics)  # missing optics are named before a missing voxel size
        return _optical_psf(form, spacing(voxel_size or {}, dimensions, f"the PSF {form.text}"), optics, shape)
    kernel = _shape_kernel(form, voxel_size or {}, dimensions)
    return PSF(kernel / kernel.sum())
