"""A blurred image inside a larger, periodic canvas. What lies outside the frame is unknown, so nothing rings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from imgreal.linalg.svd import Matrix
from imgreal.regions import Floats

Spectrum = NDArray[Any]  # complex64


class Frame:
    """``data`` has noise of variance 1; ``start`` is its mirrored continuation, and ``inside`` where it lies."""

    def __init__(self, data: Floats, kernel: Matrix, threads: int) -> None:
        margins = [side // 2 + 8 for side in kernel.shape]
        self.data, self.threads = data, threads
        self.shape = tuple(
            fft.next_fast_len(n + 2 * margin, real=True) for n, margin in zip(data.shape, margins, strict=True)
        )
        self.inside = tuple(slice(margin, margin + n) for n, margin in zip(data.shape, margins, strict=True))
        self.start = np.pad(
            data, [(part.start, n - part.stop) for n, part in zip(self.shape, self.inside, strict=True)], "symmetric"
        )
        self.transfer = self.response(kernel)

    def spectrum(self, image: Floats) -> Spectrum:
        return fft.rfft2(image, workers=self.threads)

    def image(self, spectrum: Spectrum | Floats) -> Floats:
        return fft.irfft2(spectrum, self.shape, workers=self.threads)

    def response(self, kernel: Matrix) -> Spectrum:
        """The transfer function of a centred kernel."""
        canvas = np.zeros(self.shape, np.float32)
        canvas[np.ix_(*(np.arange(side) - side // 2 for side in kernel.shape))] = kernel
        return self.spectrum(canvas)

    def blurred(self, image: Floats) -> Floats:
        return self.image(self.spectrum(image) * self.transfer)


def total_variation(frame: Frame, steps: int) -> Floats:
    """min ‖blur(x) − data‖²/2 + w ‖∇x‖₁ by ADMM, with w in inverse proportion to the image's mean gradient."""
    laplacian = frame.response(np.array([[0, -1, 0], [-1, 4, -1], [0, -1, 0]])).real
    power, adjoint = abs(frame.transfer) ** 2, frame.transfer.conj()
    sharp, observed, weight = frame.start, frame.start.copy(), 0.05
    dual = np.zeros((2, *frame.shape), np.float32)
    for step in range(steps):
        slopes = np.stack([np.roll(sharp, -1, axis) - sharp for axis in (0, 1)])
        if step > 2:
            weight = min(
                0.22 / (float(np.hypot(*(slope[frame.inside][::2, ::2] for slope in slopes)).mean()) + 1e-3), 2.0
            )
        slopes += dual
        dual = slopes * (1.67 / np.maximum(np.sqrt(np.square(slopes).sum(0)), 1.67))  # what soft thresholding removes
        slopes -= 2 * dual
        pull = np.roll(slopes[0], 1, 0) - slopes[0] + np.roll(slopes[1], 1, 1) - slopes[1]
        observed[frame.inside], penalty = frame.data, weight / 1.67
        spectrum = (adjoint * frame.spectrum(observed) + penalty * frame.spectrum(pull)) * (
            1 / (power + penalty * laplacian)
        )
        sharp, observed = frame.image(spectrum), frame.image(spectrum * frame.transfer)
    return sharp
