"""Matplotlib figures in one style, saved atomically as PNG, SVG or PDF. No pyplot, and text is never markup."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from imgreal.errors import ParameterError
from imgreal.io.disk.atomic import atomic_path
from imgreal.reports.panels import COLOURS, MARK_COLOURS, Chart, Map, Panel

FIGURE_ENDINGS = (".png", ".svg", ".pdf")

_STYLE = {
    "axes.formatter.use_mathtext": False,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 11,
    "font.size": 10,
    "grid.color": "#e4e4e4",
    "legend.fontsize": 9,
    "lines.markersize": 3.5,
    "savefig.dpi": 110,
    "svg.hashsalt": "imgreal",
    "text.parse_math": False,
    "text.usetex": False,
}


@contextmanager
def figure_file(path: Path, rows: int = 1, columns: int = 1, *, title: str = "") -> Iterator[list[Axes]]:
    """Yield a grid of axes, row by row, and save it to ``path`` on leaving. Axes left empty are hidden."""
    ending = path.suffix.lower()
    if ending not in FIGURE_ENDINGS:
        raise ParameterError(f"{path}: cannot write a plot with this ending; use .png, .svg or .pdf")
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a file name in a script that the font lacks
        figure = Figure(figsize=(4.6 * columns, 3.6 * rows + 0.3 * bool(title)), layout="constrained")
        if title:
            figure.suptitle(title.encode(errors="replace").decode())
        grid = list(figure.subplots(rows, columns, squeeze=False).flat)
        yield grid
        for axes in grid:
            axes.set_visible(axes.has_data() or bool(axes.get_title()))
        with atomic_path(path) as temporary:
            figure.savefig(temporary, format=ending[1:])


def save_panels(path: Path, panels: Sequence[Panel], *, title: str = "", columns: int = 3) -> None:
    """Draw ``panels`` in rows of at most ``columns``."""
    columns = min(columns, len(panels))
    with figure_file(path, math.ceil(len(panels) / columns), columns, title=title) as grid:
        for axes, panel in zip(grid, panels, strict=False):
            draw_panel(axes, panel)


def draw_panel(axes: Axes, panel: Panel) -> None:
    axes.set_title(panel.title)
    if isinstance(panel, Chart):
        _draw_chart(axes, panel)
    elif isinstance(panel, Map):
        shown = axes.imshow(panel.values, origin="lower", extent=(panel.left, 1, 0, 1), aspect="auto", vmin=0)
        axes.set(xlabel="horizontal frequency / Nyquist", ylabel="vertical frequency / Nyquist")
        axes.figure.colorbar(shown, label="magnitude")
    else:
        axes.imshow(panel.values, cmap="gray", interpolation="nearest", clim=panel.limits)


def _draw_chart(axes: Axes, chart: Chart) -> None:
    for series in chart.series:
        marker = "" if series.style == "line" else "o"
        line = "" if series.style == "points" else "-"
        axes.plot(series.x, series.y, marker + line, label=series.label)
    for number, mark in enumerate(chart.marks):
        rule = axes.axvline if mark.axis == "x" else axes.axhline
        rule(mark.value, color=MARK_COLOURS[number % len(MARK_COLOURS)], linestyle="--", lw=1, label=mark.label)
    if chart.log_x and any(np.any(np.asarray(series.x) > 0) for series in chart.series):
        axes.set_xscale("log", nonpositive="mask")
        _label_plainly(axes.xaxis)
    elif all(np.asarray(series.x).dtype.kind in "iu" for series in chart.series):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    if chart.log_y and any(np.any(np.asarray(series.y) > 0) for series in chart.series):
        axes.set_yscale("log", nonpositive="mask")
        _label_plainly(axes.yaxis)
    axes.set(xlabel=chart.x_label, ylabel=chart.y_label)
    if chart.square:
        axes.set_aspect("equal", "datalim")
    axes.grid(True)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="best")


class _PlainLogFormatter(LogFormatter):
    """``0.01`` and ``1e-06``: the default labels are markup, which the style turns off."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


def _label_plainly(axis: Axis) -> None:
    axis.set_major_formatter(_PlainLogFormatter())
    axis.set_minor_formatter(_PlainLogFormatter(labelOnlyBase=False))
