"""Apply an operation to every channel, time point or plane of an image, in tiles where it can and must."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from imgreal.engine.operation import (
    Context,
    Findings,
    Fitted,
    Operation,
    SeriesOperation,
    TiledOperation,
    ignore_progress,
)
from imgreal.engine.preview import place_name
from imgreal.engine.processes import Runner, Value, in_turn
from imgreal.engine.request import Resources
from imgreal.engine.tiles import Tile, plan_tiles
from imgreal.errors import ImgrealError, naming
from imgreal.io.image import Image
from imgreal.machine import format_bytes, require_memory
from imgreal.regions import Region, Shape, Source

# Larger tiles gain nothing, and with this limit the tiles are the same on every machine that has a few GB free.
_LARGEST_TILE = 2**25
# The share of the memory that a tile may need on one thread. The rest is for more threads, which thus change no tile.
_TILE_SHARE = 0.65
# Frames in a tile, so that the memory does not grow with the length of a series.
_LONGEST_RUN = 100

Put = Callable[[Region, np.ndarray], None]


@dataclass(frozen=True)
class Part:
    """A plane or volume that is processed by itself. ``index`` gives its place on each of the image's other axes."""

    index: Mapping[str, int]
    pictured: bool = False

    def key(self, axes: str, region: Region = ()) -> tuple[int | slice, ...]:
        """Where ``region`` of this part, by default all of it, lies in an image with these axes."""
        free = iter(region)
        return tuple(self.index[axis] if axis in self.index else next(free, slice(None)) for axis in axes)

    def of(self, image: Image[Any]) -> Any:
        """This part of ``image``: a view if that is in memory, and otherwise still unread. Time comes first."""
        image = image.transposed("TZCYX")
        if isinstance(image.data, np.ndarray):
            return image.data[self.key(image.axes)]
        return image.data.select({image.axes.index(axis): at for axis, at in self.index.items()})


def part_axes(image: Image[Any], operation: Operation) -> str:
    return "".join(axis for axis in "TZYX"[-operation.dimensions :] if axis in image.axes)


def list_parts(image: Image[Any], operation: Operation, pictured: list[dict[str, int]]) -> list[Part]:
    """Every part, in the order of the file. Those that hold one of the planes in ``pictured`` are marked."""
    others = [axis for axis in image.axes if axis not in part_axes(image, operation)]
    shown = {tuple(plane[axis] for axis in others) for plane in pictured}
    places = itertools.product(*(range(image.sizes[axis]) for axis in others))
    return [Part(dict(zip(others, place, strict=True)), place in shown) for place in places]


def _held_bytes(image: Image[Any], operation: Operation) -> int:
    """Of one part and its float32 result."""
    return math.prod(image.sizes[axis] for axis in part_axes(image, operation)) * (image.dtype.itemsize + 4)


def is_long_series(image: Image[Any], operation: Operation) -> bool:
    """Whether the operation takes a series whole, and is given it a run of frames at a time."""
    return "T" in part_axes(image, operation) and image.sizes["T"] > _LONGEST_RUN


def is_streamed(image: Image[Any], operation: Operation, budget: int) -> bool:
    """Whether the parts go from disk to disk tile by tile, and not through memory one by one."""
    most = min(budget / 8, _LARGEST_TILE * (image.dtype.itemsize + 4))
    too_large = _held_bytes(image, operation) > most or is_long_series(image, operation)
    return isinstance(operation, TiledOperation) and too_large


def _value(outcome: Value | ImgrealError) -> Value:
    if isinstance(outcome, ImgrealError):
        raise outcome
    return outcome


def _with_missing(result: np.ndarray, data: np.ndarray) -> np.ndarray:
    """``result`` with NaN exactly where ``data`` has it, and finite elsewhere."""
    if data.dtype.kind == "f" and np.isnan(data.min()):
        missing = np.isnan(data)
        finite = (np.isfinite(result) | missing).all()
        result = np.where(missing, np.nan, result)
    else:
        finite = np.isfinite([result.min(), result.max()]).all()
    if not finite:
        raise ImgrealError("the result is not finite; check the options, and scale intensities near 1e38 down first")
    return result


def _is_all_missing(data: np.ndarray) -> bool:
    return data.dtype.kind == "f" and bool(np.isnan(data.flat[0]) and np.isnan(data).all())


