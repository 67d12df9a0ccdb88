"""The report of ``compare``: two files in, their scores out."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from imgreal.engine.reference import matched_reference, reference_reading, score
from imgreal.io.image import Image
from imgreal.io.lazy import LazyArray
from imgreal.io.missing import find_missing
from imgreal.io.read import Reading, open_contents
from imgreal.reports.metrics import extremes

_HELD_BYTES = 100_000_000


def compare_files(
    path: Path, reference_path: Path, reading: Reading, *, data_range: float | None, series: int | None
) -> dict[str, Any]:
    """The report of ``compare``. Files of any size are read block by block."""
    with (
        open_contents(path, reading) as images,
        open_contents(reference_path, reference_reading(reading)) as references,
    ):
        lone = len(images.names) == 1 < len(references.names)
        image = _held(images.image(None if lone else series))
        reference = _held(matched_reference(reference_path, references, image, series, reading.channels))
        missing = [
            find_missing(each.data, name, each.axes).count
            for each, name in ((image, path), (reference, reference_path))
        ]
        lowest, highest = extremes(reference.data) if data_range is None else (0.0, data_range)
        data_range = highest - lowest or 1.0
        scores = score(image, reference, data_range)
    return {
        "image": path,
        "reference": reference_path,
        "axes": image.axes,
        "shape": image.shape,
        "voxel_size": image.voxel_size,
        "data_range": data_range,
        **scores.to_dict(),
        "missing_voxels": missing[0],
        "reference_missing_voxels": missing[1],
        "warnings": list(_warnings(image, reference, missing)),
    }


def _held(image: Image[LazyArray]) -> Image[Any]:
    return image.with_data(image.data[...]) if image.data.nbytes <= _HELD_BYTES else image


def _warnings(image: Image[Any], reference: Image[Any], missing: list[int]) -> Iterator[str]:
    differing = [
        axis
        for axis, size in image.voxel_size.items()
        if not math.isclose(size, reference.voxel_size.get(axis, size), rel_tol=0.01)
    ]
    if differing:
        yield f"the two voxel sizes differ along {', '.join(differing)}"
    if missing[0] != missing[1]:
        yield f"{missing[0]} voxel(s) are NaN in the image and {missing[1]} in the reference; they are not scored"
