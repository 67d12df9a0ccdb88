"""Peak memory of denoise3d --time joint on 10,000 frames, beside 100."""

import tempfile
from pathlib import Path

from measure import IMGREAL, call_apart, process_cost


def write_series(path: Path, frames: int) -> None:
    """A blob that swings to and fro, under shot noise."""
    import numpy as np
    import tifffile

    rng, (y, x) = np.random.default_rng(0), np.indices((48, 48)) - 24
    photons = (3 + 8 * np.exp(-(y**2 + (x - 10 * np.sin(t / 30)) ** 2) / 50) for t in range(frames))
    planes = ((100 + 2 * rng.poisson(each)).astype("u2") for each in photons)
    tifffile.imwrite(path, planes, shape=(frames, 48, 48), dtype="u2", imagej=True, metadata={"axes": "TYX"})


def main() -> None:
    for frames in (100, 10_000):
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "series.tif")
            call_apart(write_series, source, frames)
            cost = process_cost(*IMGREAL, "denoise3d", source, "-o", Path(folder, "clean.tif"), "--time", "joint", "-q")
        print(f"{frames} frames of 48×48: peak {cost.peak_bytes / 1e6:.0f} MB, {cost.seconds:.1f} s")


if __name__ == "__main__":
    main()
