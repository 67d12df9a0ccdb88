"""Colour tables: (3, 256) uint8, as ImageJ has them."""

from collections.abc import Iterable, Sequence

import numpy as np

NAMED = {
    "red": (255, 0, 0),
    "green": (0, 255, 0),
    "blue": (0, 0, 255),
    "cyan": (0, 255, 255),
    "magenta": (255, 0, 255),
    "yellow": (255, 255, 0),
    "gray": (255, 255, 255),
}


def ramp(colour: Sequence[int]) -> np.ndarray:
    """The table that runs from black to a red, green and blue of 0 to 255."""
    return np.rint(np.outer(colour[:3], np.linspace(0, 1, 256))).astype(np.uint8)


def ramps(colours: Iterable[Sequence[int] | None]) -> tuple[np.ndarray, ...]:
    """A table for each channel, grey where the colour is unknown; none if no colour is known."""
    known = list(colours)
    return tuple(ramp(colour or NAMED["gray"]) for colour in known) if any(known) else ()


def from_hex(text: object) -> tuple[int, ...] | None:
    """The colour in ``RRGGBB`` or ``#AARRGGBB``."""
    try:
        colour = tuple(bytes.fromhex(str(text)[-6:]))
    except ValueError:
        return None
    return colour if len(colour) == 3 else None


def main_colour(lut: np.ndarray) -> bytes:
    """The red, green and blue that stand for a table in a format with one colour for each channel."""
    return (lut[:, -1] if lut[:, -1].any() else lut.max(axis=1)).tobytes()


def is_ramp(lut: np.ndarray) -> bool:
    return bool(np.abs(lut.astype(int) - ramp(list(main_colour(lut)))).max() <= 1)


def is_gradient(lut: np.ndarray) -> bool:
    """Whether neighbouring values have like colours, as in a LUT and unlike the palette of a colour picture."""
    used = lut[:, lut.any(axis=0)].astype(int)
    return used.shape[1] < 3 or bool(np.abs(np.diff(used)).mean() < 12)


def from_palette(palette: np.ndarray) -> np.ndarray:
    """The table for a TIFF colour map, which has 16-bit entries and any length."""
    picked = palette[:, np.linspace(0, palette.shape[1] - 1, 256).astype(int)] if palette.shape[1] > 256 else palette
    lut = np.zeros((3, 256), np.uint8)
    lut[:, : picked.shape[1]] = picked >> 8 if picked.max() > 255 else picked
    return lut
