"""How smooth the sharp image is asked to be, place by place, judged from the estimate so far.

The penalty is w · (Δu)², where u is the root of the light. By MacKay's rule ("Bayesian interpolation"), the data are
likeliest when w is the number of values that they determine, over the energy (Δu)² that they leave. Both are taken
over a few widths of the PSF, on a coarse grid.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from imgreal.regions import Floats
from imgreal.restoration.frame import Frame
from imgreal.restoration.loops import weighted_laplacian
from imgreal.restoration.recording import Recording

_NEAR, _WIDE = 0.95, 15  # cells: the deviation of the window around a place, and the side of its surroundings
_STIFFEST = 8  # times the data's curvature: a stiffer penalty would only slow the steps
_RATIOS = np.geomspace(1e-8, 1e2, 21)  # of the weight to the data's precision, at which the count is tabulated
_EVEN, _UNEVEN = 0.7, 0.35  # mean(u)² / mean(u²) near light: tissue is above the first, lone spots below the second
_TRUST = 0.5  # of MacKay's weight is used on denoised data
_SAMPLED_FREQUENCIES = 20_000


@dataclass(frozen=True)
class Smoothness:
    """Maps on the coarse grid. ``sparse`` runs from 0 in tissue to 1 around lone spots."""

    weight: Floats
    stiffness: Floats
    sparse: Floats


def core_widths(kernel: NDArray[np.floating]) -> list[int]:
    """In voxels along each axis, of the part above half the peak."""
    return [int(width) + 1 for width in np.ptp(np.argwhere(kernel >= kernel.max() / 2), axis=0)]


class SmoothnessRule:
    """Sets the smoothness on one frame. ``spot_trust`` stands for ``_TRUST`` around lone spots."""

    def __init__(self, frame: Frame, kernel: NDArray[np.floating], seen: Recording, spot_trust: float) -> None:
        self._frame, self._spot_trust = frame, spot_trust
        sides = zip(core_widths(kernel), frame.shape, strict=True)
        self._cell = [min(max(2, round(0.7 * width)), length) for width, length in sides]
        places = np.linspace(0, frame.transfer.size - 1, _SAMPLED_FREQUENCIES).astype(int)
        indices = np.unravel_index(places, frame.transfer.shape)
        self._passed = abs(frame.transfer[indices]) ** 2
        self._bending = sum(2 - 2 * np.cos(2 * np.pi * at / n) for at, n in zip(indices, frame.shape, strict=True)) ** 2
        self._most_bending = (4.0 * sum(length > 1 for length in frame.shape)) ** 2
        blurred = np.maximum(self._near(self._coarse(frame.mirrored(seen.data))), 0)
        self._variance = seen.variance(blurred)
        # The curvature of the misfit in u where the surroundings are bright; light of one deviation counts as such.
        bright = ndimage.maximum_filter(blurred, _WIDE, mode="wrap") + np.sqrt(self._variance)
        self._usual = 4 * bright / seen.variance(bright)
        self._weight = np.float32(1e-4) * self._usual

    def _coarse(self, canvas: Floats) -> Floats:
        """The mean of each cell. The last of a line may be cut short."""
        for axis, side in enumerate(self._cell):
            lines = np.moveaxis(canvas, axis, 0)
            total = lines[::side].copy(order="K")
            for start in range(1, side):
                part = lines[start::side]
                total[: len(part)] += part
                total[len(part) :] += lines[-1]
            canvas = np.moveaxis(total, 0, axis)
        return canvas / np.float32(math.prod(self._cell))

    def fine(self, cells: Floats) -> Floats:
        """A coarse map on the canvas."""
        for axis in (2, 1, 0):
            cells = cells.take(np.arange(self._frame.shape[axis]) // self._cell[axis], axis)
        return cells

    @staticmethod
    def _near(cells: Floats) -> Floats:
        return ndimage.gaussian_filter(cells, _NEAR, mode="wrap", radius=2)

    def _determined(self, ratio: Floats, steps: int) -> Floats:
        """The share of values that the data decide. Accelerated steps have reached contrasts down to 2 / steps."""
        damping = _RATIOS[:, None] * self._bending + (2 / steps) ** 2
        table = (self._passed / (self._passed + damping)).mean(1).astype(np.float32)
        return table[np.clip(2 * np.log10(ratio / np.float32(_RATIOS[0])) + 0.5, 0, len(table) - 1).astype(np.intp)]

    def at_start(self) -> Smoothness:
        nothing = np.zeros_like(self._usual)
        return Smoothness(nothing, 0.01 * self._usual, nothing)

    def after(self, steps: int, root: Floats, scratch: Floats) -> Smoothness:
        """From the ``root`` that so many steps have reached. The canvas ``scratch`` is overwritten."""
        light = self._near(self._coarse(np.square(root, out=scratch))) + np.float32(1e-4)
        evenness = self._near(light * self._near(self._coarse(root)) ** 2) / self._near(light**2)
        sparse = np.clip((_EVEN - evenness) / (_EVEN - _UNEVEN), 0, 1)
        scratch.fill(1)
        self._frame.in_rows(weighted_laplacian, root, scratch, bending := np.empty_like(root))
        energy = self._near(self._coarse(np.square(bending, out=bending)))
        # That of the surroundings is added, so that a quiet place beside busy ones is not frozen.
        energy += np.maximum(ndimage.uniform_filter(energy, _WIDE, mode="wrap"), 0) + 1e-7
        determined = self._determined(self._weight * self._variance / (4 * light), steps)
        trust = _TRUST + (self._spot_trust - _TRUST) * sparse
        self._weight = np.minimum(trust * determined / energy, _STIFFEST / self._most_bending * self._usual)
        stiffness = self._most_bending * ndimage.maximum_filter(self._weight, 3, mode="wrap") + 0.01 * self._usual
        return Smoothness(self._weight, stiffness, sparse)
