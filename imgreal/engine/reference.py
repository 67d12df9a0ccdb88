"""Score an image against a reference, with their axes matched by name."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from imgreal.errors import ImgrealError
from imgreal.io.image import Image
from imgreal.io.lazy import LazyArray
from imgreal.io.read import list_series, open_image
from imgreal.reports.metrics import Scores, compare


@contextmanager
def open_reference(
    path: Path, like: Image[Any], *, axes: str | None = None, series: int | None = None, stack: bool = False
) -> Iterator[Image[LazyArray]]:
    """The reference with the axes of ``like``. Axes with other names are matched by their place.

    ``series`` applies only if the file has several, so that one reference can serve each position.
    """
    several = len(list_series(path, stack=stack)) > 1
    with open_image(path, axes=axes, series=series if several else None, stack=stack) as reference:
        if reference.sizes == like.sizes:
            reference = reference.transposed(like.axes)
        if reference.shape != like.shape:
            raise ImgrealError(
                f"{path}: the reference has the shape {reference.shape} ({reference.axes}) and the image {like.shape} "
                f"({like.axes}); give a reference of the same field and size"
            )
        yield replace(reference, axes=like.axes)


def score(image: Image[Any], reference: Image[Any], data_range: float | None = None) -> Scores:
    """Over all channels and time points; SSIM's window spans Z, Y and X."""
    first, second = (each.transposed("TCZYX").data for each in (image, reference))
    return compare(first, second, data_range, spatial=3 if "Z" in image.axes else 2)
