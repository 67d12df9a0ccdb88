"""Choose and read the sections of an image that its report shows."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from imgreal.io.image import Image

if TYPE_CHECKING:
    from imgreal.reports.image_report import View

_MOST_CHANNELS = 6
_LONGEST_SIDE = 640
_CANDIDATE_PLANES = 7


def place_name(image: Image[Any], index: Mapping[str, int]) -> str:
    """``T 3, C 0 (DAPI)``."""
    names = {"C": f" ({image.channel_names[index['C']]})"} if "C" in index and image.channel_names else {}
    return ", ".join(f"{axis} {at}{names.get(axis, '')}" for axis, at in index.items())


def _step(length: int) -> int:
    return math.ceil(length / _LONGEST_SIDE)


def _read(image: Image[Any], index: Mapping[str, int]) -> np.ndarray:
    """The section at ``index``, thinned out. A large one is read row by row, so that it never fills the memory."""
    down, across = (axis for axis in image.axes if axis not in index)

    def rows(which: int | slice) -> np.ndarray:
        at = {**index, down: which, across: slice(None, None, _step(image.sizes[across]))}
        return image.data[tuple(at[axis] for axis in image.axes)].astype(float)

    if image.sizes[down] * image.sizes[across] <= 2**25:
        return rows(slice(None, None, _step(image.sizes[down])))
    return np.array([rows(row) for row in range(0, image.sizes[down], _step(image.sizes[down]))])


def _spreads(values: np.ndarray) -> Any:
    """The variance along the last axis, of the voxels that are not missing."""
    return np.ma.filled(np.ma.masked_invalid(values).var(axis=-1), 0)


def choose_planes(image: Image[Any]) -> list[dict[str, int]]:
    """For each of the first channels, at the middle time point, the plane with the most contrast among a few."""
    sizes, planes = image.sizes, []
    for channel in range(min(sizes.get("C", 1), _MOST_CHANNELS)):
        place = {"T": sizes.get("T", 1) // 2, "C": channel}
        depth = sizes.get("Z", 1)
        depths = {depth * number // (_CANDIDATE_PLANES + 1) for number in range(1, _CANDIDATE_PLANES + 1)}
        candidates = [
            {axis: place.get(axis, z) for axis in image.axes[:-2]}
            for z in sorted(depths, key=lambda z: abs(z - depth // 2))
        ]
        planes.append(
            max(candidates, key=lambda plane: _spreads(_read(image, plane).ravel())) if depth > 1 else candidates[0]
        )
    return planes


def read_view(before: Image[Any], after: Image[Any], plane: Mapping[str, int], across: str) -> "View":
    """The XY section at ``plane``; and through the row that varies most, one along each of the axes ``across``."""
    from imgreal.reports.image_report import Section, View  # loads Pillow

    sizes = before.sizes
    place = {axis: at for axis, at in plane.items() if axis != "Z"}
    title = f"XY at Z {plane['Z']}" if "Z" in plane else "XY"
    sections = [Section(title, "YX", (sizes["Y"], sizes["X"]), _read(before, plane), _read(after, plane))]
    spread = _spreads(sections[0].after)
    row = int(np.argmax(spread) if spread.any() else len(spread) // 2) * _step(sizes["Y"])
    for axis in (axis for axis in across if axis in plane):
        line = {other: at for other, at in plane.items() if other != axis} | {"Y": row}
        shape = (sizes[axis], sizes["X"])
        sections.append(Section(f"X{axis} at Y {row}", f"{axis}X", shape, _read(before, line), _read(after, line)))
    return View(place_name(before, place), tuple(sections), before.voxel_size)
