"""What the name of a file says about it."""

import os
import re
from pathlib import Path

WRITE_ENDINGS = (".ome.tif", ".ome.tiff", ".ome.btf", ".ome.zarr", ".tif", ".tiff", ".zarr", ".npy")
TIFF_ENDINGS = (".ome.tif", ".ome.tiff", ".ome.btf", ".tif", ".tiff", ".btf", ".tf8", ".lsm", ".stk")
READ_ENDINGS = (
    *TIFF_ENDINGS,
    *(".companion.ome", ".ome.zarr", ".zarr", ".png", ".npy"),
    *(".czi", ".nd2", ".lif", ".mrc", ".mrcs", ".rec", ".dv", ".r3d"),
)

REPORT_ENDINGS = (".report.json", ".report.png")


def split_name(path: str | os.PathLike[str]) -> tuple[str, str]:
    """The stem and the lower-case ending: ``"a b.OME.tif"`` gives ``("a b", ".ome.tif")``."""
    name = Path(path).name
    endings = [ending for ending in READ_ENDINGS if name.lower().endswith(ending)]
    ending = max(endings, key=len, default=Path(name).suffix)
    return name[: len(name) - len(ending)], ending.lower()


def is_image_name(path: str | os.PathLike[str]) -> bool:
    """Whether a file met in a folder is an image: a known ending, and neither hidden nor a report picture."""
    name = Path(path).name.lower()
    return name.endswith(READ_ENDINGS) and not name.startswith(".") and not name.endswith(REPORT_ENDINGS)


def report_paths(result: Path) -> tuple[Path, Path]:
    """A result's JSON report and picture. Only the usual endings are dropped, so ``a.tif`` and ``a.npy`` share none."""
    name = result.stem if result.suffix.lower() in (".tif", ".tiff", ".npz") else result.name
    text, picture = (result.with_name(name + ending) for ending in REPORT_ENDINGS)
    return text, picture


def natural_key(path: str | os.PathLike[str]) -> tuple[list[str | int], str]:
    """Sorts ``z2`` before ``z10``, whatever the case."""
    parts = re.split(r"(\d+)", os.fspath(path).casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], os.fspath(path)
