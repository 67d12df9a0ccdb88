"""ImageJ TIFF and OME-TIFF. The directories are written first, around room for uncompressed planes."""

import math
import os
import re
import struct
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np
import tifffile

from imgreal import __version__
from imgreal.io.colours import NAMED, is_ramp, ramp
from imgreal.io.disk.raw import RawArray
from imgreal.io.formats import ome_xml
from imgreal.io.formats.record import record_of
from imgreal.io.formats.tiff.metadata import COMMAND_PREFIX, RECORD_PREFIX
from imgreal.io.formats.tiff.pages import tag_layout
from imgreal.io.image import Image
from imgreal.io.stored import Target

CLASSIC_LIMIT = 2**32 - 2**25  # bytes that 32-bit offsets reach, less room for descriptions
_DIRECTORY_BYTES = 512
_RESOLUTION_TAGS = {"X": 282, "Y": 283}


def plane_bytes(image: Image[Any]) -> int:
    """Those of one page, which only BigTIFF lets pass ``CLASSIC_LIMIT``."""
    return math.prod(image.shape[-2:]) * image.dtype.itemsize * (3 if _page_order(image)[-1] == "C" else 1)


def create_imagej(path: Path, image: Image[Any], resources: ExitStack) -> Target:
    """Past 4 GB only the first plane has a directory, which is how ImageJ itself writes and reads such stacks."""
    if image.dtype == np.int8:  # an ImageJ description cannot say that bytes are signed
        return create_ome(path, image, resources)
    axes = _page_order(image.transposed("TZCYX"))
    description, tags = _imagej_metadata(image, axes, np.zeros((image.channels, 2)))
    planes = _create(
        path,
        image,
        axes,
        resources,
        first_only=_is_big(image),
        order=_byte_order(image),
        description=description,
        extratags=tags,
        resolution=(1 / image.voxel_size.get("X", 1), 1 / image.voxel_size.get("Y", 1)),
        resolutionunit="NONE",
    )

    def finish(ranges: np.ndarray) -> None:
        """Fill in the display ranges, which keeps every length. Without them ImageJ scales to the first slice."""
        final_description, final_tags = _imagej_metadata(image, axes, ranges)
        planes.file.seek(0)
        header = planes.file.read(planes.offset).replace(description, final_description)
        planes.file.seek(0)
        planes.file.write(header.replace(tags[0][3], final_tags[0][3]) if tags else header)

    return Target(axes, planes.write, finish)


def _imagej_metadata(image: Image[Any], axes: str, ranges: np.ndarray) -> tuple[bytes, list[Any]]:
    """The description, and the tags: first ImageJ's own."""
    sizes, rgb = image.sizes, axes[-1] == "C"
    fields = _imagej_calibration(image)
    extras: dict[str, Any] = {}
    if info := _imagej_info(image):
        extras["Info"] = info
    if image.channels > 1 and not rgb:
        fields["mode"] = "composite"
    if image.channel_names and not rgb:
        extras["Labels"] = [_encodable(name) for name in image.channel_names] * sizes.get("T", 1) * sizes.get("Z", 1)
    if image.dtype not in (np.uint8, np.int16):  # ImageJ shows bytes in full, and shifts signed 16-bit values
        fields |= {name: f"{value:+018.10e}" for name, value in zip(("min", "max"), ranges[0], strict=True)}
        extras |= {"Ranges": tuple(ranges.ravel().tolist())} if image.channels > 1 else {}
    if image.luts and not rgb:
        extras["LUTs"] = [np.ascontiguousarray(lut) for lut in image.luts]
    tags: list[Any] = list(tifffile.imagej_metadata_tag(extras, _byte_order(image)))
    if len(image.luts) == 1 and not np.array_equal(image.luts[0], ramp(NAMED["gray"])):
        tags.append((320, 3, 768, (image.luts[0].astype(int) * 257).ravel().tolist(), True))  # ColorMap
    shape = [sizes[axis] for axis in axes]
    return tifffile.imagej_description(shape, axes.replace("C", "S") if rgb else axes, rgb=rgb, **fields).encode(), tags


