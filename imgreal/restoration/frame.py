"""A blurred stack inside a larger, periodic canvas. What lies outside the frame is unknown, so nothing rings.

Everything here has three axes: a plane is a stack of one.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from imgreal.regions import Floats, Shape, even_slices

Transform = NDArray[Any]  # complex64

_CHUNK = 60_000  # voxels that are transformed at a time, so that they stay in a core's cache
_LOOP_CHUNK = 500_000  # voxels that a compiled loop is given at a time
_FREE_LAYERS = 12  # of unknown voxels on each side; light from further out is too smooth to need layers of its own


def _reach(length: int, side: int) -> int:
    """How far a kernel can carry light into the frame from one of the unknowns."""
    return min(side // 2, length - 1 + _FREE_LAYERS)


def canvas_shape(shape: Shape, kernel_shape: Shape) -> Shape:
    """The smallest on which no light of the frame wraps back into it, and opposite faces have their own unknowns."""
    reaches = map(_reach, shape, kernel_shape)
    return tuple(
        fft.next_fast_len(length + max(reach, 2 * min(reach + 6, _FREE_LAYERS)), real=True) if length > 1 else 1
        for length, reach in zip(shape, reaches, strict=True)
    )


class Frame:
    """The blur from a canvas to the frame ``inside`` it, and its adjoint. One thread at a time may call it."""

    def __init__(self, shape: Shape, kernel: NDArray[Any], threads: int) -> None:
        self.shape, self.threads = canvas_shape(shape, kernel.shape), threads
        self.inside = tuple(slice((m - n) // 2, (m - n) // 2 + n) for n, m in zip(shape, self.shape, strict=True))
        unused = [side // 2 - _reach(length, side) for length, side in zip(shape, kernel.shape, strict=True)]
        self.transfer = self.response(kernel[tuple(slice(cut, -cut or None) for cut in unused)])
        self._work = np.empty_like(self.transfer)

    def spectrum(self, canvas: Floats) -> Transform:
        return fft.rfftn(canvas, workers=self.threads)

    def image(self, spectrum: Transform | Floats) -> Floats:
        return fft.irfftn(spectrum, self.shape, workers=self.threads)

    def response(self, kernel: NDArray[Any]) -> Transform:
        """The transfer function of a centred kernel."""
        canvas = np.zeros(self.shape, np.float32)
        lags = ((np.arange(side) - side // 2) % length for side, length in zip(kernel.shape, self.shape, strict=True))
        np.add.at(canvas, np.ix_(*lags), kernel.astype(np.float32))
        return self.spectrum(canvas)

    def mirrored(self, data: Floats) -> Floats:
        """``data``, continued over the canvas."""
        margins = [(part.start, length - part.stop) for length, part in zip(self.shape, self.inside, strict=True)]
        return np.pad(data, margins, "symmetric")

    def in_chunks(self, work: Callable[[slice], object], length: int, voxels: int, chunk: int = _CHUNK) -> None:
        """Share out ``length`` planes or rows of so many ``voxels`` each. The chunks do not depend on the threads."""
        chunks = even_slices(length, min(length, math.ceil(length * voxels / chunk)))
        if min(self.threads, len(chunks)) == 1:
            for part in chunks:
                work(part)
            return
        with ThreadPoolExecutor(self.threads) as pool:
            list(pool.map(work, chunks))

    def in_rows(self, loop: Callable[..., None], *arguments: Any) -> None:
        """Run a compiled ``loop(first row, last row + 1, *arguments)`` over all rows of its first array."""
        planes, rows, columns = arguments[0].shape
        self.in_chunks(lambda part: loop(part.start, part.stop, *arguments), planes * rows, columns, _LOOP_CHUNK)

    def blur(self, canvas: Floats, out: Floats | None = None) -> Floats:
        """What the frame records of a canvas. Only its own planes and rows are transformed back."""
        planes, rows, columns = self.inside
        result = np.empty(canvas[self.inside].shape, np.float32) if out is None else out
        workers = self._workers

        def forward(part: slice) -> None:
            self._work[part] = fft.rfft2(canvas[part], workers=workers)

        def back(part: slice) -> None:
            lines = fft.ifft(self._work[planes][part], axis=1, overwrite_x=True, workers=workers)[:, rows]
            result[part] = fft.irfft(lines, self.shape[2], workers=workers)[..., columns]

        self._in_planes(forward, self.shape[0])
        self._filter(adjoint=False)
        self._in_planes(back, len(result))
        return result

    def spread(self, data: Floats, out: Floats | None = None) -> Floats:
        """The adjoint of ``blur``: from the frame to a canvas."""
        planes, rows, columns = self.inside
        result = np.empty(self.shape, np.float32) if out is None else out
        workers = self._workers

        def forward(part: slice) -> None:
            lines = np.zeros((*data[part].shape[:2], self.shape[2]), np.float32)
            lines[..., columns] = data[part]
            work = self._work[planes][part]
            work[:, : rows.start] = work[:, rows.stop :] = 0
            work[:, rows] = fft.rfft(lines, workers=workers)
            work[...] = fft.fft(work, axis=1, overwrite_x=True, workers=workers)

        def back(part: slice) -> None:
            lines = fft.ifft(self._work[part], axis=1, overwrite_x=True, workers=workers)
            result[part] = fft.irfft(lines, self.shape[2], workers=workers)

        self._work[: planes.start] = self._work[planes.stop :] = 0
        self._in_planes(forward, len(data))
        self._filter(adjoint=True)
        self._in_planes(back, self.shape[0])
        return result

    @property
    def _workers(self) -> int:
        """The threads of one transform: a lone plane cannot be shared out by planes."""
        return self.threads if self.shape[0] == 1 else 1

    def _in_planes(self, work: Callable[[slice], None], count: int) -> None:
        self.in_chunks(work, count, self.shape[1] * self.shape[2])

    def _filter(self, *, adjoint: bool) -> None:
        """Convolve the planes' spectra with the kernel's along Z."""

        def convolve(rows: slice) -> None:
            transfer = self.transfer[:, rows].conj() if adjoint else self.transfer[:, rows]
            if self.shape[0] == 1:
                self._work[:, rows] *= transfer
                return
            spectrum = fft.fft(self._work[:, rows], axis=0)
            spectrum *= transfer
            self._work[:, rows] = fft.ifft(spectrum, axis=0, overwrite_x=True)

        self.in_chunks(convolve, self.shape[1], self.shape[0] * self.shape[2])
