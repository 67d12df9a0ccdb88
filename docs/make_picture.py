"""Draw the README's picture from sample_data: python docs/make_picture.py"""

from pathlib import Path

from matplotlib.figure import Figure

import imgreal

ROOT = Path(__file__).resolve().parents[1]

if __name__ == "__main__":
    stack, blurred = (imgreal.read_image(ROOT / "sample_data" / f"{name}.tif").data for name in ("cells", "blurred"))
    middle = len(stack) // 2
    pairs = {
        ("20 photons", "denoise3d"): (stack[middle], imgreal.denoise(stack).image[middle]),
        ("blurred", "restore2d"): (blurred, imgreal.restore(blurred, "gaussian:2").image),
    }
    figure = Figure(figsize=(10, 2.8), layout="constrained")
    for row, (titles, images) in zip(figure.subplots(1, 4).reshape(2, 2), pairs.items(), strict=True):
        for axes, title, image in zip(row, titles, images, strict=True):
            axes.imshow(image, cmap="gray", clim=(images[1].min(), images[1].max() * 0.8 + images[1].min() * 0.2))
            axes.set_title(title)
            axes.axis("off")
    figure.savefig(ROOT / "docs" / "before-after.png", dpi=100)
