"""The options of the separable model, which denoise3d, realize and inspect-svd share."""

from collections.abc import Callable, Iterable
from typing import Any

import click

from imgreal.cli.values import INTEGERS, Number
from imgreal.errors import ParameterError

SEPARABLE = ("ranks", "orders", "middle_axis", "background")

_OPTIONS = (
    click.option("--ranks", type=INTEGERS, help="Separable: singular values kept between the factors, such as 8,8."),
    click.option("--orders", type=INTEGERS, help="Separable: states kept in each factor, such as 53,160,53."),
    click.option("--middle-axis", type=click.Choice(tuple("TZCYX"), case_sensitive=False), help="Separable: the middle factor's axis. Default: z."),
    click.option("--background", type=Number(), help="Separable: the level taken off first. Default: the faces' mean."),
)


def separable_options(function: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        function = option(function)
    return function


def refuse_given(names: Iterable[str], reason: str) -> None:
    """Stop if the user set one of these options, which would have no effect."""
    context, names = click.get_current_context(), set(names)
    for parameter in context.command.params:
        source: Any = context.get_parameter_source(parameter.name or "")
        if parameter.name in names and source is click.core.ParameterSource.COMMANDLINE:
            raise ParameterError(f"{parameter.opts[-1]} has no effect with {reason}; leave it out")
