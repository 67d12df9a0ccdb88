"""Nikon ND2, Leica LIF, MRC and DeltaVision, through the libraries of the ``formats`` extra."""

import threading
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from imgreal.io.colours import NAMED, ramps
from imgreal.io.lazy import LazyArray
from imgreal.io.raw import RawArray
from imgreal.io.stored import UNLABELLED, Stored, optional_library
from imgreal.io.units import microns, seconds
from imgreal.machine import require_memory
from imgreal.regions import Region

_MAPPED_BYTES = 50_000_000
_HEADER_BYTES = 1024  # of MRC and DeltaVision, before the extended header


def read_nd2(path: Path, resources: ExitStack) -> list[Stored]:
    file = resources.enter_context(optional_library("nd2", "ND2").ND2File(path))
    sizes = dict(file.sizes)
    loops = [axis for axis in sizes if axis not in "CYXS"]
    inner = [size for axis, size in sizes.items() if axis in "CYXS"]
    lock, mapped = threading.Lock(), 0

    def read_frame(index: tuple[int, ...], region: Region) -> np.ndarray:
        nonlocal mapped
        with lock:
            if mapped > _MAPPED_BYTES:  # nd2 maps the file, and its pages stay resident until it is closed
                file.close()
                file.open()
                mapped = 0
            frame = file.read_frame(np.ravel_multi_index(index, [sizes[axis] for axis in loops]) if loops else 0)
            mapped += frame.nbytes
            return frame.reshape(inner)[region].copy()

    data = LazyArray.of_parts([*(sizes[axis] for axis in loops), *inner], file.dtype, len(loops), read_frame)
    axes = "".join(loops).replace("U", UNLABELLED) + "".join(axis for axis in sizes if axis in "CYXS")
    return [Stored(data, axes, details=_nd2_details(file))]


def _nd2_details(file: Any) -> dict[str, Any]:
    channels = getattr(file.metadata, "channels", None) or []
    calibrated = channels[0].volume.axesCalibrated if channels else (False,) * 3
    timing = next((loop.parameters for loop in file.experiment if loop.type in ("TimeLoop", "NETimeLoop")), None)
    timing = getattr(timing, "periods", [timing])[0]
    interval = timing and (timing.periodMs or timing.periodDiff.avg)
    lengths = zip("XYZ", file.voxel_size(), calibrated, strict=True)
    return {
        "voxel_size": {axis: microns(length) for axis, length, known in lengths if known},
        "frame_interval": seconds(interval, "ms"),
        "channel_names": [each.channel.name for each in channels],
        "luts": ramps(each.channel.color for each in channels),
        "rgb": file.is_rgb,
    }


def read_lif(path: Path, resources: ExitStack) -> list[Stored]:
    lif = resources.enter_context(optional_library("liffile", "LIF").LifFile(path))
    file, lock = resources.enter_context(path.open("rb")), threading.RLock()
    return [_lif_series(image, file, lock) for image in lif.images]


def _lif_series(image: Any, file: Any, lock: Any) -> Stored:
    if image.is_flim:
        problem = f"the series {image.name} holds raw lifetime data; export its intensities from LAS X"
        return Stored(LazyArray.blank((1, 1), np.uint8), "YX", image.path, problem=problem)

    @cache
    def whole() -> np.ndarray:
        require_memory(image.nbytes, f"the series {image.name}", "export it as OME-TIFF, which is read in parts")
        with lock:
            return image.asarray()

    block = image.memory_block
    if "S" not in image.sizes and block.size == image.nbytes and block.offset > 0:
        data = RawArray(file, block.offset, image.shape, image.dtype, lock).lazy()
    else:  # colour, padded rows or frames kept apart
        data = LazyArray(image.shape, image.dtype, lambda region: whole()[region].copy())
    steps = {axis: at[1] - at[0] for axis, at in image.coords.items() if axis in set("TZYX") and len(at) > 1}
    channels = image.xml_element.iterfind("Data/Image/ImageDescription/Channels/ChannelDescription")
    details = {
        "voxel_size": {axis: microns(steps.get(axis), "m") for axis in "ZYX"},
        "frame_interval": seconds(steps.get("T")),
        "channel_names": [name for name in np.asarray(image.coords.get("C", ())).tolist() if isinstance(name, str)],
        "luts": ramps(NAMED.get(channel.get("LUTName", "").lower()) for channel in channels),
        "rgb": "S" in image.sizes,
    }
    spectral = {} if "C" in image.sizes else {"λ": "C"}
    axes = "".join(axis if axis in set("TZCYXS") else spectral.get(axis, "P") for axis in image.dims)
    return Stored(data, axes, image.path, details)


def read_mrc(path: Path, resources: ExitStack) -> list[Stored]:
    """MRC and its DeltaVision dialect, which is told by its header since both use either ending."""
    file = resources.enter_context(path.open("rb"))
    if file.read(98)[96:] in (b"\xa0\xc0", b"\xc0\xa0"):
        return [_deltavision(path, file)]
    mrcfile = optional_library("mrcfile", "MRC")
    with mrcfile.open(path, header_only=True) as mrc:
        header, lengths = mrc.header.copy(), mrc.voxel_size.tolist()
    shape, dtype = mrcfile.utils.data_shape_from_header(header), mrcfile.utils.data_dtype_from_header(header)
    data = RawArray(file, _HEADER_BYTES + int(header.nsymbt), shape, dtype).lazy()
    cell_axes = {"X": int(header.mapc), "Y": int(header.mapr), "Z": int(header.maps)}
    if sorted(cell_axes.values()) != [1, 2, 3]:
        cell_axes = {"X": 1, "Y": 2, "Z": 3}
    voxel_size = {axis: microns(f"{lengths[number - 1]:.7g}", "Å") for axis, number in cell_axes.items()}
    axes = "TZYX" if header.ispg else UNLABELLED + "YX"  # space group 0 marks a stack of separate images
    return [Stored(data, axes[-len(shape) :], details={"voxel_size": voxel_size})]


def _deltavision(path: Path, file: Any) -> Stored:
    with optional_library("mrc", "DeltaVision").DVFile(path) as dv:
        header = dv.hdr
        data = RawArray(file, _HEADER_BYTES + header.ext_hdr_len, dv.shape, dv.dtype).lazy()
        waves = [getattr(header, f"wave{number + 1}") for number in range(min(header.nc, 5))]
        lengths = {"Z": header.dz, "Y": header.dy, "X": header.dx}
        details = {
            "voxel_size": {axis: microns(f"{length:.7g}") for axis, length in lengths.items()},
            "channel_names": [f"{wave} nm" if wave > 0 else "" for wave in waves],
        }
        return Stored(data, "".join(dv.sizes), details=details)
