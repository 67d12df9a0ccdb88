"""An image, table or array file as the signal, record or grid that a model is fitted to."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from imgreal.errors import ImgrealError, ParameterError
from imgreal.io.image import Image
from imgreal.io.missing import require_finite
from imgreal.io.read import read_image
from imgreal.io.tables import SHEET_ENDINGS, TABLE_ENDINGS, Table, in_columns, read_table
from imgreal.io.tables.table import Clock


@dataclass(frozen=True, eq=False)
class Measurement:
    """``names`` are those of the columns, if each has one; ``image`` is set if the values came from one.

    The samples' times are on the ``clock``, or else ``interval`` seconds apart, or unknown.
    """

    values: np.ndarray
    names: tuple[str, ...] = ()
    interval: float | None = None
    notes: tuple[str, ...] = ()
    image: Image[np.ndarray] | None = None
    clock: Clock | None = None

    @property
    def times(self) -> np.ndarray | None:
        return self.clock.times() if self.clock else None

    def noting(self, note: str) -> "Measurement":
        return replace(self, notes=(*self.notes, note))


def chosen(table: Table, numbers: tuple[int, ...], *, gaps: bool = False) -> Measurement:
    """With ``gaps``, a missing value is NaN and no error."""
    values, names = table.take(numbers, gaps=gaps), tuple(table.columns[number].name for number in numbers)
    complete = all(names) and len(values) * len(names) == values.size
    clock = table.clock if table.clock and len(table.clock.values) == len(values) else None
    return Measurement(values, names if complete else (), table.interval, table.notes, clock=clock)


def read_measurement(
    path: Path,
    *,
    grid: bool = False,
    curves: bool = False,
    outputs: str | None = None,
    decimal: str | None = None,
    **layout: Any,
) -> Measurement:
    """``outputs`` picks columns or variables. ``layout`` is for images; with ``axes`` an .npy file is one too.

    A ``grid`` has no missing value. Of ``curves``, only those are taken unasked that can be measured intensities.
    """
    ending = path.suffix.lower()
    if ending not in TABLE_ENDINGS or (ending == ".npy" and layout.get("axes")):
        if outputs or decimal:
            raise ParameterError("--outputs and --decimal are for tables, and this is an image; leave them out")
        image = read_image(path, **layout)
        require_finite(image.data, path, image.axes)
        return Measurement(image.data, interval=image.frame_interval, notes=image.notes, image=image)
    if layout.get("axes") or layout.get("stack") or layout.get("series"):
        raise ParameterError("--axes, --series and --stack are for images, and this is a table; leave them out")
    table = read_table(path, decimal=decimal, grid=grid)
    if outputs and re.fullmatch(r"[\d, ]+", outputs):
        table = in_columns(table)
    if curves and not outputs:
        table = table.mean_intensities().without_constants(fewest=1)
    if not outputs and len(table.data) > 1 and ending not in SHEET_ENDINGS:
        raise ParameterError(f"it holds {', '.join(map(table.label, table.data))}; choose with --outputs")
    return chosen(table, table.find(outputs) if outputs else table.data, gaps=not grid)


def read_columns(path: Path, decimal: str | None) -> Table:
    """A record, with the samples down the rows."""
    if path.suffix.lower() not in TABLE_ENDINGS:
        raise ImgrealError("a record needs columns; give a .csv, .tsv, .txt, .xlsx, .npy, .npz or .mat file")
    table = in_columns(read_table(path, decimal=decimal))
    upright = (
        replace(column, values=column.values.T)
        if column.values.ndim == 2 and len(column.values) < column.values.shape[1]
        else column
        for column in table.columns
    )
    return replace(table, columns=tuple(upright))


def read_record(
    path: Path, inputs: str | None, outputs: str | None, decimal: str | None
) -> tuple[Measurement, Measurement]:
    """Inputs and outputs. Those not named are the other columns, or those called u and y, or the first and second."""
    table = read_columns(path, decimal)
    if not (inputs and outputs):
        table = table.without_constants(fewest=2)

    def called(pattern: str) -> tuple[int, ...]:
        return tuple(
            number
            for number in table.data
            if re.match(rf"({pattern})[_ ]?\d*\b", table.columns[number].name, re.IGNORECASE)
        )

    drives, answers = (table.find(names) if names else () for names in (inputs, outputs))
    if not drives and not answers:
        drives, answers = called("u|in|inputs?"), called("y|out|outputs?")
        if not drives and (answers or len(table.data) != 2):
            answers = answers if len(table.data) == 2 else ()
        elif not drives:
            drives = table.data[:1]
    drives = drives or tuple(number for number in table.data if answers and number not in answers)
    answers = answers or tuple(number for number in table.data if drives and number not in drives)
    if not drives or not answers or set(drives) & set(answers):
        known = ", ".join(f"{number} {table.columns[number].name}".strip() for number in table.data[:20])
        raise ParameterError(f"name different columns with --inputs and --outputs, out of: {known}")
    if not inputs or not outputs:
        note = f"inputs {', '.join(map(table.label, drives))}; outputs {', '.join(map(table.label, answers))}"
        table = replace(table, notes=(*table.notes, note))
    return chosen(table, drives), chosen(table, answers, gaps=True)
