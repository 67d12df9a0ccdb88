"""Block Hankel matrices of a sequence of matrices."""

import numpy as np

from imgreal.linalg.svd import Matrix


class BlockHankel:
    """The matrix whose block (i, j) is ``sequence[i + j]``, or zero beyond its end; the sequence is (N, p, m).

    Products go through the FFT, so the matrix need never be formed.
    """

    def __init__(self, sequence: Matrix, block_rows: int, block_columns: int) -> None:
        self.block_rows, self.block_columns = block_rows, block_columns
        self.sequence = sequence[: block_rows + block_columns - 1]
        self.shape = (block_rows * sequence.shape[1], block_columns * sequence.shape[2])

    def dense(self) -> Matrix:
        missing = self.block_rows + self.block_columns - 1 - len(self.sequence)
        padded = np.pad(self.sequence, [(0, missing), (0, 0), (0, 0)])
        windows = np.lib.stride_tricks.sliding_window_view(padded, self.block_columns, axis=0)
        return windows.transpose(0, 1, 3, 2).reshape(self.shape)

    def gram(self) -> Matrix:
        """H Hᵀ, whose blocks are sums along the diagonals of the products of the terms."""
        outputs, length = self.sequence.shape[1], self.block_rows + self.block_columns
        terms = self.sequence.reshape(-1, self.sequence.shape[2])
        sums = np.pad(terms @ terms.T, (0, (length + 1) * outputs - len(terms)))
        for row in range(length * outputs - outputs, -1, -outputs):
            sums[row : row + outputs, :-outputs] += sums[row + outputs : row + 2 * outputs, outputs:]
        size, beyond = self.shape[0], self.block_columns * outputs
        return sums[:size, :size] - sums[beyond : beyond + size, beyond : beyond + size]

    def times(self, columns: Matrix) -> Matrix:
        return self._correlate(self.sequence, columns, self.block_rows)

    def transposed_times(self, columns: Matrix) -> Matrix:
        return self._correlate(self.sequence.swapaxes(1, 2), columns, self.block_columns)

    def _correlate(self, sequence: Matrix, columns: Matrix, count: int) -> Matrix:
        from scipy import fft

        length = fft.next_fast_len(self.block_rows + self.block_columns - 1, real=True)
        blocks = columns.reshape(-1, sequence.shape[2], columns.shape[1])
        product = fft.rfft(sequence, length, axis=0) @ fft.rfft(blocks, length, axis=0).conj()
        return fft.irfft(product, length, axis=0)[:count].reshape(-1, columns.shape[1])
