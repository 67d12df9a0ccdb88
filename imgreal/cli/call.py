"""The command line, which results record."""

import shlex
import sys

import click


def typed_call() -> str:
    return shlex.join(["imgreal", *click.get_current_context().meta.get("imgreal.arguments", sys.argv[1:])])
