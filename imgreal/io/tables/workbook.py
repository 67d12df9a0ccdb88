"""The sheets of an .xlsx workbook as tab-separated text, so that one parser finds headers and units in both."""

import datetime
import io
import warnings
from collections.abc import Iterable
from typing import Any

from imgreal.errors import ImgrealError

_FEWEST_ROWS = 4  # with numbers; a sheet with fewer holds settings or a summary


def _cell(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else " ".join(str(value).replace('"', "'").split())


def _text(rows: Iterable[tuple[Any, ...]]) -> str:
    """Without the empty columns at the left, and with rows of one length."""
    cells = [[_cell(value) for value in row] for row in rows]
    used = [place for row in cells for place, cell in enumerate(row) if cell]
    left, right = min(used), max(used) + 1
    return "\n".join("\t".join([*row, *[""] * right][left:right]) + "\t" for row in cells)


def _sheets(content: bytes) -> dict[str, list[tuple[Any, ...]]]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs state them wrongly
            return {sheet.title: list(sheet.values) for sheet in book.worksheets}
    except MemoryError:
        raise
    except Exception as error:  # the archive and its XML each have their own errors
        raise ImgrealError(f"it cannot be read as a workbook ({error}); save it again as .xlsx or CSV") from error


def workbook_text(content: bytes) -> tuple[bytes, tuple[str, ...]]:
    """The first sheet that holds rows of numbers, and a note if there are other sheets."""
    sheets = _sheets(content)
    for title, rows in sheets.items():
        if sum(any(_cell(value).lstrip("-")[:1].isdecimal() for value in row) for row in rows) >= _FEWEST_ROWS:
            notes = (f"of its {len(sheets)} sheets, {title!r} is read",) if len(sheets) > 1 else ()
            return _text(rows).encode(), notes
    raise ImgrealError("no sheet holds rows of numbers; if they are formulas, open and save it in a spreadsheet")
