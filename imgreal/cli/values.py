"""Option types that several commands share."""

import math
from pathlib import Path
from typing import Any

import click


class _List(click.ParamType):
    """``8,8`` as a tuple."""

    name = "N[,N...]"

    def __init__(self, item: click.ParamType) -> None:
        self.item = item

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[Any, ...]:
        if isinstance(value, tuple):
            return value
        return tuple(self.item.convert(part, param, ctx) for part in value.split(","))


class Number(click.FloatRange):
    """A finite number in a range: click's own type lets ``nan`` through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value!r} is not a finite number", param, ctx)
        return number

    def _describe_range(self) -> str:
        return "" if self.min is None and self.max is None else super()._describe_range()


POSITIVE = Number(min=0, min_open=True)
NON_NEGATIVE = Number(min=0)
INTEGERS, POSITIVES = _List(click.INT), _List(POSITIVE)
PATH = click.Path(path_type=Path, readable=False)  # the readers have better messages than click
