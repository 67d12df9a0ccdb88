"""``imgreal realize``."""

from pathlib import Path
from typing import Any

import click

from imgreal.cli.console import Console, with_console
from imgreal.cli.model_options import model_options, own_options
from imgreal.cli.model_output import model_output, tell_written


@click.command("realize")
@model_options
@model_output
@with_console
def command(
    console: Console, path: Path, output: Path, overwrite: bool, kind: str, report: bool, **options: Any
) -> None:
    """Fit a state-space model to an image or a measurement.

    Ranks and orders that are not given are chosen from the singular values.

    \b
    Examples:
      imgreal realize stack.tif -o model.npz
      imgreal realize frap.csv -o frap.npz --model impulse --start bleach
      imgreal realize record.csv -o stage.npz --model io --inputs volts --outputs position
      imgreal realize pattern.tif -o modes.npz --model commuting
    """
    from imgreal.jobs.models.realize import realize_file

    fitted, record = realize_file(path, output, kind, own_options(kind, options), overwrite=overwrite, report=report)
    tell_written(console, output, fitted, record)
