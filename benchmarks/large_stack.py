"""Peak memory of denoise3d on a 16-bit stack that is streamed in tiles, compressed or not.

The default is 64×2048×2048 with --memory 1GB, which needs 2.5 GB of disk and takes minutes. The peak should stay
below 1.2 times the limit.
"""

import argparse
import json
import math
import tempfile
from pathlib import Path

from measure import IMGREAL, call_apart, process_cost

LAYOUTS = {
    "uncompressed": {},
    "zlib, one strip for each plane": {"compression": "zlib", "compressionargs": {"level": 1}, "rowsperstrip": 2**30},
}


def write_stack(path: Path, shape: tuple[int, int, int], layout: dict) -> None:
    """Repeated cells under camera noise, written plane by plane."""
    import numpy as np
    import tifffile

    from imgreal.models.phantoms import cell_phantom

    rng = np.random.default_rng(0)
    cells = (40 * cell_phantom((shape[0], 256, 256), seed=0) + 10).astype(np.float32)

    def planes():
        for plane in cells:
            photons = np.tile(plane, (math.ceil(shape[1] / 256), math.ceil(shape[2] / 256)))[: shape[1], : shape[2]]
            noisy = photons + np.sqrt(photons) * rng.standard_normal(shape[1:], np.float32)
            yield (100 + 2 * noisy).round().astype(np.uint16)

    tifffile.imwrite(path, planes(), shape=shape, dtype=np.uint16, imagej=True, metadata={"axes": "ZYX"}, **layout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shape", default="64,2048,2048")
    parser.add_argument("--megabytes", type=int, default=1000, help="the value of --memory")
    parser.add_argument("--effort", default="normal")
    options = parser.parse_args()
    shape = tuple(map(int, options.shape.split(",")))
    for name, layout in LAYOUTS.items():
        with tempfile.TemporaryDirectory() as folder:
            source, result = Path(folder, "stack.tif"), Path(folder, "clean.tif")
            call_apart(write_stack, source, shape, layout)
            limit = ("--memory", f"{options.megabytes}MB", "--effort", options.effort)
            cost = process_cost(*IMGREAL, "denoise3d", source, "-o", result, "--quiet", *limit)
            report = json.loads(result.with_suffix(".report.json").read_text())
        print(
            f"{'×'.join(map(str, shape))}, {name}: peak {cost.peak_bytes / 1e6:.0f} MB, "
            f"{cost.peak_bytes / 1e6 / options.megabytes:.2f} times --memory {options.megabytes}MB; "
            f"{report['tiles']} tiles, {cost.seconds:.0f} s, "
            f"{math.prod(shape) / cost.seconds / 1e6:.2f} million voxels/s"
        )


if __name__ == "__main__":
    main()
