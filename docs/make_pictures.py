"""Draw the pictures of the README and the guide from sample_data: python docs/make_pictures.py"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import imgreal

DOCS = Path(__file__).resolve().parent
SAMPLES = DOCS.parent / "sample_data"
SECTIONS_HEIGHT = 1010  # pixels of the restoration's report, down to its plots


def run(command, name, *options):
    """The input, the result and the report's picture."""
    call = [command, f"{name}.tif", "-o", "result.tif", "--overwrite", *options]
    Path(f"{name}.tif").symlink_to(SAMPLES / f"{name}.tif")
    subprocess.run([sys.executable, "-m", "imgreal", *call], check=True)
    before, after = (imgreal.read_image(each).data for each in (f"{name}.tif", "result.tif"))
    return before, after, Image.open("result.report.png").copy()


def draw(planes):
    """Each title has a plane, and the plane that sets its contrast."""
    figure = Figure(figsize=(10, 2.8), layout="constrained")
    for axes, (title, (plane, like)) in zip(figure.subplots(1, 4), planes.items(), strict=True):
        axes.imshow(plane, cmap="gray", vmin=like.min(), vmax=0.9 * like.max() + 0.1 * like.min())
        axes.set_title(title)
        axes.axis("off")
    figure.savefig(DOCS / "before-after.png", dpi=100)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        noisy, clean, denoised = run("denoise3d", "cells")
        hazy, sharp, restored = run("restore3d", "hazy", "--psf", "auto")
        os.chdir(DOCS)
    planes = {"20 photons": (noisy[10], clean[10]), "denoise3d": (clean[10], clean[10])}
    draw(planes | {"widefield, brightened": (hazy[9], hazy[9]), "restore3d": (sharp[9], sharp[9])})
    denoised.save(DOCS / "guide-denoise.png", optimize=True)
    restored.crop((0, 0, restored.width, SECTIONS_HEIGHT)).save(DOCS / "guide-restore.png", optimize=True)
