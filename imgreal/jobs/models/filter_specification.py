"""From the options of ``filter design`` to a specification."""

import re
from pathlib import Path

from imgreal.errors import ParameterError, naming
from imgreal.filtering.specification import (
    Specification,
    band_specification,
    custom_specification,
    restore_specification,
)
from imgreal.io.read import read_image
from imgreal.jobs.images.psf_source import PSFSource


def _edges(text: str | None, pixel_size: float | None) -> list[float] | None:
    """Fractions of Nyquist, from those or from periods such as ``0.5um``."""
    if text is None:
        return None
    edges = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*(nm|[uµμ]m)?\s*", part)
        if not match or (match[2] and float(match[1]) <= 0):
            raise ParameterError(
                f"the edge {part!r} is no fraction of Nyquist such as 0.4, and no period such as 0.5um"
            )
        if match[2] and not pixel_size:
            raise ParameterError(f"the period {part} needs the pixel size; give --pixel-size in µm")
        period = float(match[1]) * (1e-3 if match[2] == "nm" else 1)
        edges.append(2 * pixel_size / period if match[2] and pixel_size else period)
    return edges


def specification_of(
    kind: str,
    *,
    passband: str | None,
    stopband: str | None,
    slope: float,
    pixel_size: float | None,
    response: Path | None,
    psf: str | None,
    lambda_: float,
) -> tuple[Specification, tuple[Path, ...], tuple[str, ...]]:
    """The specification, the files that it was read from, and notes for the user."""
    if kind == "restore":
        if psf is None:
            raise ParameterError("a restore filter needs --psf")
        source = PSFSource.open(psf)
        blur = source.at(dict.fromkeys("YX", pixel_size) if pixel_size else {})
        return (
            restore_specification(blur.kernel, lambda_),
            tuple(source.files),
            tuple(f"PSF: {note}" for note in blur.notes),
        )
    if kind == "custom":
        if response is None:
            raise ParameterError("a custom filter needs --response")
        values = read_image(response).data
        with naming(response):
            return custom_specification(values), (response,), ()
    return band_specification(kind, _edges(passband, pixel_size), _edges(stopband, pixel_size), slope), (), ()
