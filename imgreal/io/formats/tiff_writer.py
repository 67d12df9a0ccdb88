"""ImageJ TIFF and OME-TIFF. The directories are written first, around room for uncompressed planes."""

import math
import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from imgreal import __version__
from imgreal.io.colours import NAMED, is_ramp, ramp
from imgreal.io.formats import ome_xml
from imgreal.io.formats.tiff_metadata import COMMAND_PREFIX
from imgreal.io.image import Image
from imgreal.io.raw import RawArray

CLASSIC_LIMIT = 2**32 - 2**25  # bytes that 32-bit offsets reach, less room for descriptions
_DIRECTORY_BYTES = 512


def create_imagej(path: Path, image: Image[Any], resources: ExitStack) -> tuple[RawArray, str]:
    """Past 4 GB only the first plane has a directory, which is how ImageJ itself writes and reads such stacks."""
    if image.dtype == np.int8:  # ImageJ would show it as unsigned
        return create_ome(path, image, resources)
    axes = _page_order(image.transposed("TZCYX"))
    sizes, voxel = image.sizes, image.voxel_size
    fields: dict[str, Any] = {"mode": "composite"} if "C" in axes[:-2] and axes[-1] != "C" else {}
    if "X" in voxel or "Y" in voxel:
        fields["unit"] = "um" if "X" in voxel else "pixel"
        if ("X" in voxel) != ("Y" in voxel):
            fields["yunit"] = "um" if "Y" in voxel else "pixel"
    if "Z" in voxel:
        fields["spacing"] = float(voxel["Z"])
        if "X" not in voxel:
            fields |= {"unit": "pixel", "zunit": "um"}
    if image.frame_interval:
        fields["finterval"] = float(image.frame_interval)
    rgb = axes[-1] == "C"
    shape = [sizes[axis] for axis in axes]
    description = tifffile.imagej_description(shape, axes.replace("C", "S") if rgb else axes, rgb=rgb, **fields)
    extras: dict[str, Any] = {}
    if image.command:
        extras["Info"] = _encodable(COMMAND_PREFIX + " ".join(image.command.splitlines()))
    if image.channel_names and not rgb:
        extras["Labels"] = [_encodable(name) for name in image.channel_names] * sizes.get("T", 1) * sizes.get("Z", 1)
    if image.luts and not rgb:
        extras["LUTs"] = [np.ascontiguousarray(lut) for lut in image.luts]
    tags = list(tifffile.imagej_metadata_tag(extras, "<"))
    if len(image.luts) == 1 and not np.array_equal(image.luts[0], ramp(NAMED["gray"])):
        tags.append((320, 3, 768, (image.luts[0].astype(int) * 257).ravel().tolist(), True))  # ColorMap
    options = {"description": description, "extratags": tags, "resolutionunit": "NONE"}
    options["resolution"] = (1 / voxel.get("X", 1), 1 / voxel.get("Y", 1))
    return _create(path, image, axes, resources, first_only=_is_big(image), **options), axes


def create_ome(path: Path, image: Image[Any], resources: ExitStack) -> tuple[RawArray, str]:
    axes = _page_order(image)
    options: dict[str, Any] = {"description": ome_xml.describe(image, image.dtype, interleaved=axes[-1] == "C")}
    if {"Y", "X"} <= set(image.voxel_size):
        resolution = (1e4 / image.voxel_size["X"], 1e4 / image.voxel_size["Y"])
        options |= {"resolution": resolution, "resolutionunit": "CENTIMETER"} if max(resolution) < 2**32 else {}
    if not all(map(is_ramp, image.luts)):  # OME has one colour for each channel; whole tables go in ImageJ's tag
        options["extratags"] = tifffile.imagej_metadata_tag({"LUTs": [lut.copy() for lut in image.luts]}, "<")
    return _create(path, image, axes, resources, bigtiff=_is_big(image), **options), axes


def _page_order(image: Image[Any]) -> str:
    """The order of the axes on disk: 8-bit colour pictures keep their interleaved pixels."""
    interleaved = image.rgb and image.dtype == np.uint8 and image.channels == 3
    return image.axes.replace("C", "") + "C" if interleaved else image.axes


def _is_big(image: Image[Any]) -> bool:
    return image.data.nbytes + math.prod(image.shape[:-2]) * _DIRECTORY_BYTES > CLASSIC_LIMIT


def _encodable(text: str) -> str:
    return text.encode(errors="replace").decode()


def _create(
    path: Path,
    image: Image[Any],
    axes: str,
    resources: ExitStack,
    first_only: bool = False,
    bigtiff: bool = False,
    **options: Any,
) -> RawArray:
    shape = tuple(image.sizes[axis] for axis in axes)
    page = shape[axes.index("Y") :]
    dtype = image.dtype.newbyteorder("<")
    file = resources.enter_context(path.open("w+b"))
    with tifffile.TiffWriter(file, byteorder="<", bigtiff=bigtiff, ome=False) as writer:
        place = writer.write(
            shape=(1 if first_only else math.prod(shape) // math.prod(page), *page),
            dtype=dtype,
            photometric="rgb" if len(page) == 3 else "minisblack",
            planarconfig="contig" if len(page) == 3 else None,
            software=f"imgreal {__version__}",
            metadata=None,
            returnoffset=True,
            **options,
        )
    if place is None:
        raise RuntimeError("tifffile did not reserve contiguous planes")
    file.truncate(max(file.seek(0, os.SEEK_END), place[0] + image.data.nbytes))
    return RawArray(file, place[0], shape, dtype)
