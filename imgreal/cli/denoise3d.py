"""``imgreal denoise3d``."""

from typing import Any

import click

from imgreal.cli.console import Console, with_console
from imgreal.cli.images import image_options, run_images
from imgreal.cli.values import NON_NEGATIVE


@click.command("denoise3d")
@click.option("--effort", type=click.Choice(("fast", "normal", "best")), default="normal", help="Default: normal.")
@click.option("--sigma", type=NON_NEGATIVE, help="The noise's standard deviation; with --gain, its Gaussian part.")
@click.option("--gain", type=NON_NEGATIVE, help="Intensity units per photon.")
@click.option("--offset", type=float, metavar="NUMBER", help="The intensity of darkness.")
@click.option("--hot-pixels/--no-hot-pixels", default=True, help="Find and repair hot pixels (default).")
@image_options
@with_console
def command(console: Console, **options: Any) -> None:
    """Denoise z-stacks or single planes.

    INPUT is a file, a folder or a quoted pattern. The noise is fitted from the image, so no option is needed. The
    result keeps the input's units, axes and voxel size.

    \b
    Examples:
      imgreal denoise3d stack.tif -o clean.tif
      imgreal denoise3d raw/ -o clean/ --recursive --jobs 4
    """
    from imgreal.jobs.denoise import DenoiseLocal

    own = {name: options.pop(name) for name in ("effort", "sigma", "gain", "offset", "hot_pixels")}
    run_images(DenoiseLocal(**own), console, **options)
