"""The options and the terminal output of the commands that write a model."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from imgreal.cli.console import Console
from imgreal.cli.options import together
from imgreal.cli.values import PATH

if TYPE_CHECKING:
    from imgreal.jobs.models.fitted_model import FittedModel

output_options = together(
    click.option("-o", "--output", metavar="OUT", required=True, type=PATH, help="The file to write."),
    click.option("--overwrite", is_flag=True, help="Replace existing results."),
)
model_output = together(
    output_options,
    click.option("--report/--no-report", default=True, help="Write OUT.report.json and OUT.report.png (default)."),
)


def tell_written(console: Console, output: Path, fitted: "FittedModel", record: dict[str, Any]) -> None:
    console.say(f"{record['input'] or output}: {fitted.model.kind} model")
    for line in fitted.summary:
        console.say(f"  {line}")
    for warning in fitted.warnings:
        console.warn(f"{output}: {warning}")
    console.say(f"wrote {output}")
    console.result(record)
