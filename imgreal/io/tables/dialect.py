"""The dialect of delimited text: its encoding, separator and decimal mark."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator

import numpy as np

from imgreal.errors import ImgrealError
from imgreal.io.tables.timestamps import without_dates

_SPELLINGS = str.maketrans({"−": "-", "–": "-", **dict.fromkeys(" \u00a0\u202f\u2009\u200b\ufeff'’")})
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_ASK = "give --decimal point or --decimal comma"


def decoded(content: bytes) -> str:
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


def split_cells(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    for line in lines:
        if '"' in line:
            yield next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
        else:
            yield line.split(None if separator == " " else separator)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.translate(_SPELLINGS).strip()))


def find_separator(sample: list[str]) -> str:
    bare = [re.sub(r"\d+(:\d\d)+", "0", re.sub(r'"[^"]*"', "x", without_dates(line))).strip(" ") for line in sample]
    for separator in "\t;|":
        if 2 * sum(separator in line for line in bare) > len(bare):
            return separator
    spaced = sum(
        bool(re.search(r"\d +[-+.\d]", line)) and not re.search(r", |:|\d \d{3}\b(?![.,]\d* )", line) for line in bare
    )
    return " " if 2 * spaced > len(bare) or not any("," in line for line in bare) else ","


def is_one_column(sample: list[str], first: str, above: str, decimal: str | None) -> bool:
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


def decimal_mark(cells: list[str], separator: str) -> str:
    """The mark that some cell proves: ``0,5`` and ``1.234,5`` do, and ``1,234`` does not."""
    numbers = [cell.translate(_SPELLINGS).strip() for cell in cells if is_number(cell)]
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


def to_number(cell: str, mark: str) -> float:
    text, other = cell.translate(_SPELLINGS).strip(), "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(text):
        text = text.replace(other, "")
    if other in text or not _NUMBER.fullmatch(text) or text.count(mark) > 1:
        return np.nan
    return float(text.replace(",", "."))
