"""Cut a plane or volume into overlapping tiles that each fit in a memory budget."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

from imgreal.regions import Shape

_SHORTEST_SIDE = 32  # below this a tile is nearly all halo


@dataclass(frozen=True)
class Tile:
    """``core`` is the part of the image that the tile answers for, and ``padded`` adds the halo."""

    core: tuple[slice, ...]
    padded: tuple[slice, ...]

    @property
    def origin(self) -> Shape:
        return tuple(side.start for side in self.padded)

    @property
    def shape(self) -> Shape:
        return tuple(side.stop - side.start for side in self.padded)

    @property
    def crop(self) -> tuple[slice, ...]:
        """The core within the padded tile."""
        return tuple(slice(side.start - at, side.stop - at) for side, at in zip(self.core, self.origin, strict=True))

    @property
    def voxels(self) -> int:
        return math.prod(side.stop - side.start for side in self.core)


def _spans(length: int, count: int, halo: int) -> list[tuple[slice, slice]]:
    """``count`` cores along one axis, each with its padded span."""
    edges = [length * number // count for number in range(count + 1)]
    return [
        (slice(start, stop), slice(max(start - halo, 0), min(stop + halo, length)))
        for start, stop in itertools.pairwise(edges)
    ]


def _cuts(length: int, halo: int) -> list[tuple[int, int, int]]:
    """Ways to cut one axis, coarse to fine: the count, the longest padded span and the sum of the spans."""
    most = max(length // max(_SHORTEST_SIDE, halo), 1)
    counts = sorted({min(round(1.15**power), most) for power in range(math.ceil(math.log(most, 1.15)) + 2)})
    lengths = ([padded.stop - padded.start for _, padded in _spans(length, count, halo)] for count in counts)
    return [(len(spans), max(spans), sum(spans)) for spans in lengths]


def plan_tiles(shape: Shape, halo: Shape, memory: Callable[[Shape], float], budget: float) -> list[Tile]:
    """The grid that does the least work, halos included, among those whose tiles have ``memory(shape) <= budget``.

    If there is none, the grid of the smallest tiles.
    """
    if memory(shape) <= budget:
        counts: Shape = (1,) * len(shape)
    else:
        grids = [tuple(zip(*cuts, strict=True)) for cuts in itertools.product(*map(_cuts, shape, halo))]
        limit = max(budget, memory(grids[-1][1]))
        # Of equally good grids, the one that cuts the rows least is the cheapest to read.
        grids.sort(key=lambda grid: (math.prod(grid[2]), grid[0][::-1]))
        counts = next(grid[0] for grid in grids if memory(grid[1]) <= limit)
    return [Tile(*zip(*spans, strict=True)) for spans in itertools.product(*map(_spans, shape, counts, halo))]
