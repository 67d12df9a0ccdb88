"""``imgreal denoise3d``."""

from typing import Any

import click

from imgreal.cli.console import Console, with_console
from imgreal.cli.images import image_options, run_images
from imgreal.cli.values import NON_NEGATIVE


@click.command("denoise3d")
@click.option("--effort", type=click.Choice(("fast", "normal", "best")), default="normal")
@click.option("--sigma", type=NON_NEGATIVE)
@click.option("--gain", type=NON_NEGATIVE)
@click.option("--offset", type=float)
@click.option("--hot-pixels/--no-hot-pixels", default=True)
@image_options
@with_console
def command(console: Console, effort: str, sigma: Any, gain: Any, offset: Any, hot_pixels: bool, **shared: Any) -> None:
    """Denoise z-stacks or single planes."""
    from imgreal.jobs.denoise import DenoiseLocal

    run_images(DenoiseLocal(effort, sigma, gain, offset, hot_pixels), console, **shared)
