"""NDTiff, from Micro-Manager and Pycro-Manager: an index says where each plane lies, and which it is."""

import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from imgreal.errors import ImgrealError
from imgreal.io.disk.raw import RawArray
from imgreal.io.formats.tiff import metadata
from imgreal.io.lazy import LazyArray
from imgreal.io.stored import Stored, check_claim, check_length, finished_times, merged
from imgreal.io.units import microns, number, seconds
from imgreal.regions import Region

INDEX_NAME = "NDTiff.index"
_AXES = {"time": "T", "channel": "C", "z": "Z"}  # any other axis, such as row or position, counts separate series
_BYTES, _COLOUR = 0, 2  # pixel types; all others have 16 bits


class _Plane(NamedTuple):
    labels: dict[str, int | str]
    file: str
    offset: int
    width: int
    height: int
    pixel_type: int
    compression: int
    metadata_offset: int
    metadata_length: int
    metadata_compression: int


def read(tiff: Any) -> list[Stored] | None:
    """A series for each tile or position that exists; None if no index beside the file lists it."""
    path = Path(tiff.filehandle.path)
    index = path.with_name(INDEX_NAME)
    planes = [_Plane(*entry) for entry in tifffile.read_ndtiff_index(index)] if index.is_file() else []
    lengths = _lengths(path.parent, planes) if any(plane.file == path.name for plane in planes) else {}
    if not lengths:
        return None
    groups = defaultdict(list)
    for plane in planes:
        groups[tuple(sorted((axis, at) for axis, at in plane.labels.items() if axis not in _AXES))].append(plane)
    shared = metadata.micromanager(tiff.micromanager_metadata.get("Summary", {}))
    shared["files"] = (index, *map(path.with_name, lengths))
    found = []
    for key in sorted(groups, key=lambda key: [(axis, isinstance(at, str), at) for axis, at in key]):
        name = " ".join(f"{axis} {at}" for axis, at in key)
        found.append(_series(groups[key], name, path.parent, lengths, tiff.byteorder, shared))
    return found


def _lengths(folder: Path, planes: Sequence[_Plane]) -> dict[str, int]:
    names = sorted({plane.file for plane in planes})
    if absent := [name for name in names if Path(name).name != name or not (folder / name).is_file()]:
        raise ImgrealError(f"{absent[0]}, which {INDEX_NAME} lists, is missing; put the whole set in one folder")
    return {name: (folder / name).stat().st_size for name in names}


def _series(
    planes: Sequence[_Plane], name: str, folder: Path, lengths: Mapping[str, int], order: str, shared: dict[str, Any]
) -> Stored:
    ticks = [_ticks([plane.labels.get(axis, 0) for plane in planes]) for axis in _AXES]
    counts, first = [len(each) for each in ticks], planes[0]
    inner = (first.height, first.width, 3 if first.pixel_type == _COLOUR else 1)
    dtype = np.dtype(order + ("u1" if first.pixel_type in (_BYTES, _COLOUR) else "u2"))
    check_claim((*counts, *inner), math.prod(counts))
    placed, present = {}, np.zeros(counts, bool)
    for plane in planes:
        place = tuple(each[plane.labels.get(axis, 0)] for axis, each in zip(_AXES, ticks, strict=True))
        placed[place], present[place] = plane, True
        check_length(plane.offset + math.prod(inner) * dtype.itemsize, lengths[plane.file], plane.file)
    counts[0], notes = finished_times(present)

    def read_plane(index: tuple[int, ...], region: Region) -> np.ndarray:
        with (folder / placed[index].file).open("rb") as file:
            return RawArray(file, placed[index].offset, inner, dtype).read(region)

    data = LazyArray.of_parts((*counts, *inner), dtype, len(counts), read_plane)
    if missing := np.count_nonzero(~present[: counts[0]]):
        return Stored(
            data,
            "TCZYXS",
            name,
            shared,
            f"{missing} of the {present.size} planes were not acquired; export each channel by itself",
        )
    if any(plane.compression for plane in planes) or len({plane[3:6] for plane in planes}) > 1:
        return Stored(data, "TCZYXS", name, shared, "the planes are compressed, or differ in size or type; export them")
    names = [label if isinstance(label, str) else "" for label in ticks[1]]
    own = {"channel_names": names, "rgb": inner[2] == 3, "notes": notes}
    return Stored(data, "TCZYXS", name, merged(shared, _calibration(folder, placed, counts), own))


def _ticks(labels: Sequence[int | str]) -> dict[int | str, int]:
    """The index of each label: numbers in rising order, names in the order of acquisition."""
    distinct = list(dict.fromkeys(labels))
    ordered = distinct if any(isinstance(label, str) for label in distinct) else sorted(distinct)
    return {label: place for place, label in enumerate(ordered)}


def _calibration(folder: Path, placed: Mapping[tuple[int, ...], _Plane], counts: Sequence[int]) -> dict[str, Any]:
    """The summary often lacks the steps, so they are taken between the first plane and the last along each axis."""
    first = _plane_metadata(folder, placed[0, 0, 0])

    def step(last: tuple[int, ...], key: str) -> float | None:
        start, end = number(first.get(key)), number(_plane_metadata(folder, placed[last]).get(key))
        return None if start is None or end is None or not any(last) else float(f"{(end - start) / max(last):.9g}")

    pixel = microns(first.get("PixelSizeUm"))
    return {
        "voxel_size": {"Z": microns(step((0, 0, counts[2] - 1), "ZPosition_um_Intended")), "Y": pixel, "X": pixel},
        "frame_interval": seconds(step((counts[0] - 1, 0, 0), "ElapsedTime-ms"), "ms"),
        "stage_position": metadata.micromanager_position(first),
    }


def _plane_metadata(folder: Path, plane: _Plane) -> dict[str, Any]:
    with (folder / plane.file).open("rb") as file:
        file.seek(plane.metadata_offset)
        text = file.read(max(0, plane.metadata_length)).rstrip(b"\0")
    return json.loads(text.decode(errors="replace")) if text else {}
