"""What a column's name says about it."""

import re

from imgreal.io.units import seconds_per

_TIME = re.compile(r"t|time|timestamp|timepoint|zeit|temps|tiempo|tempo|tijd|elapsed")
_FRAME = re.compile(r"(frame|slice|sample|cycle|image|plane|scan)s?( (no|nr|number|index))?")
_ROW = re.compile(r"|k|n|i|id|idx|index|no|nr|number|row|unnamed 0")
_STATISTIC = re.compile(
    r"area|std|stdev|stddev|standard|sd|min|minimum|max|maximum|mode|median|sum|intden|rawintden|skew|kurt|perim"
    r"|[xy]m?|b[xy]|width|height|major|minor|angle|circ|feret|ar|round|solidity|length|ch|variance|pixels?|count"
)


def _words(name: str) -> list[str]:
    """Those outside brackets; ``RelativeTime2 [s]`` has "relative", "time" and "2"."""
    spaced = re.sub(r"(?<=[a-z])(?=Time|Mean|Area|Std|Min|Max|Sum)", " ", re.sub(r"[(\[].*?[)\]]", " ", name))
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def bare(name: str) -> str:
    """Without unit, case or underscores."""
    return " ".join(re.sub(r"[(\[].*", "", name).replace("_", " ").split()).casefold()


def says_time(name: str) -> bool:
    """Whether a word of the name means time."""
    return any(map(_TIME.fullmatch, _words(name)))


def says_frame(name: str) -> bool:
    return bool(_FRAME.fullmatch(" ".join(_words(name))))


def says_row(name: str) -> bool:
    """Also true of a column without a name."""
    return bool(_ROW.fullmatch(" ".join(_words(name))))


def says_mean(name: str) -> bool:
    return "mean" in _words(name)


def says_statistic(name: str) -> bool:
    """Whether it is one of a region's other measurements, as Fiji and the vendors' programs name them."""
    return not says_mean(name) and any(map(_STATISTIC.fullmatch, _words(name)))


def unit_of(name: str) -> str:
    """What stands in the last brackets, or else a unit that ends a name such as ``time_ms`` or ``Seconds``."""
    if brackets := re.findall(r"[(\[]\s*(?:in )?(.*?)\s*[)\]]", name):
        return str(brackets[-1])
    *before, last = _words(name) or [""]
    if not before:  # alone, "Min" is a minimum, and "h" or "d" anything
        return last if seconds_per(last) and last not in ("min", "h", "d") else ""
    return last if says_time(" ".join(before)) and (seconds_per(last) or says_frame(last)) else ""
