"""Names whose numbers carry labels, such as ``_z03_ch01``, as Leica, Zeiss and most scripts write them."""

import re
from dataclasses import dataclass

from imgreal.errors import ParameterError
from imgreal.io.disk.names import stem
from imgreal.io.sets.members import FileSet, Member, order_of
from imgreal.io.sets.suggestion import suggested_pattern

_POSITION = "position"
_LABELS = {
    "z": ("z", "zstep", "zpos", "slice", "plane", "section"),
    "c": ("c", "ch", "chan", "channel"),
    "t": ("t", "tp", "time", "timepoint"),
    _POSITION: ("pos", "position", "field", "fov", "site", "well", "scene", "tile", "series", "stage", "xy"),
}
_ROLES = {label: role for role, labels in _LABELS.items() for label in labels}
# These letters mean a position only beside one of the given axes. Alone, they may as well count slices or planes.
_POSITION_BESIDE = {"s": "zct", "m": "zct", "p": "z", "f": "z"}


@dataclass(frozen=True)
class _Column:
    """What all the names have at one place. ``role`` is z, c, t, position, or empty if it is not understood."""

    values: tuple[str, ...]
    label: str
    role: str

    @property
    def varies(self) -> bool:
        return len(set(map(order_of, self.values))) > 1


def by_labels(names: list[str]) -> FileSet:
    """Every number that varies must be understood, but for a lone one without a label, which counts slices."""
    pieces = [re.split(r"(\d+)", stem(name)) for name in names]
    if len({tuple(text.casefold() for text in each[::2]) for each in pieces}) > 1:
        raise _not_understood(names)
    columns = [column for column in _columns(pieces) if column.varies]
    if len(columns) == 1 and not columns[0].role and not any(each.role == "z" for each in _columns(pieces)):
        members = [Member(name, z=z) for name, z in zip(names, columns[0].values, strict=True)]
        return FileSet(members, "the one number that varies", {})
    members = [_member(name, row, columns) for row, name in enumerate(names)]
    if not all(map(_agree, ([each for each in columns if each.role == axis] for axis in "zct"))):
        raise _not_understood(names)
    if not all(column.role for column in columns) or len({member.place for member in members}) < len(members):
        raise _not_understood(names)
    return FileSet(members, "the labels in the names", {})


def _columns(pieces: list[list[str]]) -> list[_Column]:
    labels = [_label(text) for text in pieces[0][:-1:2]]
    axes = {_ROLES.get(label.lower(), "") for label in labels}
    return [
        _Column(values, label, _role(label.lower(), axes))
        for label, values in zip(labels, zip(*(each[1::2] for each in pieces), strict=True), strict=True)
    ]


def _label(text: str) -> str:
    """The word before a number. A lone letter other than z must touch it: ``mutant_T_001`` counts no time."""
    match = re.search(r"([A-Za-z]+)([-_ =]?)$", text)
    if match is None or (match[2] and len(match[1]) == 1 and match[1] not in "zZ"):
        return ""
    if match[1].lower() in _ROLES or match[2]:
        return match[1]
    return re.split(r"(?<=[a-z])(?=[A-Z])", match[1])[-1]  # as in stackZ01


def _role(label: str, axes: set[str]) -> str:
    return _POSITION if axes & set(_POSITION_BESIDE.get(label, "")) else _ROLES.get(label, "")


def _agree(columns: list[_Column]) -> bool:
    """Two numbers for one axis, as in a folder's name and a file's, must go together."""
    together = len(set(zip(*(column.values for column in columns), strict=True)))
    return all(len(set(column.values)) == together for column in columns)


def _member(name: str, row: int, columns: list[_Column]) -> Member:
    position = tuple(column.label + column.values[row] for column in columns if column.role == _POSITION)
    places = {column.role: column.values[row] for column in columns}
    return Member(name, position, places.get("z", ""), places.get("c", ""), places.get("t", ""))


def _not_understood(names: list[str]) -> ParameterError:
    return ParameterError(
        f"the names vary in a way that is not understood ({names[0]} to {names[-1]}); say what they mean, as in "
        f"--pattern '{suggested_pattern(names, _ROLES)}', where {{z}} is the slice, {{c}} the channel, {{t}} the time, "
        "any other field a position, and * is ignored"
    )
