"""``imgreal inspect-svd``."""

from pathlib import Path
from typing import Any

import click

from imgreal.cli.console import Console, with_console
from imgreal.cli.model_options import model_options, own_options
from imgreal.cli.model_output import output_options, tell_written


@click.command("inspect-svd")
@model_options
@output_options
@with_console
def command(console: Console, path: Path, output: Path, overwrite: bool, kind: str, **options: Any) -> None:
    """Plot a realization's singular values, noise floors and cuts.

    OUT ends in .png, .svg, .pdf or .csv. The options that give these cuts again are printed.

    \b
    Example:
      imgreal inspect-svd stack.tif -o spectra.png
    """
    from imgreal.jobs.models.realize import inspect_file

    fitted, record = inspect_file(path, output, kind, own_options(kind, options), overwrite=overwrite)
    tell_written(console, output, fitted, record)
    if not console.json:
        console.say("these options give the same model:")
        click.echo(fitted.options)
