"""Measurements that are not images: columns of text, and arrays in .npy, .npz and .mat files."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from imgreal.errors import ImgrealError, ParameterError
from imgreal.io.atomic import atomic_path
from imgreal.io.delimited import parse_delimited
from imgreal.io.model_files import read_arrays

TEXT_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".tab")
TABLE_ENDINGS = (*TEXT_ENDINGS, ".npy", ".npz", ".mat")

_TIME = re.compile(
    r"(t|time|timestamp|zeit|temps|tiempo|elapsed|seconds)(?:[\s_/(\[]+(?:in )?(\w*)[)\]]?)?", re.IGNORECASE
)
_INDEX = re.compile(r"|#|k|n|i|id|idx|index|no\.?|nr\.?|row|sample|frame|slice|unnamed: 0", re.IGNORECASE)
_WITH_UNIT = re.compile(r": '[-+]?[\d.,]+ ?([^\W\d]{1,3}|%)'")
_SECONDS = {
    "s": 1,
    "sec": 1,
    "seconds": 1,
    "ms": 1e-3,
    "us": 1e-6,
    "µs": 1e-6,
    "μs": 1e-6,
    "ns": 1e-9,
    "min": 60,
    "h": 3600,
}


@dataclass(frozen=True, eq=False)
class Column:
    """A column of a table, or a whole variable of an archive. ``fault`` says why it cannot be used."""

    name: str
    values: np.ndarray
    fault: str = ""


@dataclass(frozen=True, eq=False)
class Table:
    """``data`` numbers the ``columns`` that are neither time, index nor text. ``interval`` is in seconds."""

    columns: tuple[Column, ...]
    data: tuple[int, ...]
    interval: float | None = None
    notes: tuple[str, ...] = ()

    def label(self, number: int) -> str:
        return self.columns[number].name or f"column {number}"

    def find(self, names: str) -> tuple[int, ...]:
        """The columns of a list such as ``"u1,u2"``: each by its name, with or without unit, or its number from 0."""
        found = []
        for name in [names] if any(names == column.name for column in self.columns) else names.split(","):
            exact = [number for number, column in enumerate(self.columns) if column.name == name.strip()]
            close = [number for number, column in enumerate(self.columns) if _bare(column.name) == _bare(name) != ""]
            counted = [int(name)] if name.strip().isdecimal() and int(name) < len(self.columns) else []
            if len(matches := exact or close or counted) != 1:
                known = ", ".join(f"{number} {column.name}".strip() for number, column in enumerate(self.columns[:20]))
                cause = "several columns are" if matches else "no column is"
                raise ParameterError(f"{cause} called {name!r}; give a name or number out of: {known}")
            found += matches
        return tuple(found)

    def take(self, numbers: Sequence[int]) -> np.ndarray:
        """The columns side by side; one alone keeps its shape."""
        for number in numbers:
            if fault := self.columns[number].fault:
                raise ImgrealError(f"{self.label(number)}, {fault}; correct it")
        arrays = [self.columns[number].values for number in numbers]
        if len(arrays) > 1 and (len({len(array) for array in arrays}) > 1 or max(array.ndim for array in arrays) > 2):
            raise ImgrealError(
                f"{', '.join(map(self.label, numbers))} differ in shape; choose among them with --outputs"
            )
        return arrays[0] if len(arrays) == 1 else np.column_stack(arrays)


def _bare(name: str) -> str:
    return " ".join(re.sub(r"[(\[].*", "", name).replace("_", " ").split()).casefold()


def _is_clock(column: Column, place: int, wide: bool) -> bool:
    """Whether a column is time or an index: by its name if it mostly rises, or if it comes first and rises evenly."""
    values = column.values
    if values.ndim != 1 or len(values) < 3 or (steps := np.diff(values[np.isfinite(values)])).size < 2:
        return False
    if column.name and (_TIME.fullmatch(column.name) or _INDEX.fullmatch(column.name)):
        return bool(np.mean(steps > 0) > 0.5 or (np.mean(steps < 0) > 0.9 and _TIME.fullmatch(column.name)))
    step = np.median(steps)
    if wide:  # a column of a grid may well be a ramp
        return place == 0 and values[0] in (0, 1) and bool((steps == 1).all())
    return place == 0 and step > 0 and np.mean(np.abs(steps - step) < 0.02 * step) > 0.9


def _without_clocks(table: Table, rows: np.ndarray | None, grid: bool) -> Table:
    for place, number in enumerate(table.data):
        column = table.columns[number]
        if len(table.data) < 2 or not _is_clock(column, place, grid and len(table.data) > 3):
            continue
        steps = np.diff(table.take([number]))
        if (uneven := np.flatnonzero(np.abs(steps - np.median(steps)) > 0.5 * np.median(steps))).size:
            at = uneven[0] + 1
            row, (before, after) = at + 1 if rows is None else rows[at], column.values[at - 1 : at + 1]
            raise ImgrealError(
                f"row {row}: {table.label(number)} goes from {before:g} to {after:g}, and its usual step is "
                f"{np.median(steps):g}; the samples must rise in even steps, so sort, fill or cut the record"
            )
        named, interval, note = _TIME.fullmatch(column.name), table.interval, "the time or index"
        if named or (not column.name and steps.mean() != 1):
            unit = (named[2] or "s" if named else "s").lower()
            if unit in _SECONDS:
                interval = float(steps.mean()) * _SECONDS[unit]
                note = f"the time, in {unit}"
        data = tuple(other for other in table.data if other != number)
        table = replace(
            table, data=data, interval=interval, notes=(*table.notes, f"{table.label(number)} is taken as {note}")
        )
    return table


def _read_text(path: Path, decimal: str | None, grid: bool) -> Table:
    text = parse_delimited(path.read_bytes(), decimal)
    names = text.names or ("",) * text.values.shape[1]
    columns = tuple(Column(name, text.values[:, place], text.faults.get(place, "")) for place, name in enumerate(names))
    # A column of numbers with their units is data with a fault, and no column of labels.
    data = (np.isfinite(each.values).any() or _WITH_UNIT.search(each.fault) for each in columns)
    table = Table(columns, tuple(place for place, wanted in enumerate(data) if wanted))
    left_out = (place for place in range(len(columns)) if place not in table.data)
    notes = tuple(f"{table.label(place)} holds no numbers and is left out" for place in left_out)
    if text.rows[0] > 1 and not (text.rows[0] == 2 and len(text.names) > 1):
        notes += (f"the numbers start in row {text.rows[0]}",)
    if skipped := text.rows[-1] - text.rows[0] + 1 - len(text.rows):
        notes += (f"{skipped} empty or comment row(s) between the samples are skipped",)
    if len(table.data) == 1 and _TIME.fullmatch(names[table.data[0]]):
        raise ImgrealError(f"{names[table.data[0]]} is the only column of numbers; add the measured values")
    return _without_clocks(replace(table, notes=notes), text.rows, grid)


def _read_binary(path: Path, grid: bool) -> Table:
    arrays = {name: values for name, values in read_arrays(path).items() if values.dtype.kind in "biufc"}
    if any(values.dtype.kind == "c" for values in arrays.values()):
        raise ImgrealError("it holds complex numbers; save the real and imaginary parts as separate outputs")
    steps = [values.item() for name, values in arrays.items() if name.lower() in ("dt", "ts") and values.size == 1]
    interval = float(steps[0]) if steps and steps[0] > 0 else None
    arrays = {name: values for name, values in arrays.items() if values.size > 1}
    if not arrays:
        raise ImgrealError("it holds no array of numbers; save plain numeric arrays, not structs or cells")
    if path.suffix.lower() == ".mat":  # MATLAB has no vectors
        arrays = {name: values.ravel() if values.size in values.shape else values for name, values in arrays.items()}
    columns = tuple(Column(name, values) for name, values in arrays.items())
    table = Table(columns, tuple(range(len(columns))), interval)
    return _without_clocks(table, None, grid) if len(columns) > 1 else table


def in_columns(table: Table) -> Table:
    """A file's only matrix as numbered columns, with the samples along its longer axis."""
    matrix = table.columns[table.data[0]].values
    if len(table.data) > 1 or matrix.ndim != 2:
        return table
    columns = tuple(Column("", values) for values in (matrix if len(matrix) < matrix.shape[1] else matrix.T))
    return _without_clocks(replace(table, columns=columns, data=tuple(range(len(columns)))), None, False)


def read_table(path: Path, *, decimal: str | None = None, grid: bool = False) -> Table:
    """Read a file with one of the ``TABLE_ENDINGS``; ``grid`` says that its rows and columns may be an image's."""
    if not path.is_file():
        raise ImgrealError("there is no such file; check the name")
    return _read_text(path, decimal, grid) if path.suffix.lower() in TEXT_ENDINGS else _read_binary(path, grid)


def write_table(path: Path, values: np.ndarray, names: Sequence[str] = ()) -> None:
    """Write .npy, or CSV with a row for each index of the first axis and every digit."""
    with atomic_path(path) as temporary:
        if path.suffix.lower() == ".npy":
            with temporary.open("wb") as binary:
                np.save(binary, values)
            return
        with temporary.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            if names:  # a spreadsheet would run a name that starts like a formula
                writer.writerow("'" * name.startswith(tuple("=+-@\t\r")) + name for name in names)
            writer.writerows(values.reshape(len(values), -1))
