"""From the options of ``filter design`` to a specification, and from that to a model file."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from imgreal.errors import ParameterError, naming
from imgreal.filtering.design import design_filter
from imgreal.filtering.specification import (
    Specification,
    band_specification,
    custom_specification,
    restore_specification,
)
from imgreal.io.read import read_image
from imgreal.jobs.images.psf_source import PSFSource
from imgreal.jobs.models.fitted_model import FittedModel, stability_line
from imgreal.jobs.models.writing import Written, write_model
from imgreal.reports.panels import Map


@dataclass(frozen=True)
class DesignRequest:
    """A specification, the pixels that it is meant for (µm along Y and X), and the files that it was read from."""

    specification: Specification
    pixel_size: tuple[float, float] | None = None
    files: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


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


def _restoring(psf: str, lambda_: float, pixels: tuple[float, float] | None) -> DesignRequest:
    source = PSFSource.open(psf)
    blur = source.at(dict(zip("YX", pixels, strict=True)) if pixels else {})
    if not pixels and {"Y", "X"} <= source.voxel_size.keys():
        pixels = source.voxel_size["Y"], source.voxel_size["X"]
    notes = tuple(f"PSF: {note}" for note in blur.notes)
    return DesignRequest(restore_specification(blur.kernel, lambda_), pixels, tuple(source.files), notes, blur.warnings)


def request_of(
    kind: str,
    *,
    passband: str | None,
    stopband: str | None,
    slope: float,
    pixel_size: float | None,
    response: Path | None,
    psf: str | None,
    lambda_: float,
) -> DesignRequest:
    pixels = (pixel_size, pixel_size) if pixel_size else None
    if kind == "restore":
        if psf is None:
            raise ParameterError("a restore filter needs --psf")
        return _restoring(psf, lambda_, pixels)
    if kind == "custom":
        if response is None:
            raise ParameterError("a custom filter needs --response")
        values = read_image(response).data
        with naming(response):
            return DesignRequest(custom_specification(values), files=(response,))
    return DesignRequest(
        band_specification(kind, _edges(passband, pixel_size), _edges(stopband, pixel_size), slope), pixels
    )


def design_file(request: DesignRequest, output: Path, options: dict[str, Any], **writing: bool) -> Written:
    def fit() -> FittedModel:
        design = design_filter(request.specification, **options)
        model = replace(design.model, pixel_size=request.pixel_size)
        report: dict[str, Any] = design.report | {"pixel_size": request.pixel_size}
        ripples = [
            f"{band} {report[f'{band}_ripple']:.4g}"
            for band in ("passband", "stopband")
            if report[f"{band}_ripple"] is not None
        ]
        summary = (
            "order {},{}".format(*report["order"]) + f", {report['sections']} parallel sections",
            f"ripple: {', '.join(ripples)}; gain for a constant image {round(report['dc_gain'], 4) + 0:g}",
            stability_line(report),
        )
        panels = (Map("Response", design.response), Map("Error", design.error))
        return FittedModel(model, report, summary, "", design.spectra, panels, (*request.warnings, *design.warnings))

    return write_model(fit, "filter design", request.files, output, **writing)
