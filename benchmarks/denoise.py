"""denoise3d beside bm4d: each effort, threads, size, the first run, and where the time goes.

Usage: python benchmarks/denoise.py [STACK.tif]. bm4d is licensed for non-commercial use only, so install it yourself
(pip install --pre bm4d); it takes several minutes on the default stack.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import tifffile
from measure import IMGREAL, REAL_DATA, process_cost

from imgreal.noise.fit import fit_noise

BM4D = """
import sys, bm4d, tifffile
tifffile.imwrite(sys.argv[2], bm4d.bm4d(tifffile.imread(sys.argv[1]).astype("f4"), float(sys.argv[3])).astype("f4"))
"""


def blas_share(command, folder):
    """The share of a sampling profiler's stacks that end inside BLAS or LAPACK."""
    profiler = shutil.which("py-spy", path=Path(sys.executable).parent)
    if not profiler:
        return "skipped: py-spy is not installed"
    stacks = folder / "stacks.txt"
    options = ["record", "--native", "--rate", "40", "--format", "raw", "-o", stacks, "--"]
    subprocess.run([profiler, *options, *command], capture_output=True, check=False)
    if not stacks.exists():
        return "skipped: py-spy may not attach here"
    lines = [line.rsplit(" ", 1) for line in stacks.read_text().splitlines()]
    inside = sum(int(count) for stack, count in lines if "blas" in stack.rsplit(";", 1)[-1].lower())
    return f"{inside / sum(int(count) for _, count in lines):.0%}"


def main(stack, folder):
    image = tifffile.imread(stack)

    def command(path, *options):
        return [*IMGREAL, "denoise3d", path, "-o", folder / "out.tif", "--overwrite", "--quiet", *options]

    def seconds(path, *options, repeats=3, env=None):
        return process_cost(*command(path, *options), repeats=repeats, env=env).seconds

    small, large = folder / "small.tif", folder / "large.tif"
    tifffile.imwrite(small, image[:8, :32, :32], imagej=True, metadata={"axes": "ZYX"})
    tifffile.imwrite(large, np.tile(image, (1, 2, 5)), imagej=True, metadata={"axes": "ZYX"})
    cold = {"NUMBA_CACHE_DIR": str(folder / "cache")}
    print(f"compiling, on the first run: {seconds(small, repeats=1, env=cold) - seconds(small, env=cold):.1f} s")

    times = {}
    for effort in ("fast", "normal", "best"):
        times[effort] = seconds(stack, "--effort", effort, repeats=1 if effort == "best" else 3)
        estimate = json.loads((folder / "out.report.json").read_text())["estimated_rmse_seconds"]
        print(f"{effort}: {times[effort]:.2f} s, {estimate / times[effort]:.0%} of it for the estimated RMSE")
    in_turn = [[seconds(stack, "--threads", threads, repeats=1) for threads in (1, 2)] for _ in range(3)]
    one, two = np.min(in_turn, axis=0)
    print(f"two threads are {one / two:.2f} times one ({two:.2f} s, {one:.2f} s)")
    print(f"ten times the voxels take {seconds(large, repeats=1) / times['normal']:.1f} times as long")
    print(f"time in BLAS and LAPACK: {blas_share(command(stack, '--threads', '1'), folder)}")

    if not find_spec("bm4d"):
        return print("skipped the comparison: bm4d is not installed")
    peer = process_cost(sys.executable, "-c", BM4D, stack, folder / "peer.tif", fit_noise(image).sigma).seconds
    leads = ", ".join(f"{effort} {peer / time:.1f}" for effort, time in times.items())
    return print(f"bm4d: {peer:.0f} s on {image.size:,} voxels; times faster: {leads}")


if __name__ == "__main__":
    path = Path(sys.argv[1]) if sys.argv[1:] else REAL_DATA / "stacks" / "nuclei.tif"
    if path.exists():
        with tempfile.TemporaryDirectory() as scratch:
            main(path, Path(scratch))
    else:
        print(f"skipped: {path} is missing; give a z-stack of a few million voxels")