def _byte_order(image: Image[Any]) -> Literal["<", ">"]:
    """ImageJ 1.52 garbles letters beyond Latin-1 in little-endian files."""
    return ">" if any(ord(letter) > 255 for text in (image.command, *image.channel_names) for letter in text) else "<"


def _imagej_info(image: Image[Any]) -> str:
    """The text of Image ▸ Show Info."""
    unplaced = {axis: at for axis, at in image.origin.items() if axis not in image.voxel_size}
    lines = {
        COMMAND_PREFIX: " ".join(image.command.splitlines()),
        RECORD_PREFIX: record_of(replace(image, origin=unplaced)),
    }
    return _encodable("\n".join(prefix + text for prefix, text in lines.items() if text))


def _imagej_calibration(image: Image[Any]) -> dict[str, Any]:
    """``unit`` is that of X, and of Y and Z unless they have their own."""
    voxel = image.voxel_size
    units = {axis: "um" if axis in voxel else "pixel" for axis in "ZYX"}
    fields = {
        "unit": units["X"] if voxel else None,
        "yunit": units["Y"] if units["Y"] != units["X"] else None,
        "zunit": "um" if "Z" in voxel and "X" not in voxel else None,
        "spacing": float(voxel.get("Z", 0)),
        "vunit": re.sub(r"[^ -~]", lambda sign: f"\\u{ord(sign[0]):04X}", image.intensity_unit),
        "finterval": float(image.frame_interval or 0),
        **{f"{axis.lower()}origin": float(-image.origin.get(axis, 0) / size) for axis, size in voxel.items()},
    }
    return {name: value for name, value in fields.items() if value}


def create_ome(path: Path, image: Image[Any], resources: ExitStack) -> Target:
    axes = _page_order(image)
    options: dict[str, Any] = {"description": ome_xml.describe(image, interleaved=axes[-1] == "C")}
    if {"Y", "X"} <= set(image.voxel_size):
        resolution = (1e4 / image.voxel_size["X"], 1e4 / image.voxel_size["Y"])
        options |= {"resolution": resolution, "resolutionunit": "CENTIMETER"} if max(resolution) < 2**32 else {}
    if not all(map(is_ramp, image.luts)):  # OME has one colour for each channel; whole tables go in ImageJ's tag
        options["extratags"] = tifffile.imagej_metadata_tag({"LUTs": [lut.copy() for lut in image.luts]}, "<")
    return Target(axes, _create(path, image, axes, resources, bigtiff=_is_big(image), **options).write)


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
    order: Literal["<", ">"] = "<",
    **options: Any,
) -> RawArray:
    shape = tuple(image.sizes[axis] for axis in axes)
    page = shape[axes.index("Y") :]
    dtype = image.dtype.newbyteorder(order)
    file = resources.enter_context(path.open("w+b"))
    with tifffile.TiffWriter(file, byteorder=order, bigtiff=bigtiff, ome=False) as writer:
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
    unknown = {
        code for axis, code in _RESOLUTION_TAGS.items() if axis not in image.voxel_size or "resolution" not in options
    }
    _drop_tags(file, unknown, order, bigtiff)
    return RawArray(file, place[0], shape, dtype)


def _drop_tags(file: BinaryIO, codes: set[int], order: str, bigtiff: bool) -> None:
    """Take tags out of the first directory. tifffile always writes a resolution, and Bio-Formats reads 1 as 1 µm."""
    address, tag_count, entry = (struct.Struct(order + form) for form in tag_layout(bigtiff))
    file.seek(address.size)
    (start,) = address.unpack(file.read(address.size))
    file.seek(start)
    entries = [file.read(entry.size) for _ in range(tag_count.unpack(file.read(tag_count.size))[0])]
    kept = [each for each in entries if entry.unpack(each)[0] not in codes]
    following = file.read(address.size)
    file.seek(start)
    file.write(tag_count.pack(len(kept)) + b"".join(kept) + following)
