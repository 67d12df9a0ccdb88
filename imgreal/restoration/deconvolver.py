"""The local and lucy methods: fitted once to a plane or stack, then applied to the whole of it or to any tile."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgreal.denoising.shrinker import Pass
from imgreal.errors import ParameterError
from imgreal.regions import Floats, Region, Source, spread_regions
from imgreal.restoration import lucy
from imgreal.restoration.camera import Camera, as_stack
from imgreal.restoration.descent import deconvolve, rms_change
from imgreal.restoration.frame import Frame, canvas_shape
from imgreal.restoration.measurement import Measurement
from imgreal.restoration.resolution import measure_resolution
from imgreal.restoration.result import Curve, Restored
from imgreal.restoration.rounds import choose_lambda, shrunk, total_variation
from imgreal.restoration.smoothness import core_widths
from imgreal.restoration.verdict import missed_detail


@dataclass(frozen=True)
class Effort:
    denoising: str  # the denoiser's effort
    steps: int  # of the descent
    edge_steps: int = 0  # of total variation
    rounds: tuple[Pass, ...] = ()


_STACK_EFFORTS = {"fast": Effort("fast", 36), "normal": Effort("normal", 66), "best": Effort("best", 72)}
_PLANE_EFFORTS = {
    "fast": Effort("fast", 18, 8, (Pass(8, 9, 500, 48, 32, 0.05),)),
    "normal": Effort("fast", 36, 25, tuple(Pass(side, 25, 250, nearness=0.04) for side in (11, 8, 10, 7, 6))),
    "best": Effort("normal", 48, 40, tuple(Pass(s, 60, 400, nearness=0.05) for s in (12, 9, 11, 7, 10, 8, 9, 7))),
}
_DENOISING_SHARE = 0.35  # of the local method's time, for the progress bar
_SAMPLE = (48, 160, 160)  # voxels on which a large stack's stop is chosen and its result is judged
_HALO = (16, 48)  # voxels, at least and at most: light from beyond it is explained by the tile's own unknowns
_CANVAS_BYTES, _FRAME_BYTES = 52, 30  # at the peak, for each voxel


def _ignore(share: float) -> None:
    """The progress of work that nobody watches."""


@dataclass(frozen=True)
class Deconvolver:
    """All that is decided once for a channel, so that its tiles are treated alike. Picklable.

    With ``iterations``, the method is Richardson-Lucy.
    """

    camera: Camera
    kernel: NDArray[np.float64]
    effort: str
    lambda_: float | None = None
    iterations: int | None = None
    choice: Curve | None = field(default=None, repr=False)

    @classmethod
    def fit(
        cls,
        source: Source,
        kernel: NDArray[np.float64],
        method: str = "local",
        *,
        effort: str = "normal",
        lambda_: float | None = None,
        iterations: int | None = None,
        sigma: float | None = None,
        gain: float | None = None,
        offset: float | None = None,
        threads: int = 1,
    ) -> "Deconvolver":
        efforts = _PLANE_EFFORTS if kernel.ndim == 2 else _STACK_EFFORTS
        if effort not in efforts:
            raise ParameterError(f"effort is {effort!r}; choose from {', '.join(efforts)}")
        camera = Camera.fit(source, efforts[effort].denoising, sigma, gain, offset)
        fitted = cls(camera, kernel, effort, lambda_, iterations)
        return fitted._stopped(source, threads) if method == "lucy" and iterations is None else fitted

    def _stopped(self, source: Source, threads: int) -> "Deconvolver":
        """Richardson-Lucy, stopped where it comes nearest to the local method's result on a sample."""
        tile, origin = self.sample(source)
        seen, frame = self._set_up(tile, origin, threads)
        target = self._local(tile, origin, seen, frame, _ignore)[0][frame.inside]
        distances = self.camera.unit * np.array(lucy.distances_to(target, frame, seen))
        choice = Curve("RMS distance from the local method", np.arange(1, len(distances) + 1), distances)
        return replace(self, iterations=int(distances.argmin()) + 1, choice=choice)

    def sample(self, source: Source) -> tuple[NDArray[Any], tuple[int, ...]]:
        """A small image whole, or the part of a large one that varies most among a few; and its origin."""
        size = _SAMPLE[-len(source.shape) :]
        regions = spread_regions(tuple(source.shape), size, 8 * math.prod(size))
        if math.prod(source.shape) > 2 * math.prod(size) and len(regions) == 1:
            regions = spread_regions(tuple(source.shape), size, math.prod(source.shape) - 1)

        def spread(region: Region) -> float:
            tile = np.asarray(source[region])
            known = tile[~self.camera.unknown(tile)]
            return float(known.std(dtype=float)) if known.size else -1.0

        region = max(regions, key=spread)
        return np.asarray(source[region]), tuple(part.start for part in region)

    @property
    def halo(self) -> tuple[int, ...]:
        """The margin beyond which a tile's edge no longer shows."""
        return tuple(int(np.clip(side // 2 + 8, *_HALO)) for side in self.kernel.shape)

    def memory(self, tile_shape: tuple[int, ...], threads: int) -> int:
        """The peak bytes of ``apply``, besides the tile itself."""
        voxels, canvas = math.prod(tile_shape), math.prod(canvas_shape(tile_shape, self.kernel.shape))
        descent = _CANVAS_BYTES * canvas + _FRAME_BYTES * voxels
        if self.kernel.ndim == 2:
            return 2 * descent
        return max(descent, 20 * canvas + self.camera.denoiser.memory(tile_shape, threads))

    def _set_up(self, tile: NDArray[Any], origin: tuple[int, ...], threads: int) -> tuple[Measurement, Frame]:
        seen = self.camera.measure(tile, origin)
        return seen, Frame(seen.data.shape, as_stack(self.kernel), threads)

    def _local(
        self,
        tile: NDArray[Any],
        origin: tuple[int, ...],
        seen: Measurement,
        frame: Frame,
        advance: Callable[[float], None],
    ) -> tuple[Floats, list[float], dict[str, Any]]:
        """The light on the canvas, the change in each step, and what was chosen."""
        effort = (_PLANE_EFFORTS if self.kernel.ndim == 2 else _STACK_EFFORTS)[self.effort]
        denoised = self.camera.denoised(
            tile, origin, frame.threads, lambda voxels: advance(_DENOISING_SHARE * voxels / tile.size)
        )
        found = deconvolve(
            frame, as_stack(self.kernel), seen, denoised, effort.steps, lambda s: advance((1 - _DENOISING_SHARE) * s)
        )
        chosen: dict[str, Any] = {"effort": self.effort, "iterations": effort.steps}
        if not effort.rounds:
            return found.light, found.changes, chosen
        start = total_variation(frame, seen, found.light, effort.edge_steps)
        lambda_ = self.lambda_ or choose_lambda(start[frame.inside])
        colour = self.camera.noise.covariance()
        light = shrunk(frame, seen, start, lambda_, None if colour is None else as_stack(colour), effort.rounds)
        light += found.sparse * (found.light - light)
        return light, found.changes, chosen | {"lambda": lambda_, "rounds": len(effort.rounds)}

    def _lucy(
        self, seen: Measurement, frame: Frame, steps: int, advance: Callable[[float], None]
    ) -> tuple[Floats, list[float], dict[str, Any]]:
        changes, previous = [], seen.data
        for light in islice(lucy.lucy_steps(frame, seen), steps):
            changes.append(rms_change(light[frame.inside][:, ::7], previous[:, ::7]))
            previous = light[frame.inside]
            advance(1 / steps)
        return light, changes, {"iterations": steps, "stop": "automatic" if self.choice else "given"}

    def apply(
        self,
        tile: NDArray[Any],
        origin: tuple[int, ...],
        threads: int,
        advance: Callable[[float], None] = _ignore,
        *,
        assess: bool = True,
    ) -> Restored:
        """The tile whose first voxel lies at ``origin``, restored. ``advance`` is given shares of the work."""
        if self.camera.unknown(tile).all():
            advance(1)
            return Restored(tile.astype(np.float32), {})
        seen, frame = self._set_up(tile, origin, threads)
        if self.iterations is None:
            light, changes, report = self._local(tile, origin, seen, frame, advance)
        else:
            light, changes, report = self._lucy(seen, frame, self.iterations, advance)
        unit, sharp = self.camera.unit, light[frame.inside]
        blurred = frame.blur(light)
        misfit = seen.misfit(blurred)
        report |= {**self.camera.to_dict(), "residual_rms": unit * math.sqrt(np.square(misfit[seen.measured]).mean())}
        if assess:
            report["missed_detail"] = missed_detail(seen, blurred, core_widths(as_stack(self.kernel)))
            report["resolution"] = measure_resolution(seen, sharp, self.kernel)
        convergence = Curve("RMS change of the image", np.arange(1, len(changes) + 1), unit * np.array(changes))
        return Restored(
            self.camera.intensity(sharp, tile), report, self.camera.noise.warnings, self.choice, convergence
        )
