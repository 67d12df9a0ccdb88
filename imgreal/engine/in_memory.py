"""An image through an operation without a file: all of it, or a region for a quick look."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from imgreal.engine.operation import Context, Fitted, Operation
from imgreal.engine.parts import apply_to_tile, list_parts, part_axes, part_contexts, process_parts
from imgreal.engine.preview import place_name
from imgreal.engine.process import image_context
from imgreal.engine.processes import limited_threads
from imgreal.engine.report import combine, describe
from imgreal.engine.request import Request, share_resources
from imgreal.engine.results import Sink
from imgreal.engine.staging import prepared
from imgreal.engine.tiles import Tile
from imgreal.errors import ParameterError, naming
from imgreal.io.image import Image, axis_steps
from imgreal.machine import require_memory
from imgreal.regions import Floats, Region, Source

Progress = Callable[[float], object]
Fit = Callable[[Source, Context], Fitted]

_WIDEST_HALO = 16  # voxels around a region: a widefield PSF's full halo would take four times as long


@dataclass(frozen=True)
class Processed:
    """``kept`` is what the operation kept, if the image is a single part."""

    image: Image[np.ndarray]
    report: dict[str, Any]
    kept: Mapping[str, Any] = field(default_factory=dict)


@dataclass
class _Share:
    """Tells ``progress`` the share of the ``voxels`` that is done, which never falls."""

    voxels: int
    progress: Progress | None
    done: int = 0

    def reach(self, done: int) -> None:
        self.done = min(max(done, self.done), self.voxels)
        if self.progress:
            self.progress(self.done / self.voxels)

    def advance(self, voxels: int) -> None:
        self.reach(self.done + voxels)


def process_whole(operation: Operation, image: Image[Any], threads: int | None, progress: Progress | None) -> Processed:
    """The voxels and the findings that the command would give."""
    resources, share = share_resources(Request((), "", threads=threads), 1), _Share(image.data.size, progress)
    share.reach(0)
    with (
        limited_threads(resources.threads),
        prepared(image, Path("the image"), resources.working_memory, None) as (image, missing),
    ):
        result, parts = _room_for(image.shape), list_parts(image, operation, [])
        sink = Sink(result, image.axes, share.reach)
        context = image_context(operation, image, resources.threads, True, sink.advance)
        found = process_parts(operation, image, parts, context, resources, sink.put)
    report = describe(operation, image, missing, combine(image, parts, found))
    return Processed(image.with_data(result), report, found[0].kept if len(parts) == 1 else {})


def _room_for(shape: tuple[int, ...]) -> Floats:
    require_memory(4 * math.prod(shape), "the result", "use the command, which works from disk to disk")
    return np.empty(shape, np.float32)


def _sides(image: Image[Any], region: Mapping[str, slice]) -> dict[str, slice]:
    """The region with a start and a stop on every axis."""
    sides = {axis: slice(0, length) for axis, length in image.sizes.items()}
    for axis, side in region.items():
        places = range(image.sizes.get(axis, 0))[side] if isinstance(side, slice) and axis != "C" else range(0)
        if not places or places.step != 1:
            raise ParameterError(
                f"the region has {side!r} for {axis!r}; give slices without a step, "
                f"inside the axes {image.axes.replace('C', '')} of this image"
            )
        sides[axis] = slice(places.start, places.stop)
    return sides


def _padded(core: Region, halo: tuple[int, ...], shape: tuple[int, ...]) -> Tile:
    spans = zip(core, (min(side, _WIDEST_HALO) for side in halo), shape, strict=True)
    return Tile(core, tuple(slice(max(side.start - by, 0), min(side.stop + by, end)) for side, by, end in spans))


def _cut_out(image: Image[Any], sides: Mapping[str, slice], result: Floats) -> Image[np.ndarray]:
    """``result`` with the image's calibration, and the origin of the region."""
    steps = axis_steps(image)
    moved = {axis: sides[axis].start * steps[axis] for axis in sides if axis in steps and sides[axis].start}
    origin = {axis: image.origin.get(axis, 0) + shift for axis, shift in moved.items()}
    return replace(image.with_data(result), origin={**image.origin, **origin})


def process_region(
    operation: Operation,
    fit: Fit,
    image: Image[Any],
    region: Mapping[str, slice],
    threads: int | None,
    progress: Progress | None,
) -> Processed:
    """A region as one tile of the whole: ``fit`` sees each plane or stack entire. Nothing is assessed."""
    sides, axes = _sides(image, region), part_axes(image, operation)
    result = _room_for(tuple(side.stop - side.start for side in sides.values()))
    share, threads = _Share(result.size, progress), share_resources(Request((), "", threads=threads), 1).threads
    share.reach(0)
    parts = [
        part
        for part in list_parts(image, operation, [])
        if all(sides[axis].start <= at < sides[axis].stop for axis, at in part.index.items())
    ]
    context = image_context(operation, image, threads, False, share.advance)
    order = [axes.index(axis) for axis in image.axes if axis in axes]
    with limited_threads(threads):
        for part, own in zip(parts, part_contexts(operation, image, parts, context), strict=True):
            with naming(place_name(image, part.index)):
                fitted = fit(source := part.of(image), own)
                tile = _padded(tuple(sides[axis] for axis in axes), fitted.halo, source.shape)
                block = apply_to_tile(fitted, source[tile.padded], tile, own)
            place = replace(part, index={axis: at - sides[axis].start for axis, at in part.index.items()})
            result[place.key(image.axes)] = block.transpose(order)
    share.reach(result.size)
    return Processed(_cut_out(image, sides, result), {"settings": operation.settings(), "notes": [], "warnings": []})
