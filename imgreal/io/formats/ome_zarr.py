"""OME-Zarr on a local disk: versions 0.1 to 0.5 are read, and 0.4, which every viewer opens, is written."""

import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from imgreal import __version__
from imgreal.errors import ImgrealError
from imgreal.io.colours import from_hex, main_colour, ramps
from imgreal.io.image import Image
from imgreal.io.lazy import LazyArray
from imgreal.io.stored import UNLABELLED, Stored, Target, check_chunk, optional_library, unlabelled_axes
from imgreal.io.units import microns, seconds

_CHUNK_SIDE = 512
_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}


def read(path: Path, resources: ExitStack) -> list[Stored]:
    zarr = optional_library("zarr", "OME-Zarr")
    found = list(_images(zarr.open(store=path, mode="r"), ""))
    if not found:
        raise ImgrealError("the Zarr store holds no image; name the folder of an OME-Zarr image, plate or array")
    return found


def _images(node: Any, name: str) -> Iterator[Stored]:
    """Every image at or below a node, so the fields of a plate too, but not the labels or the coarser levels."""
    attributes = dict(node.attrs)
    ome = attributes.get("ome", attributes)
    if hasattr(node, "shape"):
        names = getattr(node.metadata, "dimension_names", None) or attributes.get("_ARRAY_DIMENSIONS")
        yield Stored(_lazy(node), _letters([{"name": each} for each in names or ()], node.shape), name)
    elif ome.get("multiscales"):
        for pyramid in ome["multiscales"]:
            yield _finest_level(node, pyramid, ome.get("omero", {}), name, attributes.get("imgreal", {}))
    else:
        for key in sorted(node.keys(), key=lambda key: (len(key), key)):
            if key not in ("labels", "OME"):
                yield from _images(node[key], f"{name}/{key}".lstrip("/"))


def _finest_level(group: Any, pyramid: Any, display: Any, name: str, record: Mapping[str, str]) -> Stored:
    level = next((each for each in pyramid["datasets"] if each["path"] in group), None)
    if level is None:
        raise ImgrealError("none of the resolution levels that the store lists is there; copy the whole folder again")
    array = group[level["path"]]
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in pyramid.get("axes", "tczyx")]
    letters = _letters(axes, array.shape)
    steps = [*level.get("coordinateTransformations", ()), *pyramid.get("coordinateTransformations", ())]
    scales = [step["scale"] for step in steps if "scale" in step]
    spacing = {
        letter: (math.prod(scale[place] for scale in scales), axis.get("unit"))
        for place, (letter, axis) in enumerate(zip(letters, axes, strict=False))
        if scales
    }
    channels = display.get("channels", ())
    finest = level is pyramid["datasets"][0]
    details = {
        "voxel_size": {axis: microns(*spacing[axis]) for axis in "ZYX" if axis in spacing},
        "frame_interval": seconds(*spacing["T"]) if "T" in spacing else None,
        "channel_names": [channel.get("label", "") for channel in channels],
        "luts": ramps(from_hex(channel.get("color")) for channel in channels),
        "command": record.get("command", ""),
        "notes": [] if finest else [f"the finer resolution levels are missing, so level {level['path']} is read"],
    }
    return Stored(_lazy(array), letters, name or str(pyramid.get("name") or ""), details)


def _letters(axes: list[dict[str, Any]], shape: tuple[int, ...]) -> str:
    by_type = {"time": "T", "channel": "C"}
    names = [by_type.get(axis.get("type", ""), str(axis["name"]).upper()) for axis in axes]
    letters = "".join(name if name in _TYPES else UNLABELLED for name in names)
    return letters if len(letters) == len(shape) and {"Y", "X"} <= set(letters) else unlabelled_axes(shape)


def _lazy(array: Any) -> LazyArray:
    check_chunk(math.prod(array.chunks) * array.dtype.itemsize)
    return LazyArray(array.shape, array.dtype, array.__getitem__)


def create(path: Path, image: Image[Any], resources: ExitStack) -> Target:
    zarr = optional_library("zarr", "OME-Zarr")
    image = image.transposed("TCZYX")
    group = zarr.open_group(store=path, mode="w", zarr_format=2)
    array = group.create_array(
        "0",
        shape=image.shape,
        dtype=image.dtype,
        chunks=(*[1] * (len(image.shape) - 2), *(min(size, _CHUNK_SIDE) for size in image.shape[-2:])),
        compressors={"id": "blosc", "cname": "zstd", "clevel": 1, "shuffle": 1},
        chunk_key_encoding={"name": "v2", "separator": "/"},
        fill_value=0,
    )
    return Target(image.axes, array.__setitem__, lambda ranges: group.attrs.put(_attributes(image, ranges)))


def _attributes(image: Image[Any], ranges: np.ndarray) -> dict[str, Any]:
    steps = {**image.voxel_size, **({"T": image.frame_interval} if image.frame_interval else {})}
    axes = [
        {"name": axis.lower(), "type": _TYPES[axis]}
        | ({"unit": "second" if axis == "T" else "micrometer"} if axis in steps else {})
        for axis in image.axes
    ]
    scale = {"type": "scale", "scale": [float(steps.get(axis, 1)) for axis in image.axes]}
    channels = []
    for index, (low, high) in enumerate(ranges.tolist()):
        channels.append(
            {
                "active": True,
                "color": main_colour(image.luts[index]).hex().upper() if image.luts else "FFFFFF",
                "window": {"min": low, "max": high, "start": low, "end": high},
            }
            | ({"label": image.channel_names[index]} if image.channel_names else {})
        )
    datasets = [{"path": "0", "coordinateTransformations": [scale]}]
    return {
        "multiscales": [{"version": "0.4", "axes": axes, "datasets": datasets}],
        "omero": {"version": "0.4", "channels": channels},
        "imgreal": {"version": __version__, "command": image.command},
    }
