"""Linear recursions x[k+1] = A x[k] + B u[k], by matrix products in place of a loop over the samples."""

import numpy as np

from imgreal.linalg.svd import Matrix

_BLOCK = 16


def powers(A: Matrix, count: int, first: Matrix | None = None) -> Matrix:
    """``first @ Aᵏ`` for k below ``count``, by doubling; shape (count, rows, n). ``first`` defaults to I."""
    first = np.eye(len(A)) if first is None else first
    terms, done = np.empty((count, *first.shape)), 1
    terms[:1] = first
    while done < count:
        step = min(done, count - done)
        terms[done : done + step] = (terms[:step].reshape(-1, len(A)) @ A).reshape(step, *first.shape)
        done += step
        if done < count:
            A = A @ A
    return terms


def states(A: Matrix, B: Matrix, inputs: Matrix, start: Matrix) -> Matrix:
    """x[0], …, x[N] for ``inputs`` (..., N, m) and ``start`` (..., n); shape (..., N + 1, n).

    ``B`` (..., n, m) may have leading axes too, and all are broadcast. Within a block of samples the states are a
    Toeplitz product; the blocks' first states follow from a doubling scan.
    """
    order, (length, width) = len(A), inputs.shape[-2:]
    blocks = length // _BLOCK + 1
    padded = np.zeros((*inputs.shape[:-2], blocks * _BLOCK, width))
    padded[..., :length, :] = inputs
    padded = padded.reshape(*inputs.shape[:-2], blocks, _BLOCK * width)
    steps = powers(A.T, _BLOCK + 1)
    pulses = B.swapaxes(-1, -2)[..., None, :, :] @ steps
    pulses[..., _BLOCK, :, :] = 0
    lags = np.arange(_BLOCK + 1) - 1 - np.arange(_BLOCK)[:, None]
    toeplitz = pulses[..., np.maximum(lags, -1), :, :].swapaxes(-2, -3).reshape(*B.shape[:-2], _BLOCK * width, -1)
    firsts = np.roll(padded @ toeplitz[..., -order:], 1, axis=-2)
    firsts[..., 0, :] = start
    jump, span = steps[-1], 1
    while span < blocks and np.abs(jump).max() > 1e-40:
        firsts[..., span:, :] += firsts[..., :-span, :] @ jump
        span *= 2
        if span < blocks:
            jump = jump @ jump
    result = padded @ toeplitz[..., :-order]
    result += firsts @ np.hstack(list(steps[:-1]))
    return result.reshape(*result.shape[:-2], -1, order)[..., : length + 1, :]
