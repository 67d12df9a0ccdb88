"""ImageJ's intensity calibration: the function from stored integers to the values that ImageJ shows and measures.

ImageJ applies it to 8 and 16 bits only, so a float result could not carry it along. It is applied on reading.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from imgreal.errors import ImgrealError
from imgreal.io.lazy import LazyArray
from imgreal.io.stored import Stored, merged
from imgreal.io.units import number, unescaped

_LINE, _OPTICAL_DENSITY = 0, 21
_SIGNED_SHIFT = 32768  # ImageJ holds signed 16-bit values as unsigned ones, this much higher
# By the number in ``cf``, the curves of Analyze ▸ Calibrate, with the coefficients ``c0``, ``c1``… as a, b…
_CURVES: dict[int, Callable[..., np.ndarray]] = {
    _LINE: lambda x, a, b, *_: a + b * x,
    1: lambda x, a, b, c, *_: np.polyval([c, b, a], x),
    2: lambda x, a, b, c, d, *_: np.polyval([d, c, b, a], x),
    3: lambda x, *terms: np.polyval(terms[::-1], x),
    4: lambda x, a, b, *_: a * np.exp(b * x),
    5: lambda x, a, b, *_: np.where(x > 0, a * x**b, 0),
    6: lambda x, a, b, *_: a * np.log(b * x),
    7: lambda x, a, b, c, d, *_: d + (a - d) / (1 + (x / c) ** b),
    8: lambda x, a, b, c, d, *_: np.where(x > a, b * (x - a) ** c * np.exp((a - x) / d), 0),
    9: lambda x, a, b, c, *_: a + b * np.log(x - c),
    10: lambda x, a, b, c, d, *_: np.where(x > a, c * ((x - a) / (d - x)) ** (1 / b), 0),
    11: lambda x, a, b, c, *_: a * np.exp(-b * x) + c,
    12: lambda x, a, b, c, d, *_: a + (b - a) * np.exp(-0.5 * ((x - c) / d) ** 2),
    13: lambda x, a, b, c, *_: a * (1 - np.exp(-b * x)) + c,
    _OPTICAL_DENSITY: lambda x, *_: np.log10(255 / np.maximum(x, 0.5)),
}


def calibrated(stored: Stored, fields: Mapping[str, Any], white_is_zero: bool) -> Stored:
    """``fields`` are those of the ImageJ description."""
    unit = unescaped(fields.get("vunit", "")).removeprefix("Gray Value")
    stored = replace(stored, details=merged(stored.details, {"intensity_unit": unit}))
    data = stored.data
    if "cf" not in fields or data.dtype.name not in ("uint8", "uint16", "int16") or "S" in stored.axes:
        return stored
    curve, coefficients = fields["cf"], [number(fields.get(f"c{place}")) or 0.0 for place in range(5)]
    if curve not in _CURVES:
        raise ImgrealError(f"ImageJ's calibration function {curve} is unknown; convert the image to 32-bit in ImageJ")
    levels = np.arange(256**data.dtype.itemsize, dtype=float)
    with np.errstate(all="ignore"):
        table = _CURVES[curve](levels[::-1] if curve == _OPTICAL_DENSITY and white_is_zero else levels, *coefficients)
        table = np.maximum(table, 0) if fields.get("zeroclip") and data.dtype == np.uint8 else table
        table = table.astype(np.float32)
    table[~np.isfinite(table)] = np.nan
    notes = []
    if np.array_equal(table, levels - _SIGNED_SHIFT):
        table = table.astype(np.int16)
    elif np.array_equal(table, levels):
        table = table.astype(f"u{data.dtype.itemsize}")
    else:
        notes.append(f"ImageJ's intensity calibration is applied, so values are in {unit or 'its units'}, as in ImageJ")
    if data.dtype == np.int16:
        table = np.roll(table, _SIGNED_SHIFT)  # negative values index from the end
    values = LazyArray(data.shape, table.dtype, lambda region: table[data.read(region)])
    return replace(stored, data=values, details=merged(stored.details, {"notes": notes}))
