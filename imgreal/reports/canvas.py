"""A small raster canvas with labelled axes, for the picture that goes beside every result.

Importing Matplotlib and drawing with it costs about as much as denoising a small stack, so this picture alone is
drawn with Pillow. Plots that are a command's product are in ``figures``.
"""

import functools
import importlib.util
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from imgreal.reports.panels import COLOURS, MARK_COLOURS, Chart

INK = "#222222"
_GRID = "#e4e4e4"
_SMOOTHING = 2  # lines are drawn this much larger, then averaged down


@functools.cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """DejaVu Sans, which has µ and the Greek letters: Matplotlib's copy, found without importing it."""
    spec = importlib.util.find_spec("matplotlib")
    folder = Path(spec.origin).parent if spec and spec.origin else Path()
    try:
        # Where that file is missing, Pillow looks for its name among the system's fonts.
        return ImageFont.truetype(folder / "mpl-data/fonts/ttf/DejaVuSans.ttf", size)
    except OSError:
        return ImageFont.load_default(size)


@dataclass(frozen=True)
class Scale:
    """An axis from ``start`` to ``stop``."""

    start: float
    stop: float
    label: str = ""
    log: bool = False
    whole: bool = False

    def fraction(self, values: np.ndarray | float) -> np.ndarray:
        """0 at the start and 1 at the stop; not finite for what the axis cannot show."""
        with np.errstate(divide="ignore", invalid="ignore"):
            start, stop, at = (np.log(x) if self.log else np.asarray(x) for x in (self.start, self.stop, values))
            return (at - start) / (stop - start)

    def ticks(self, most: int) -> list[float]:
        """At most about ``most`` round values."""
        low, high = sorted((self.start, self.stop))
        if self.log and high > 8 * low:
            first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
            digits = (1, 2, 5) if high < 300 * low else (1,)
            powers = range(first, last + 1, math.ceil((last - first) / (most + 1)))
            return [value for power in powers for digit in digits if low <= (value := digit * 10.0**power) <= high]
        least = max((high - low) / most, float(self.whole))
        decade = 10.0 ** math.floor(math.log10(least))
        step = next(digit * decade for digit in (1, 2, 5, 10, 20) if digit * decade >= least)
        return [number * step for number in range(math.ceil(low / step), math.floor(high / step) + 1)]


@dataclass(frozen=True)
class Box:
    left: int
    top: int
    width: int
    height: int

    @property
    def right(self) -> int:
        return self.left + self.width

    @property
    def bottom(self) -> int:
        return self.top + self.height