def apply_to_tile(fitted: Fitted, data: np.ndarray, tile: Tile, context: Context) -> np.ndarray:
    def progress(voxels: int) -> None:
        context.progress(voxels * tile.voxels // data.size)

    if _is_all_missing(data[tile.crop]):
        return data[tile.crop]
    result = fitted.apply(data, tile.origin, replace(context, progress=progress))
    return _with_missing(result[tile.crop], data[tile.crop])


def _run_tiles(
    operation: TiledOperation, source: Source, context: Context, budget: int, put: Put, run: Runner
) -> Findings:
    fitted = operation.fit(source, context)

    def memory(shape: Shape, threads: int = 1) -> int:
        # One tile is read while the one before it is still held.
        return fitted.memory(shape, threads) + 2 * source.dtype.itemsize * math.prod(shape)

    def demand(shape: Shape) -> float:
        frames = shape[0] if "T" in context.axes else 0
        return max(memory(shape) / (_TILE_SHARE * budget), math.prod(shape) / _LARGEST_TILE, frames / _LONGEST_RUN)

    tiles = plan_tiles(source.shape, fitted.halo, demand, 1)
    largest = max((tile.shape for tile in tiles), key=math.prod)
    threads = next((count for count in range(context.threads, 1, -1) if memory(largest, count) <= budget), 1)
    require_memory(memory(largest, threads), "one tile", "lower --memory, or close other programs")
    context, whole = replace(context, threads=threads), None
    for tile, block in run(
        (tile, partial(apply_to_tile, fitted, source[tile.padded], tile, context)) for tile in tiles
    ):
        put(tile.core, _value(block))
        whole = _value(block) if len(tiles) == 1 else None
        del block
    findings = fitted.findings(source, whole, context)
    findings = replace(findings, report={**findings.report, "tiles": len(tiles), "tile_shape": largest})
    if memory(largest) > budget:
        taken = format_bytes(memory(largest))
        warning = f"--memory is too small even for the smallest tile, which took {taken}; raise it, and any ulimit -v"
        return replace(findings, warnings=(*findings.warnings, warning))
    return findings


def _run_in_memory(
    operation: Operation, data: np.ndarray, context: Context, budget: int
) -> tuple[list[tuple[Region, np.ndarray]], Findings]:
    data.flags.writeable = False
    if _is_all_missing(data):
        return [((), data)], Findings(notes=("every voxel is missing",))
    if not isinstance(operation, TiledOperation):
        result, findings = operation.run(data, context)
        return [((), _with_missing(result, data))], findings
    blocks: list[tuple[Region, np.ndarray]] = []
    return blocks, _run_tiles(operation, data, context, budget, lambda *block: blocks.append(block), in_turn)


def part_contexts(operation: Operation, image: Image[Any], parts: list[Part], context: Context) -> list[Context]:
    """What each part may know."""
    channels = []
    for channel in range(image.channels):
        optics = image.optics[channel] if image.optics else context.optics
        own = replace(context, channel=channel, channels=image.channels, optics=optics)
        if isinstance(operation, SeriesOperation) and "T" in parts[0].index:
            series = Part({"C": channel} if "C" in image.axes else {})
            with naming(place_name(image, series.index)):
                own = replace(own, series=operation.fit_series(series.of(image), own))
        channels.append(own)
    return [
        replace(channels[part.index.get("C", 0)], pictured=part.pictured, frame=part.index.get("T", 0))
        for part in parts
    ]


def _put_swapped(
    put: Callable[[Part, Region, np.ndarray], None], part: Part, region: Region, block: np.ndarray
) -> None:
    """A block of a series, for an image whose Z comes before its T."""
    put(part, (*region[1::-1], *region[2:]), block.swapaxes(0, 1))


def _placed(place: str, work: Callable[..., Value], *arguments: Any) -> Value:
    """An operation knows only its part, so its errors are told which one that is."""
    with naming(place):
        return work(*arguments)


def process_parts(
    operation: Operation,
    image: Image[Any],
    parts: list[Part],
    context: Context,
    resources: Resources,
    put: Callable[[Part, Region, np.ndarray], None],
    run: Runner = in_turn,
) -> list[Findings]:
    """Hand each finished block to ``put``. ``run`` is given whole parts if they are small, and otherwise tiles."""
    budget = resources.working_memory
    if run is not in_turn:
        context = replace(context, progress=ignore_progress)
    contexts = part_contexts(operation, image, parts, context)

    if "ZT" in image.axes.replace("C", "") and "T" in context.axes:
        put = partial(_put_swapped, put)

    if isinstance(operation, TiledOperation) and is_streamed(image, operation, budget):
        streamed = []
        for part, own in zip(parts, contexts, strict=True):
            with naming(place_name(image, part.index)):
                streamed.append(_run_tiles(operation, part.of(image), own, budget, partial(put, part), run))
        return streamed

    what = f"this method holds a whole {'stack' if context.axes == 'ZYX' else 'plane'}"
    if _held_bytes(image, operation) > resources.memory:
        limit = format_bytes(resources.memory)
        raise ImgrealError(f"{what}, which needs more than {limit} of memory; raise --memory, or crop the image")

    def tasks() -> Iterator[tuple[int, Callable[[], Any]]]:
        for number, (part, own) in enumerate(zip(parts, contexts, strict=True)):
            place = place_name(image, part.index)
            yield number, partial(_placed, place, _run_in_memory, operation, part.of(image)[...], own, budget)

    found = {}
    for number, outcome in run(tasks()):
        blocks, found[number] = _value(outcome)
        while blocks:
            put(parts[number], *blocks.pop())
    return [found[number] for number in range(len(parts))]
