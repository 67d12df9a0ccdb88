"""Score an image against a reference, with their axes matched by name."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from imgreal.errors import ImgrealError
from imgreal.io.channels import pick_channels
from imgreal.io.image import Image
from imgreal.io.lazy import LazyArray
from imgreal.io.read import Contents, Reading
from imgreal.reports.metrics import Scores, compare


def reference_reading(reading: Reading) -> Reading:
    """A reference is read like its image, but may hold the picked channels alone."""
    return replace(reading, channels=None, voxel_size=None)


def matched_reference(
    path: Path, contents: Contents, like: Image[Any], series: int | None, channels: str | None
) -> Image[LazyArray]:
    """The reference with the axes of ``like``. Axes with other names are matched by their place.

    ``series`` applies only if the file has several, so that one reference can serve each position.
    """
    reference = contents.image(series if len(contents.names) > 1 else None)
    if channels and reference.channels > like.channels:
        reference = pick_channels(reference, channels)
    if reference.sizes == like.sizes:
        reference = reference.transposed(like.axes)
    if reference.shape != like.shape:
        raise ImgrealError(
            f"{path}: the reference has the shape {reference.shape} ({reference.axes}) and the image {like.shape} "
            f"({like.axes}); give a reference of the same field and size"
        )
    return replace(reference, axes=like.axes)


def score(image: Image[Any], reference: Image[Any], data_range: float | None = None) -> Scores:
    """Over all channels and time points; SSIM's window spans Z, Y and X."""
    first, second = (each.transposed("TCZYX").data for each in (image, reference))
    return compare(first, second, data_range, spatial=3 if "Z" in image.axes else 2)
