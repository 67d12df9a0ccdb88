"""The report of ``compare``: two files in, their scores out."""

import math
from pathlib import Path
from typing import Any

from imgreal.engine.reference import open_reference, score
from imgreal.io.image import Image
from imgreal.io.lazy import LazyArray
from imgreal.io.read import list_series, open_image, require_finite
from imgreal.reports.metrics import extremes

_HELD_BYTES = 100_000_000


def compare_files(
    path: Path, reference_path: Path, *, data_range: float | None, axes: str | None, series: int | None, stack: bool
) -> dict[str, Any]:
    """The report of ``compare``. Files of any size are read block by block."""
    lone = series and len(list_series(path, stack=stack)) == 1 < len(list_series(reference_path, stack=stack))
    with (
        open_image(path, axes=axes, series=None if lone else series, stack=stack) as image,
        open_reference(reference_path, image, axes=axes, series=series, stack=stack) as reference,
    ):
        first, second = _finite(image, path), _finite(reference, reference_path)
        lowest, highest = extremes(second.data) if data_range is None else (0.0, data_range)
        data_range = highest - lowest or 1.0
        scores = score(first, second, data_range)
    differing = [
        axis
        for axis, size in image.voxel_size.items()
        if not math.isclose(size, reference.voxel_size.get(axis, size), rel_tol=0.01)
    ]
    return {
        "image": path,
        "reference": reference_path,
        "axes": image.axes,
        "shape": image.shape,
        "voxel_size": image.voxel_size,
        "data_range": data_range,
        **scores.to_dict(),
        "warnings": [f"the two voxel sizes differ along {', '.join(differing)}"] if differing else [],
    }


def _finite(image: Image[LazyArray], path: Path) -> Image[Any]:
    if image.data.nbytes <= _HELD_BYTES:
        held = image.with_data(image.data[...])
        require_finite(held.data, path)
        return held
    require_finite(image.data, path)
    return image
