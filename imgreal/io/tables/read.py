"""A file as a table."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from imgreal.errors import ImgrealError
from imgreal.io.model_files import read_arrays
from imgreal.io.tables.clocks import with_clock
from imgreal.io.tables.delimited import Delimited, parse_delimited
from imgreal.io.tables.table import Clock, Column, Table
from imgreal.io.tables.workbook import workbook_text

SHEET_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".tab", ".xls", ".xlsx", ".xlsm")
TABLE_ENDINGS = (*SHEET_ENDINGS, ".npy", ".npz", ".mat")

_WITH_UNIT = re.compile(r": '[-+]?[\d.,]+ ?([^\W\d]{1,3}|%)'")


def _parsed(path: Path, decimal: str | None) -> tuple[Delimited, tuple[str, ...]]:
    """By its content, since Fiji calls its tab-separated text .xls."""
    content = path.read_bytes()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ImgrealError("it is a binary Excel 97 workbook, or has a password; save it as .xlsx or CSV")
    content, notes = workbook_text(content) if content.startswith(b"PK\x03\x04") else (content, ())
    return parse_delimited(content, decimal), notes


def _with_empty_rows(table: Table, text: Delimited, grid: bool) -> Table:
    """Where no column tells the time, a row of empty cells is a sample that is missing."""
    missing = int(text.places[-1]) + 1 - len(text.places)
    if missing and table.clock is None and not grid:
        note = f"{missing} empty row(s) are taken as missing samples; delete them if they are none"
        clock = Clock("the count of samples, with empty rows,", text.places.astype(float), None, text.rows)
        return replace(table, clock=clock, notes=(*table.notes, note))
    if skipped := text.rows[-1] - text.rows[0] + 1 - len(text.rows):
        return replace(
            table, notes=(*table.notes, f"{skipped} empty or comment row(s) between the samples are skipped")
        )
    return table


def _read_sheet(path: Path, decimal: str | None, grid: bool) -> Table:
    text, notes = _parsed(path, decimal)
    if text.rows[0] > 1 and not (text.rows[0] == 2 and text.columns[-1].name):
        notes += (f"the numbers start in row {text.rows[0]}",)
    table = Table(text.columns, tuple(range(len(text.columns))), notes=(*notes, *text.notes))
    for place, column in enumerate(text.columns):
        # A column of numbers with their units is data with a fault, and no column of labels.
        if not np.isfinite(column.values).any() and not _WITH_UNIT.search(column.fault):
            table = table.without([place], f"{table.label(place)} holds no numbers and is left out")
    if not table.data:
        raise ImgrealError(f"{table.label(0)}, {text.columns[0].fault}; correct it")
    return _with_empty_rows(with_clock(table, text.rows, grid), text, grid)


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
    table = Table(columns, tuple(range(len(columns))), interval=interval)
    return with_clock(table, None, grid) if len(columns) > 1 else table


def in_columns(table: Table) -> Table:
    """A file's only matrix as numbered columns, with the samples along its longer axis."""
    matrix = table.columns[table.data[0]].values
    if len(table.data) > 1 or matrix.ndim != 2:
        return table
    columns = tuple(Column("", values) for values in (matrix if len(matrix) < matrix.shape[1] else matrix.T))
    return with_clock(replace(table, columns=columns, data=tuple(range(len(columns)))), None, False)


def read_table(path: Path, *, decimal: str | None = None, grid: bool = False) -> Table:
    """Read a file with one of the ``TABLE_ENDINGS``; ``grid`` says that its rows and columns may be an image's."""
    if not path.is_file():
        raise ImgrealError("there is no such file; check the name")
    return _read_sheet(path, decimal, grid) if path.suffix.lower() in SHEET_ENDINGS else _read_binary(path, grid)