class Canvas:
    def __init__(self, width: int, height: int) -> None:
        self.image = Image.new("RGB", (width, height), "white")
        self._draw = ImageDraw.Draw(self.image)

    def text(self, x: float, y: float, text: str, anchor: str = "mm", size: int = 13, room: int = 2000) -> None:
        """One line, which loses its middle if it is wider than ``room``."""
        text = "".join(letter if letter.isprintable() else "?" for letter in text)
        keep = len(text) // 2
        while keep > 1 and _font(size).getlength(text) > room:
            keep = keep * 9 // 10
            text = f"{text[:keep]}…{text[-keep:]}"
        self._draw.text((x, y), text, INK, _font(size), anchor)

    def title(self, box: Box, text: str, room: int) -> None:
        self.text(box.left + box.width / 2, box.top - 8, text, "ms", 15, room)

    def pixels(self, box: Box, pixels: np.ndarray) -> None:
        """Fill ``box`` with 8-bit grey or RGB values. Nothing is averaged, which would hide the noise."""
        picture = Image.fromarray(np.ascontiguousarray(pixels))
        self.image.paste(picture.resize((box.width, box.height), Image.Resampling.NEAREST), (box.left, box.top))
        self._draw.rectangle((box.left - 1, box.top - 1, box.right, box.bottom), outline=INK)

    def x_axis(self, box: Box, scale: Scale) -> None:
        for tick in scale.ticks(max(box.width // 65, 1)):
            x = box.left + float(scale.fraction(tick)) * box.width
            self._draw.line((x, box.bottom, x, box.bottom + 4), INK)
            self.text(x, box.bottom + 6, f"{tick:g}", "ma", 12)
        self.text(box.left + box.width / 2, box.bottom + 23, scale.label, "ma")

    def y_axis(self, box: Box, scale: Scale) -> None:
        """The scale runs upwards."""
        widest = 0.0
        for tick in scale.ticks(max(box.height // 40, 1)):
            y = box.bottom - float(scale.fraction(tick)) * box.height
            self._draw.line((box.left - 5, y, box.left - 1, y), INK)
            self.text(box.left - 7, y, f"{tick:g}", "rm", 12)
            widest = max(widest, _font(12).getlength(f"{tick:g}"))
        label = Canvas(math.ceil(_font(13).getlength(scale.label)) + 2, 18)
        label.text(1, 9, scale.label, "lm")
        corner = (box.left - 30 - round(widest), box.top + (box.height - label.image.width) // 2)
        self.image.paste(label.image.transpose(Image.Transpose.ROTATE_90), corner)

    def chart(self, box: Box, chart: Chart) -> None:
        across = _enclose(chart, "x", chart.x_label, chart.log_x)
        upwards = _enclose(chart, "y", chart.y_label, chart.log_y)
        width, height = box.width * _SMOOTHING, box.height * _SMOOTHING
        plot = Image.new("RGB", (width, height), "white")
        draw = ImageDraw.Draw(plot)
        legend = []

        def rule(axis: str, value: float, colour: str, dash: int) -> None:
            x, y = float(across.fraction(value)) * width, (1 - float(upwards.fraction(value))) * height
            for start in range(0, max(width, height), dash * 3 // 2):
                line = (x, start, x, start + dash) if axis == "x" else (start, y, start + dash, y)
                if np.isfinite(line).all():
                    draw.line(line, colour, _SMOOTHING)

        for axis, scale, most in (("x", across, box.width // 65), ("y", upwards, box.height // 40)):
            for tick in scale.ticks(most):
                rule(axis, tick, _GRID, max(width, height))
        for number, series in enumerate(chart.series):
            colour = COLOURS[number % len(COLOURS)]
            x, y = across.fraction(np.asarray(series.x)), upwards.fraction(np.asarray(series.y))
            points = np.column_stack((x * width, (1 - y) * height))
            points = points[np.isfinite(points).all(axis=1)]
            if series.style != "points" and len(points) > 1:
                draw.line(points.ravel().tolist(), colour, 2 * _SMOOTHING)
            if series.style != "line":
                for x_centre, y_centre in points.tolist():
                    draw.ellipse((x_centre - 5, y_centre - 5, x_centre + 5, y_centre + 5), colour)
            legend.append((series.label, colour))
        for number, mark in enumerate(chart.marks):
            colour = MARK_COLOURS[number % len(MARK_COLOURS)]
            rule(mark.axis, mark.value, colour, 6 * _SMOOTHING)
            legend.append((mark.label, colour))
        self.pixels(box, np.asarray(plot.reduce(_SMOOTHING)))
        self.x_axis(box, across)
        self.y_axis(box, upwards)
        self._legend(box, [entry for entry in legend if entry[0]])

    def _legend(self, box: Box, entries: list[tuple[str, str]]) -> None:
        """In the corner of ``box`` that has the least ink."""
        if not entries:
            return
        width = min(round(max(_font(12).getlength(label) for label, _ in entries)) + 34, box.width - 8)
        height = 17 * len(entries) + 4
        corners = [
            (left, top, left + width, top + height)
            for top in (box.top + 4, box.bottom - height - 4)
            for left in (box.right - width - 4, box.left + 4)
        ]
        corner = min(corners, key=lambda area: np.count_nonzero(np.asarray(self.image.crop(area)) < 200))
        self._draw.rectangle(corner, "white", _GRID)
        for row, (label, colour) in enumerate(entries):
            y = corner[1] + 11 + 17 * row
            self._draw.line((corner[0] + 5, y, corner[0] + 23, y), colour, 2)
            self.text(corner[0] + 28, y, label, "lm", 12, width - 30)


def _enclose(chart: Chart, axis: str, label: str, log: bool) -> Scale:
    """The scale that holds every series and mark, with a margin."""
    columns = [np.ravel(getattr(series, axis)) for series in chart.series]
    values = np.concatenate([*columns, [mark.value for mark in chart.marks if mark.axis == axis]]).astype(float)
    values = values[np.isfinite(values)]
    log = log and bool((values > 0).any())
    values = np.log(values[values > 0]) if log else values
    low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
    margin = 0.05 * (high - low) if high - low > 1e-9 * abs(high) else max(0.5 * abs(high), 0.5)
    ends = np.exp([low - margin, high + margin]) if log else (low - margin, high + margin)
    return Scale(float(ends[0]), float(ends[1]), label, log, all(column.dtype.kind in "iu" for column in columns))
