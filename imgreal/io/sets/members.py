"""Where each file of a set belongs."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

from imgreal.io.disk.names import natural_key

Key = tuple[tuple[int, object], ...]  # sorts the values of a field


@dataclass(frozen=True)
class Member:
    """One file of a set.

    Attributes:
        name: its path within the set's folder, with forward slashes.
        position: the words that name its well, field or position.
        z, c, t: its place along each axis, as written; empty where the name does not say.
        channel_name: what the name calls its channel.
        kind: channels of different kinds cannot be one image.
    """

    name: str
    position: tuple[str, ...] = ()
    z: str = ""
    c: str = ""
    t: str = ""
    channel_name: str = ""
    kind: Hashable = None

    def along(self, axis: str) -> Key:
        return order_of(getattr(self, axis.lower()))

    @property
    def place(self) -> Hashable:
        return self.position, *map(self.along, "TZC")


@dataclass(frozen=True)
class FileSet:
    """The files of a set, and how they were understood.

    Attributes:
        naming: whose names they are, such as ``"Yokogawa names"``.
        left_out: how many files are not part of it, by reason.
        z_step: µm, if a description of the set gives it.
        stacked: the pages of each file are slices, whatever the file says.
        depth: the slices that a description of the set promises.
    """

    members: list[Member]
    naming: str
    left_out: Mapping[str, int]
    z_step: float | None = None
    stacked: bool = False
    depth: int | None = None


def order_of(text: str) -> Key:
    """Numbers by their value, signs and decimals included; anything else in natural order."""
    if re.fullmatch(r"[-+]?\d+(\.\d+)?", text):
        return ((0, float(text)),)
    return tuple((0, part) if isinstance(part, int) else (1, part) for part in natural_key(text)[0])
