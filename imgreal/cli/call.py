"""The command line, which results record."""

import shlex
import sys
from collections.abc import Sequence

import click


def typed_words() -> Sequence[str]:
    return click.get_current_context().meta.get("imgreal.arguments", sys.argv[1:])


def typed_call() -> str:
    return shlex.join(["imgreal", *typed_words()])
