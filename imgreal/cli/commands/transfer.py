"""``imgreal transfer``."""

from itertools import product
from pathlib import Path
from typing import Any

import click

from imgreal.cli.console import Console, with_console
from imgreal.cli.values import PATH


def _printed(table: Any) -> list[str]:
    """With every digit, since the terms all but cancel; but round numbers are rid of their round-off."""
    round_numbers = table.round(6)
    if abs(table - round_numbers).max() <= 1e-13 * abs(table).max():
        return [" ".join(f"{value:14.15g}" for value in row) for row in round_numbers + 0.0]
    return [" ".join(f"{value:24.17g}" for value in row) for row in table]


@click.command("transfer")
@click.argument("path", metavar="MODEL", type=PATH)
@with_console
def command(console: Console, path: Path) -> None:
    """Print the numerator and denominator of a 2-D model.

    Rows are powers of 1/z2 and columns powers of 1/z1, from 0.

    \b
    Example:
      imgreal transfer model.npz --json
    """
    from imgreal.jobs.models.transfer import transfer_file

    report = transfer_file(path)
    for warning in report["warnings"]:
        console.warn(f"{path}: {warning}")
    console.result(report)
    if not console.json:
        numerator = report["numerator"]
        pairs = product(*map(range, numerator.shape[:2]))
        tables = {f"numerator, output {i + 1}, input {j + 1}": numerator[i, j] for i, j in pairs}
        for title, table in (tables | {"denominator": report["denominator"]}).items():
            click.echo(f"{title} (rows: powers of 1/z2; columns: powers of 1/z1)")
            for row in _printed(table):
                click.echo(row)
