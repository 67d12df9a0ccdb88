"""Numbers in delimited text, as spreadsheets, instruments and people write them."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from imgreal.errors import ImgrealError

_SPELLINGS = str.maketrans({"−": "-", "–": "-", **dict.fromkeys(" \u00a0\u202f\u2009\u200b\ufeff'’")})
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
_MISSING = re.compile(r"[-+]?(nan|inf(inity)?)|#?n/?a|null|none|#.*[!?]|-+|\?", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*[)\]]|[mµunk]?(s|m|V|A|Hz)|sec|min|a\.?u\.?|%|counts|px|-|")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_ASK = "give --decimal point or --decimal comma"


@dataclass(frozen=True, eq=False)
class Delimited:
    """``values`` is NaN where a cell is no number, and ``faults`` describes the first such cell of each column.

    ``names`` is empty without a header; ``rows`` holds each row's number in the file.
    """

    values: np.ndarray
    names: tuple[str, ...]
    rows: np.ndarray
    faults: dict[int, str]


def _decoded(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif content[:400].count(0) > len(content[:400]) // 3:
        encoding = "utf-16-le" if content[1:400:2].count(0) > content[:400:2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")  # digits are the same in every code page
    if "\0" in text.rstrip("\0"):
        raise ImgrealError("it is not text; save it as CSV, .npy or .mat")
    return text.rstrip("\0\x1a").translate(_FULL_WIDTH)


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    for line in lines:
        if '"' in line:
            yield next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
        else:
            yield line.split(None if separator == " " else separator)


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.translate(_SPELLINGS).strip()))


def _separator(sample: list[str]) -> str:
    bare = [re.sub(r'"[^"]*"', "x", line).strip() for line in sample]
    for separator in "\t;|":
        if 2 * sum(separator in line for line in bare) > len(bare):
            return separator
    spaced = sum(
        bool(re.search(r"\d +[-+.\d]", line)) and not re.search(r", |:|\d \d{3}\b(?![.,]\d* )", line) for line in bare
    )
    return " " if 2 * spaced > len(bare) or not any("," in line for line in bare) else ","


def _is_one_column(sample: list[str], first: str, above: str, decimal: str | None) -> bool:
    """Whether lines such as ``0,5`` hold one number with a decimal comma, and not two whole numbers."""
    if not all(re.fullmatch(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?", line.strip()) for line in sample):
        return False
    if decimal:
        return decimal == "comma"
    if first.strip().isdecimal() or any(re.search(r",0\d|^-0,|[eE]|^[^,]*$", line) for line in sample):
        return True
    if above:
        return "," not in above
    if set(np.diff([int(line.split(",")[0].replace("−", "-")) for line in sample])) == {1}:
        return False
    raise ImgrealError(f"a row such as {sample[0].strip()!r} may be one number or two; add a header, or {_ASK}")


def _decimal_mark(cells: list[str], separator: str) -> str:
    """The mark that some cell proves: ``0,5`` and ``1.234,5`` do, and ``1,234`` does not."""
    numbers = [cell.translate(_SPELLINGS).strip() for cell in cells if _is_number(cell)]
    votes = {
        mark: sum(mark in cell and not _GROUPED[other].fullmatch(cell) for cell in numbers)
        for mark, other in (".,", ",.")
    }
    if any(votes.values()):
        return max(",." if separator == ";" else ".,", key=votes.__getitem__)
    doubtful = next((cell for cell in numbers if "," in cell), None)
    if doubtful and separator != ";":
        raise ImgrealError(f"the comma in {doubtful!r} may mark decimals or thousands; {_ASK}")
    return "," if doubtful else "."


def _number(cell: str, mark: str) -> float:
    text, other = cell.translate(_SPELLINGS).strip(), "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(text):
        text = text.replace(other, "")
    if other in text or not _NUMBER.fullmatch(text) or text.count(mark) > 1:
        return np.nan
    return float(text.replace(",", "."))


def _starts_data(cells: list[str], numeric: list[int], headed: bool) -> bool:
    """Whether a row is data, even damaged data, and no title or header."""
    stripped = [cell.strip() for cell in cells]
    if len(cells) > 1 and stripped == ["", *map(str, range(len(cells) - 1))]:
        return False  # pandas' names for unnamed columns
    found = [
        place < len(cells) and (_is_number(cells[place]) or bool(_MISSING.fullmatch(stripped[place])))
        for place in numeric
    ]
    if all(_UNIT.fullmatch(cell) for cell in stripped):
        return False
    return found[0] or (any(found) and (headed or not stripped[numeric[0]]))


def _header(above: list[list[str]], width: int) -> tuple[str, ...]:
    """The last row with a name for each column, and the units from a row below it."""
    rows = [[cell.replace("\ufeff", "").strip() for cell in cells] for cells in above if any(cells)]
    rows = [[""] * (len(cells) == width - 1 > 1) + cells for cells in rows]  # R leaves its row names unnamed
    units = [""] * width
    if len(rows) > 1 and all(map(_UNIT.fullmatch, rows[-1])) and all(rows[-2][1:width]) and len(rows[-2]) >= width > 1:
        units = [*rows.pop(), *units]
    for cells in reversed(rows):
        if len(cells) >= width and all(cells[1:width]) and not any(cells[width:]):
            return tuple(
                f"{name} ({unit.strip('()[]')})" if unit.strip("-") and name[-1:] not in ")]" else name
                for name, unit in zip(cells[:width], units, strict=False)
            )
    return ()


def parse_delimited(content: bytes, decimal: str | None = None) -> Delimited:
    """Find the encoding, the separator, the decimal mark (unless "point" or "comma" is given) and the header."""
    lines = _decoded(content).splitlines()
    filled = [number for number, line in enumerate(lines) if line.strip(' \t,;|"\u00a0\ufeff')]
    comment = re.compile(r"\s*(#(?![A-Z/0]+[!?A]\b|[A-Z/0]+[!?])|%|//|```)\s*")
    body = [number for number in filled if not comment.match(lines[number])]
    digits = [
        number
        for number in body[:: len(body) // 400 + 1]
        if re.search(r"(^|[\s,;|\"])[-+−]?[.,]?\d[-+\d.eE]*($|[\s,;|\"])", lines[number])
    ]
    if not digits:
        raise ImgrealError("it holds no rows of numbers; check the file")
    sample = [lines[number] for number in digits[len(digits) // 4 :]]
    separator = _separator(sample)
    words = [
        lines[number]
        for number in filled[:50]
        if number < digits[len(digits) // 4] and re.search(r"[^\W\deE]", lines[number])
    ]
    if separator == "," and _is_one_column(sample, lines[digits[0]], words[-1] if words else "", decimal):
        separator = ";"
    rows = list(_split(sample, separator))
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [cells for cells in rows if len(cells) == width]
    heading = next(_split(words[-1:] or [""], separator))
    while width > 1 and not any(cells[width - 1].strip() for cells in [*rows, heading] if len(cells) >= width):
        width -= 1
    numeric = [place for place in range(width) if 2 * sum(_is_number(cells[place]) for cells in rows) > len(rows)]
    if not numeric:
        raise ImgrealError(
            f"row {digits[-1] + 1} has no column of plain numbers; separate the columns by commas, semicolons or tabs"
        )
    mark = {"point": ".", "comma": ","}.get(decimal or "") or _decimal_mark(
        [cell for cells in rows for cell in cells], separator
    )

    above: list[list[str]] = []
    for first in filled:
        text = comment.sub("", lines[first], count=1) if (remark := comment.match(lines[first])) else lines[first]
        cells = [text.strip('"')] if width == 1 and separator == " " else next(_split([text], separator))
        if not remark and _starts_data(cells, numeric, bool(_header(above, width))):
            break
        above.append(cells)
    body = [number for number in body if number >= first]
    values = np.full((len(body), width), np.nan)
    faults: dict[int, str] = {}
    for row, number, cells in zip(values, body, _split((lines[number] for number in body), separator), strict=True):
        if len(cells) != width and (len(cells) <= numeric[-1] or any(cell.strip() for cell in cells[width:])):
            raise ImgrealError(
                f"row {number + 1} has {len(cells)} cell(s) where the others have {width}; correct or delete it"
            )
        cells = cells[:width]
        try:
            if mark == "," and "." in lines[number]:
                raise ValueError
            row[: len(cells)] = [float(cell.replace(mark, ".")) for cell in cells]
        except ValueError:
            row[: len(cells)] = [_number(cell, mark) for cell in cells]
    for place in np.flatnonzero(~np.isfinite(values).all(axis=0)):
        number = body[np.isfinite(values[:, place]).argmin()]
        cell = [*next(_split([lines[number]], separator)), *[""] * width][place].strip()
        cause = "has another decimal mark than the rest" if _is_number(cell) else "is not a number"
        faults[int(place)] = f"row {number + 1}: " + (f"{cell[:40]!r} {cause}" if cell else "the cell is empty")
    return Delimited(values, _header(above, width), np.array(body) + 1, faults)
