"""Names that the user explains with ``--pattern``, such as ``{well}_{c}_{z}.tif``."""

import re

from imgreal.errors import ParameterError
from imgreal.io.disk.names import stem
from imgreal.io.sets.members import FileSet, Member

_ALIASES = {"slice": "z", "channel": "c", "ch": "c", "time": "t"}
_NUMBER = r"(?:(?<!\d)[-+])?\d+(?:\.\d+)?"
_TEXT = r"[^/]+?"


def by_pattern(names: list[str], pattern: str) -> FileSet:
    """The names that fit; a pattern without folders or without an ending fits any."""
    # Slices and times are numbers where that fits, so that {c}_{z} splits far_red_01 at its last underscore.
    fits = [_fitting(names, _expression(pattern, counting)) for counting in (_NUMBER, _TEXT)]
    fields = fits[0] or fits[1]
    if not fields:
        raise ParameterError(f"--pattern {pattern} fits no file; write it like {names[0]}, with {{z}} for the slice")
    several_folders = len({own["_folder"] for own in fields.values()}) > 1
    members = [_member(name, own, several_folders) for name, own in fields.items()]
    owners: dict[object, Member] = {}
    for member in members:
        if (owner := owners.setdefault(member.place, member)) is not member:
            raise ParameterError(
                f"--pattern {pattern} gives {owner.name} and {member.name} the same place; "
                "add a field for the part in which they differ"
            )
    return FileSet(members, "--pattern", {"files that do not fit --pattern": len(names) - len(members)})


def _expression(pattern: str, counting: str) -> re.Pattern[str]:
    parts, seen = [r"(?:(?P<_folder>.*)/)?"], set()
    for place, piece in enumerate(re.split(r"(\{[A-Za-z]\w*\}|\*+)", pattern.replace("\\", "/"), flags=re.ASCII)):
        if place % 2 == 0:
            if set(piece) & set("{}"):
                raise ParameterError(f"--pattern {pattern} is not valid; write each field as a name in braces: {{z}}")
            parts.append(re.escape(piece))
        elif piece.startswith("*"):
            parts.append("[^/]*?")
        else:
            field = _ALIASES.get(piece[1:-1].lower(), piece[1:-1].lower())
            form = counting if field in ("z", "t") else _TEXT
            parts.append(f"(?P={field})" if field in seen else f"(?P<{field}>{form})")
            seen.add(field)
    if not seen:
        raise ParameterError(f"--pattern {pattern} has no field; mark the slice with {{z}}, as in img_{{z}}.tif")
    return re.compile("".join(parts), re.IGNORECASE)


def _fitting(names: list[str], expression: re.Pattern[str]) -> dict[str, dict[str, str]]:
    matches = {name: expression.fullmatch(stem(name)) or expression.fullmatch(name) for name in names}
    return {name: match.groupdict("") for name, match in matches.items() if match}


def _member(name: str, fields: dict[str, str], several_folders: bool) -> Member:
    apart = ("z", "c", "t") if several_folders else ("z", "c", "t", "_folder")
    position = tuple(value for field, value in fields.items() if field not in apart and value)
    z, c, t = (fields.get(axis, "") for axis in "zct")
    return Member(name, position, z, c, t, "" if c.isdigit() else c)
