"""Which columns of a table count time or rows, and which of them is the true time."""

from dataclasses import replace
from enum import IntEnum

import numpy as np

from imgreal.errors import ImgrealError
from imgreal.io.tables.headings import bare, says_frame, says_row, says_time, unit_of
from imgreal.io.tables.table import Clock, Column, Table
from imgreal.io.units import seconds_per

_MOST_RATES = 4  # of acquisition within one record


class _Kind(IntEnum):
    """A later kind is the better clock."""

    DATA = 0
    ROW = 1
    FRAME = 2
    COUNTED_TIME = 3  # called time, but 1, 2, 3, … and without a unit
    RAMP = 4  # a first column that only its steps give away
    TIME = 5
    STAMPS = 6
    TIME_WITH_UNIT = 7


def _has_steady_rates(steps: np.ndarray) -> bool:
    """Whether nearly all steps come in a few sizes, as no measured curve's do."""
    rest = steps
    for _ in range(_MOST_RATES):
        if len(rest) >= min(4, len(steps)):
            usual = np.quantile(rest, 0.5, method="lower")
            rest = rest[np.abs(rest - usual) > 0.04 * usual] if usual > 0 else rest
    return bool(np.mean(steps > 0) > 0.98 and len(rest) < 0.1 * len(steps))


def _named_kind(name: str, steps: np.ndarray, counts: bool, first: bool) -> _Kind:
    """A name counts only if the values bear it out: a lifetime in ns or an exposure time is no clock."""
    moves = steps[steps != 0]
    rises = len(moves) > 1 and np.mean(moves > 0) > (0.9 if len(moves) > 20 else 0.6)
    timed = seconds_per(unit_of(name)) is not None
    if says_time(name) and (rises or (len(moves) > 1 and (moves < 0).all())):
        if timed:
            return _Kind.TIME_WITH_UNIT
        return _Kind.COUNTED_TIME if counts else _Kind.TIME
    if timed and rises and (first or bare(name) in ("", "axis") or _has_steady_rates(steps)):
        return _Kind.TIME
    if says_frame(name) and rises:
        return _Kind.FRAME
    return _Kind.ROW if name and says_row(name) and rises else _Kind.DATA


def _kind(column: Column, first: bool, wide: bool) -> _Kind:
    """``wide`` says that the table may be a grid, any column of which may well be a ramp."""
    known = column.values[np.isfinite(column.values)]
    if column.stamped:
        return _Kind.STAMPS
    if column.values.ndim != 1 or len(known) < 3:
        return _Kind.DATA
    steps = np.diff(known)
    counts = bool((steps == 1).all()) and known[0] % 1 == 0
    if named := _named_kind(column.name, steps, counts, first):
        return named
    if counts and known[0] in (0, 1) and (first or not wide):
        return _Kind.ROW
    if first and not wide and _has_steady_rates(steps):
        return _Kind.ROW if counts else _Kind.RAMP
    return _Kind.DATA


def _copies(column: Column, clock: Column) -> bool:
    """Whether the column repeats the clock, as where each curve comes with its own X."""
    return column.values.shape == clock.values.shape and np.array_equal(column.values, clock.values, equal_nan=True)


def _may_be_dates(values: np.ndarray) -> bool:
    """A spreadsheet counts days since 1900: these are the years 2000 to 2050, in steps of a quarter hour or less."""
    return bool(36526 < np.nanmin(values) < 54789 and np.nanmedian(np.diff(values)) < 0.011)


def _unit(column: Column, kind: _Kind) -> tuple[float | None, str]:
    """The seconds in the column's unit, and what the user is told of it."""
    unit = "s" if column.stamped else unit_of(column.name)
    if seconds := seconds_per(unit):
        return seconds, f"the time, in {unit}"
    if not unit and (kind in (_Kind.TIME, _Kind.COUNTED_TIME) or (kind is _Kind.RAMP and not column.name)):
        if _may_be_dates(column.values):
            raise ImgrealError(
                "the times may be a spreadsheet's dates; name their column 'time (d)', or else 'time (s)'"
            )
        return 1.0, "the time, and in s since it names no unit"
    return None, "an index" if kind in (_Kind.ROW, _Kind.FRAME) else "the time, in no known unit (see --spacing)"


def with_clock(table: Table, rows: np.ndarray | None, grid: bool) -> Table:
    """Set the best of the table's clocks, and take all of them out of its data."""
    wide = grid and len(table.data) > 3
    kinds = {number: _kind(table.columns[number], number == table.data[0], wide) for number in table.data}
    best = max(table.data, key=kinds.__getitem__)
    column = table.columns[best]
    if not kinds[best] or (len(table.data) == 1 and not says_time(column.name)):
        return table
    others = [
        number
        for number, kind in kinds.items()
        if number != best and (kind or (not wide and _copies(table.columns[number], column)))
    ]
    if len(others) + 1 == len(table.data):
        raise ImgrealError(
            f"{table.label(best)} is the only column of numbers, but for indices; add the measured values"
        )
    if column.damage:
        table.take([best], gaps=True)
    seconds, meaning = _unit(column, kinds[best])
    rows = np.arange(1, len(column.values) + 1) if rows is None else rows
    table = table.without([best], f"{table.label(best)} is taken as {meaning}")
    table = table.without(others, f"left out as another time or index: {table.labels(others)}")
    return replace(table, clock=Clock(table.label(best), column.values.astype(float), seconds, rows))
