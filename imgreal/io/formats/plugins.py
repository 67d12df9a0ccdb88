"""Formats that imgreal does not read itself, through whichever bioio plugins are installed."""

import logging
import threading
from contextlib import ExitStack
from datetime import timedelta
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from imgreal.errors import ImgrealError
from imgreal.io.lazy import LazyArray
from imgreal.io.stored import Stored, check_claim
from imgreal.io.units import microns, seconds
from imgreal.regions import Region

_BIOFORMATS = "bioio-bioformats"
# By ending, the maker or format and a plugin that reads it.
FORMATS = {
    ".ims": ("Imaris", _BIOFORMATS),
    **dict.fromkeys((".oib", ".oif", ".oir", ".vsi"), ("Olympus", _BIOFORMATS)),
    ".ics": ("ICS", _BIOFORMATS),
    **dict.fromkeys((".nrrd", ".nhdr"), ("NRRD", _BIOFORMATS)),
    **dict.fromkeys((".lof", ".xlef", ".lei", ".scn"), ("Leica", _BIOFORMATS)),
    ".zvi": ("Zeiss AxioVision", _BIOFORMATS),
    **dict.fromkeys((".obf", ".msr"), ("Imspector", _BIOFORMATS)),
    **dict.fromkeys((".dm3", ".dm4"), ("Gatan", _BIOFORMATS)),
    ".nii": ("NIfTI", _BIOFORMATS),
    ".dcm": ("DICOM", _BIOFORMATS),
    ".sldy": ("SlideBook", "bioio-sldy"),
}

logging.getLogger("bioio").addHandler(logging.NullHandler())  # it logs each plugin that it tries in vain


def read(path: Path, resources: ExitStack) -> list[Stored]:
    """For any file that no reader of imgreal claims."""
    if find_spec("bioio") is None:
        raise _no_reader(path)
    bioio = import_module("bioio")
    try:
        image = bioio.BioImage(path)
    except import_module("bioio_base.exceptions").UnsupportedFileFormatError as error:
        raise _no_reader(path) from error
    lock = threading.Lock()
    return [_scene(image, number, lock) for number in range(len(image.scenes))]


def _no_reader(path: Path) -> ImgrealError:
    if path.suffix.lower() not in FORMATS:
        return ImgrealError(
            "not an image in a known format; give TIFF, OME-Zarr, PNG, .npy, CZI, ND2, LIF, MRC or DV, "
            "or install a bioio plugin that reads it"
        )
    kind, plugin = FORMATS[path.suffix.lower()]
    if find_spec("bioio") and find_spec(plugin.replace("-", "_")):
        return ImgrealError(f"{plugin} could not open this {kind} file; export it as OME-TIFF")
    return ImgrealError(f"{kind} files are read through a plugin; install it with: pip install bioio {plugin}")


def _scene(image: Any, number: int, lock: threading.Lock) -> Stored:
    image.set_scene(number)
    array, sizes = image.dask_data, image.physical_pixel_sizes
    check_claim(array.shape)

    def read_region(region: Region) -> np.ndarray:
        with lock:  # a plugin has one current scene. The scheduler keeps the work off any Dask cluster
            image.set_scene(number)
            return np.asarray(array[region].compute(scheduler="synchronous"))

    names = [str(name) for name in image.channel_names or ()]
    interval, plugin = image.time_interval, type(image.reader).__module__.partition(".")[0].replace("_", "-")
    details = {
        "voxel_size": {axis: microns(getattr(sizes, axis)) for axis in "ZYX"},
        "frame_interval": seconds(interval.total_seconds() if isinstance(interval, timedelta) else interval),
        "channel_names": ["" if name.startswith("Channel:") else name for name in names],  # bioio's placeholder
        "rgb": "S" in image.dims.order,
        "notes": [f"the file is read by {plugin}; check that the axes and the voxel size are right"],
    }
    return Stored(LazyArray(array.shape, array.dtype, read_region), image.dims.order, str(image.current_scene), details)
