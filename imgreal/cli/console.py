"""How every command talks: summary and warnings on stderr, JSON on stdout, one line for an error."""

import functools
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import click

from imgreal.errors import ParameterError, describe


@dataclass(frozen=True)
class Console:
    quiet: bool = False
    json: bool = False
    debug: bool = False

    def say(self, line: str) -> None:
        """A line of the summary."""
        if not self.quiet:
            click.echo(line, err=True)

    def warn(self, line: str) -> None:
        """Something that the user must know, so ``--quiet`` does not hide it."""
        click.echo(f"warning: {line}", err=True)

    def result(self, values: Mapping[str, Any]) -> None:
        """The one JSON object of ``--json``."""
        if self.json:
            from imgreal.reports.serialise import to_json

            click.echo(to_json(values))


def with_console(function: Callable[..., None]) -> Callable[..., None]:
    """Add ``--quiet``, ``--json`` and ``--debug``; pass a ``console``; turn failures into one line and a status.

    Goes directly above the function, below its other options.
    """

    @click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
    @click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object on stdout.")
    @click.option("--debug", is_flag=True, help="Show the traceback of an error.")
    @functools.wraps(function)
    def run(quiet: bool, as_json: bool, debug: bool, **options: Any) -> None:
        try:
            function(console=Console(quiet, as_json, debug), **options)
        except (click.ClickException, click.Abort, click.exceptions.Exit, BrokenPipeError):
            raise
        except Exception as error:
            if debug:
                raise
            click.echo(f"error: {describe(error)}", err=True)
            sys.exit(2 if isinstance(error, ParameterError) else 1)

    return run
