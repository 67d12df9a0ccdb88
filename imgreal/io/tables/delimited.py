"""Numbers in delimited text, as spreadsheets, instruments and people write them."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from imgreal.errors import ImgrealError
from imgreal.io.tables.dialect import (
    decimal_mark,
    decoded,
    find_separator,
    is_number,
    is_one_column,
    split_cells,
    to_number,
)
from imgreal.io.tables.headings import says_time
from imgreal.io.tables.table import Column
from imgreal.io.tables.timestamps import is_timestamp, read_timestamps
from imgreal.io.units import seconds_per

_MISSING = re.compile(r"[-+]?(nan|inf(inity)?)|#?n/?a|null|none|#.*[!?]|-+|\?", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*[)\]]|[mµunk]?(s|m|V|A|Hz)|sec|min|a\.?u\.?|%|counts|px|-|")
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?A]\b|[A-Z/0]+[!?])|%|//|```)\s*")
_SUMMARY = ("Mean", "SD", "Min", "Max")  # the rows that Fiji's Summarize adds


@dataclass(frozen=True, eq=False)
class Delimited:
    """The values are NaN where a cell is no number.

    ``rows`` holds each row's number in the file, and ``places`` its number from 0 if rows of empty cells count too.
    """

    columns: tuple[Column, ...]
    rows: np.ndarray
    places: np.ndarray
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Layout:
    """``numeric`` lists the columns that hold numbers, and ``mark`` is their decimal mark."""

    separator: str
    width: int
    numeric: list[int]
    mark: str


def _starts_data(cells: list[str], numeric: list[int], headed: bool) -> bool:
    """Whether a row is data, even damaged data, and no title or header."""
    stripped = [cell.strip() for cell in cells]
    if len(cells) > 1 and stripped == ["", *map(str, range(len(cells) - 1))]:
        return False  # pandas' names for unnamed columns
    found = [
        place < len(cells) and (is_number(cells[place]) or bool(_MISSING.fullmatch(stripped[place])))
        for place in numeric
    ]
    if all(_UNIT.fullmatch(cell) for cell in stripped):
        return False
    return found[0] or (any(found) and (headed or not stripped[numeric[0]]))


def _are_units(cells: list[str], names: list[str]) -> bool:
    """Whether all are usual units, or that of a column called time is one of time."""
    pairs = zip(names, cells, strict=False)
    timed = (
        says_time(name) and (seconds_per(cell.strip("()[] ")) or ":mm" in cell or "m:s" in cell) for name, cell in pairs
    )
    return all(map(_UNIT.fullmatch, cells)) or any(timed)


def _header(above: list[list[str]], width: int) -> tuple[str, ...]:
    """The last row with a name for each column, and the units from a row below it."""
    rows = [[cell.replace("\ufeff", "").strip() for cell in cells] for cells in above if any(cells)]
    rows = [["", *cells] if len(cells) == width - 1 > 1 else cells for cells in rows]  # R's row names have no name
    units = [""] * width
    if len(rows) > 1 and _are_units(rows[-1], rows[-2]) and all(rows[-2][1:width]) and len(rows[-2]) >= width > 1:
        units = [*rows.pop(), *units]
    for cells in reversed(rows):
        if len(cells) >= width and all(cells[1:width]) and not any(cells[width:]):
            return tuple(
                f"{name} ({unit.strip('()[]')})" if unit.strip("-") and name[-1:] not in ")]" else name
                for name, unit in zip(cells[:width], units, strict=False)
            )
    return ()


def _layout(lines: list[str], filled: list[int], body: list[int], decimal: str | None) -> _Layout:
    """Judged from a sample of the lines with numbers, less the first quarter, where titles may stand."""
    has_number = re.compile(r"(^|[\s,;|\"])[-+−]?[.,]?\d[-+\d.eE]*($|[\s,;|\"])")
    digits = [number for number in body[:: len(body) // 400 + 1] if has_number.search(lines[number])]
    if not digits:
        raise ImgrealError("it holds no rows of numbers; check the file")
    later = digits[len(digits) // 4 :]
    sample = [lines[number] for number in later]
    separator = find_separator(sample)
    worded = (lines[number] for number in reversed(filled[:50]) if number < later[0])
    heading = next((line for line in worded if re.search(r"[^\W\deE]", line)), "")
    if separator == "," and is_one_column(sample, lines[digits[0]], heading, decimal):
        separator = ";"
    rows = list(split_cells(sample, separator))
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [cells for cells in rows if len(cells) == width]
    headed = [*rows, *split_cells([heading], separator)]
    while width > 1 and not any(cells[width - 1].strip() for cells in headed if len(cells) >= width):
        width -= 1
    numeric = [place for place in range(width) if 2 * sum(is_number(cells[place]) for cells in rows) > len(rows)]
    if not numeric:
        raise ImgrealError(
            f"row {digits[-1] + 1} has no column of plain numbers; separate the columns by commas, semicolons or tabs"
        )
    mark = {"point": ".", "comma": ","}.get(decimal or "")
    return _Layout(separator, width, numeric, mark or decimal_mark([cell for row in rows for cell in row], separator))


def _top(lines: list[str], filled: list[int], layout: _Layout) -> tuple[int, tuple[str, ...]]:
    """The line at which the data starts, and the names above it."""
    above: list[list[str]] = []
    for first in filled:
        text = _COMMENT.sub("", lines[first], count=1) if (remark := _COMMENT.match(lines[first])) else lines[first]
        alone = layout.width == 1 and layout.separator == " "
        cells = [text.strip('"')] if alone else next(split_cells([text], layout.separator))
        headed = bool(_header(above, layout.width))
        if not remark and (_starts_data(cells, layout.numeric, headed) or (headed and is_timestamp(cells[0]))):
            break
        above.append(cells)
    return first, _header(above, layout.width) or ("",) * layout.width


def _values(lines: list[str], body: list[int], layout: _Layout) -> np.ndarray:
    width, mark = layout.width, layout.mark
    values = np.full((len(body), width), np.nan)
    rows = split_cells((lines[number] for number in body), layout.separator)
    for row, number, cells in zip(values, body, rows, strict=True):
        if len(cells) != width and (len(cells) <= layout.numeric[-1] or any(cell.strip() for cell in cells[width:])):
            raise ImgrealError(
                f"row {number + 1} has {len(cells)} cell(s) where the others have {width}; correct or delete it"
            )
        cells = cells[:width]
        try:
            if mark == "," and "." in lines[number]:
                raise ValueError
            row[: len(cells)] = [float(cell.replace(mark, ".")) for cell in cells]
        except ValueError:
            row[: len(cells)] = [to_number(cell, mark) for cell in cells]
    return values


def _fault(number: int, cell: str) -> str:
    cause = "has another decimal mark than the rest" if is_number(cell) else "is not a number"
    return f"row {number + 1}: " + (f"{cell[:40]!r} {cause}" if cell else "the cell is empty")


def _column(name: str, values: np.ndarray, others: dict[int, str]) -> Column:
    """``others`` holds the cells that are no numbers, by their line."""
    stamped = len(others) == len(values) < 2 * sum(map(is_timestamp, others.values()))
    if stamped:
        values = read_timestamps(list(others.values()), name)
        others = {number: cell for number, cell in others.items() if not is_timestamp(cell)}
    faults = (_fault(*each) for each in others.items())
    damage = (_fault(number, cell) for number, cell in others.items() if cell and not _MISSING.fullmatch(cell))
    return Column(name, np.where(np.isfinite(values), values, np.nan), next(faults, ""), next(damage, ""), stamped)


def _places(lines: list[str], body: list[int], layout: _Layout) -> np.ndarray:
    """Each sample's number, counting rows of empty cells, but not those that follow nearly every row."""
    empty = np.zeros(len(lines), int)
    for number in set(range(body[0], body[-1])).difference(body) if body[-1] - body[0] >= len(body) else ():
        has_cells = layout.width == 1 or layout.separator in lines[number]
        empty[number] = has_cells and not _COMMENT.match(lines[number])
    gaps = np.diff(empty.cumsum()[body])
    spacing = int(np.quantile(gaps, 0.1)) if gaps.size else 0
    return np.r_[0, np.cumsum(np.maximum((gaps + 1) // (spacing + 1), 1))]


def parse_delimited(content: bytes, decimal: str | None = None) -> Delimited:
    """Find the encoding, the separator, the decimal mark (unless "point" or "comma" is given) and the header."""
    lines = decoded(content).splitlines()
    filled = [number for number, line in enumerate(lines) if line.strip(' \t,;|"\u00a0\ufeff')]
    body = [number for number in filled if not _COMMENT.match(lines[number])]
    layout = _layout(lines, filled, body, decimal)
    first, names = _top(lines, filled, layout)
    body = [number for number in body if number >= first]
    notes: tuple[str, ...] = ()
    ends = split_cells((lines[number] for number in body[-4:]), layout.separator)
    if len(body) > 4 and all(word in cells for word, cells in zip(_SUMMARY, ends, strict=True)):
        body, notes = body[:-4], (f"the last rows, {', '.join(_SUMMARY)}, are a summary and are left out",)
    values = _values(lines, body, layout)
    others: list[dict[int, str]] = [{} for _ in names]
    for row in np.flatnonzero(~np.isfinite(values).all(axis=1)):
        cells = [*next(split_cells([lines[body[row]]], layout.separator)), *[""] * layout.width]
        for place in np.flatnonzero(~np.isfinite(values[row])):
            others[place][body[row]] = cells[place].strip()
    columns = tuple(map(_column, names, values.T, others))
    return Delimited(columns, np.array(body) + 1, _places(lines, body, layout), notes)
