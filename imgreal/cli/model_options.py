"""The input and the options that realize and inspect-svd share."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from imgreal.cli.console import Console
from imgreal.cli.options import SEPARABLE, refuse_given, separable_options, together
from imgreal.cli.values import NON_NEGATIVE

if TYPE_CHECKING:
    from imgreal.jobs.fitted_model import FittedModel

_IMAGE = ("axes", "series", "stack")
_OWN_OPTIONS = {
    "separable": (*_IMAGE, *SEPARABLE, "exact", "sigma"),
}

model_options = together(
    click.argument("path", metavar="INPUT", type=click.Path(path_type=Path, readable=False)),
    click.option(
        "-o", "--output", metavar="OUT", required=True, type=click.Path(path_type=Path), help="The file to write."
    ),
    click.option("--overwrite", is_flag=True, help="Replace existing results."),
    click.option(
        "--model", "kind", type=click.Choice(tuple(_OWN_OPTIONS)), default="separable", help="Default: separable."
    ),
    separable_options,
    click.option("--sigma", type=NON_NEGATIVE, help="Separable: the noise's standard deviation. Default: fitted."),
    click.option("--exact", is_flag=True, help="Drop nothing but round-off."),
    click.option("--axes", metavar="ZYX", help="Override an image's axes."),
    click.option("--series", type=click.IntRange(min=0), metavar="N", help="The position or scene, from 0."),
    click.option("--stack", is_flag=True, help="Read a folder as the slices of one stack."),
)


def own_options(kind: str, options: dict[str, Any]) -> dict[str, Any]:
    """Those that this kind of model takes. Any other that was given is an error."""
    refuse_given(set(options) - set(_OWN_OPTIONS[kind]), f"--model {kind}")
    return {name: options[name] for name in _OWN_OPTIONS[kind]}


def tell(console: Console, path: Path, fitted: "FittedModel") -> None:
    console.say(f"{path}: {fitted.model.kind} model")
    for line in fitted.summary:
        console.say(f"  {line}")
    for warning in fitted.warnings:
        console.warn(f"{path}: {warning}")
