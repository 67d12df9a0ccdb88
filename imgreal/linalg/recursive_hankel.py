"""The recursive Hankel matrix of an array with any number of axes."""

import math

import numpy as np

from imgreal.linalg.svd import Matrix


class RecursiveHankel:
    """Entry ((k, output), j) is ``data[k + j, output]``, where k runs over ``window`` and j over its ``positions``.

    Each column is one window of the data, whose last axis holds the outputs. Products go through the FFT.
    """

    def __init__(self, data: Matrix, window: tuple[int, ...]) -> None:
        self.data, self.window = data, window
        self.positions = tuple(length - side + 1 for length, side in zip(data.shape, window, strict=False))
        self.shape = (math.prod(window) * data.shape[-1], math.prod(self.positions))
        self._transform: np.ndarray | None = None

    def dense(self) -> Matrix:
        axes = tuple(range(len(self.window)))
        return np.lib.stride_tricks.sliding_window_view(self.data, self.positions, axes).reshape(self.shape)  # type: ignore[call-overload]

    def times(self, columns: Matrix) -> Matrix:
        return self._correlate(columns, (*self.positions, 1), self.window, summed=False)

    def transposed_times(self, columns: Matrix) -> Matrix:
        return self._correlate(columns, (*self.window, -1), self.positions, summed=True)

    def _correlate(self, columns: Matrix, shape: tuple[int, ...], kept: tuple[int, ...], summed: bool) -> Matrix:
        from scipy import fft

        lengths = [fft.next_fast_len(length, real=True) for length in self.data.shape[:-1]]
        if self._transform is None:
            self._transform = fft.rfftn(np.moveaxis(self.data, -1, 0), lengths)
        result = np.empty((columns.shape[1], self.shape[summed]))
        for row, column in zip(result, columns.T, strict=True):
            product = self._transform * fft.rfftn(np.moveaxis(column.reshape(shape), -1, 0), lengths).conj()
            sums = fft.irfftn(product.sum(0, keepdims=True) if summed else product, lengths, overwrite_x=True)
            row[:] = np.moveaxis(sums, 0, -1)[tuple(map(slice, kept))].ravel()
        return result.T
