"""What a plot shows, as plain data: cheap to make, picklable, and drawn only if a picture is wanted."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

# Colours that stay apart for the colour-blind (Okabe and Ito).
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")
MARK_COLOURS = ("#d55e00", "#444444", "#009e73")


@dataclass(frozen=True)
class Series:
    """Values ``y`` over ``x``. A label puts the series in the legend."""

    x: ArrayLike
    y: ArrayLike
    label: str = ""
    style: Literal["line", "points", "both"] = "line"


@dataclass(frozen=True)
class Mark:
    """A dashed line across a chart where the coordinate ``axis`` equals ``value``."""

    axis: Literal["x", "y"]
    value: float
    label: str = ""


@dataclass(frozen=True)
class Chart:
    """Series on common axes. A logarithmic axis leaves out what is not positive."""

    title: str
    x_label: str
    y_label: str
    series: tuple[Series, ...]
    marks: tuple[Mark, ...] = ()
    log_x: bool = False
    log_y: bool = False
    square: bool = False  # one scale for both axes


@dataclass(frozen=True)
class Picture:
    """A small 2-D array, such as a PSF, in grey between ``limits``, by default its minimum and maximum.

    ``down`` labels its rows, which are drawn ``aspect`` times as high as its columns are wide.
    """

    title: str
    values: np.ndarray
    limits: tuple[float, float] | None = None
    down: str = field(default="Y (pixels)", kw_only=True)
    aspect: float = field(default=1.0, kw_only=True)


@dataclass(frozen=True)
class Map(Picture):
    """A magnitude over frequency: the rows run from 0 to Nyquist, and the columns from ``left`` times Nyquist."""

    left: float = 0.0


Panel = Chart | Picture


def spectrum_chart(
    values: ArrayLike, *, title: str = "Singular values", noise_floor: float | None = None, kept: int | None = None
) -> Chart:
    """Singular values in falling order on a logarithmic axis, with the noise floor and the cut.

    A 2-D array gives one curve for each row.
    """
    rows = np.atleast_2d(np.asarray(values, dtype=float))
    index = np.arange(1, rows.shape[1] + 1)
    # Round-off below 1e-17 of the largest value would only squeeze the rest of the plot.
    rows = np.where(rows > 1e-17 * rows.max(initial=0), rows, np.nan)
    marks = []
    if noise_floor:
        marks.append(Mark("y", noise_floor, f"noise floor {noise_floor:.3g}"))
    if kept is not None:
        marks.append(Mark("x", kept + 0.5, f"{kept} kept"))
    series = tuple(Series(index, row, style="both" if len(index) <= 100 else "line") for row in rows)
    return Chart(title, "index", "singular value", series, tuple(marks), log_y=True)
