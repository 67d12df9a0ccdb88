"""Option types that several commands share."""

import math
from typing import Any

import click


class _Integers(click.ParamType):
    """``8,8`` as a tuple of whole numbers."""

    name = "N[,N...]"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[int, ...]:
        if isinstance(value, tuple):
            return value
        try:
            return tuple(int(part) for part in value.split(","))
        except ValueError:
            self.fail(f"{value!r} is not a list of whole numbers such as 8,8", param, ctx)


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


INTEGERS = _Integers()
POSITIVE = Number(min=0, min_open=True)
NON_NEGATIVE = Number(min=0)
