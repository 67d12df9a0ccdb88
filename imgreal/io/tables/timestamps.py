"""Cells such as ``00:01:30.5`` or ``2024-03-01 14:05:00`` as seconds."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from imgreal.errors import ImgrealError
from imgreal.io.tables.headings import unit_of
from imgreal.io.units import seconds_per

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_DATE = rf"\d+[-./]\d+[-./]\d+|\d+\.?[- ]{_MONTH}[- ]\d+|{_MONTH} \d+,? \d+"
_STAMP = re.compile(
    rf"(?:(?P<date>{_DATE}),?[ T]+)?(?P<parts>\d+(?::\d\d?){{1,2}})(?P<fraction>[.,]\d+)?"
    r" ?(?P<half>[AP]M)?(?:Z|[-+]\d\d:?\d\d)?",
    re.IGNORECASE,
)
_DAY = 86400


def is_timestamp(cell: str) -> bool:
    return bool(_STAMP.fullmatch(cell.strip()))


def without_dates(line: str) -> str:
    """So that their spaces are not taken for separators."""
    return re.sub(rf"(?:{_DATE}),? +(?=\d+:)", "", line, flags=re.IGNORECASE)


def _last_part(stamps: Sequence[re.Match[str]], name: str) -> int:
    """The seconds that the last part of a stamp with only two stands for."""
    unit = unit_of(name).lower()
    if any(stamp["fraction"] for stamp in stamps) or ":s" in unit or seconds_per(unit) in (1, 60):
        return 1
    if any(stamp["date"] or stamp["half"] for stamp in stamps) or unit.startswith("h"):
        return 60
    if any(stamp["parts"].count(":") == 2 for stamp in stamps):  # 59:59 is followed by 1:00:00
        return 1
    raise ImgrealError(f"{stamps[-1][0]!r} may be minutes or hours; name its column 'time (mm:ss)' or 'time (hh:mm)'")


def _seconds(stamp: re.Match[str], last_part: int) -> float:
    parts = [int(part) for part in stamp["parts"].split(":")]
    if stamp["half"]:
        parts[0] = parts[0] % 12 + 12 * (stamp["half"].upper() == "PM")
    whole = sum(part * 60**power for power, part in enumerate(reversed(parts)))
    return whole * (1 if len(parts) == 3 else last_part) + float((stamp["fraction"] or "0").replace(",", "."))


def _days(dates: Sequence[str]) -> np.ndarray:
    """Day and month are read in the order that makes the record shortest."""
    fields, readings = [], []
    for date in dates:
        parts = re.findall(r"\d+|[a-z]+", date.lower())
        fields.append([int(part) if part.isdecimal() else 1 + _MONTHS.index(part[:3]) for part in parts])
    for year, month, day in ((0, 1, 2), (2, 1, 0), (2, 0, 1)):
        with suppress(ValueError):
            days = np.array([datetime.date(each[year], each[month], each[day]).toordinal() for each in fields])
            readings.append(days - days[0])
    if not readings:
        raise ImgrealError(f"the dates from {dates[0]!r} on cannot be read; write them as 2024-03-01")
    return min(readings, key=lambda days: np.abs(days).max())


def read_timestamps(cells: Sequence[str], name: str) -> np.ndarray:
    """Seconds since the first stamp; NaN where a cell is none."""
    matches = [_STAMP.fullmatch(cell.strip()) for cell in cells]
    stamps = [stamp for stamp in matches if stamp]
    last_part = _last_part(stamps, name) if any(stamp["parts"].count(":") == 1 for stamp in stamps) else 1
    seconds = np.array([_seconds(stamp, last_part) for stamp in stamps])
    if all(stamp["date"] for stamp in stamps):
        seconds += _DAY * _days([stamp["date"] for stamp in stamps])
    else:
        seconds[1:] += _DAY * np.cumsum(np.diff(seconds) < -_DAY / 2)  # past midnight
    times = np.full(len(cells), np.nan)
    times[[stamp is not None for stamp in matches]] = (seconds - seconds[0]).round(9)
    return times
