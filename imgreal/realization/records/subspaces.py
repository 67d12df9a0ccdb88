"""A and C from the data matrices of a record: section 4.2 of Miller and de Callafon, and a sturdier relative."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imgreal.linalg.order import exact_order
from imgreal.linalg.rank import Spectrum, noise_edge, numerical_rank
from imgreal.linalg.svd import Matrix, full_svd

_UNDRIVEN = 3  # modes of an exact record that its first state may excite and its input may not


def _triangle(parts: Sequence[Matrix]) -> Matrix:
    """R of the QR decomposition of [1, *parts], each (window, channels, columns), a slab of columns at a time."""
    from scipy.linalg.lapack import dgeqrt

    width = 1 + sum(part.shape[0] * part.shape[1] for part in parts)
    triangle, step = np.zeros((width, width)), max(1024, 6 * width)
    for start in range(0, parts[0].shape[-1], step):
        slabs = [part[..., start : start + step].reshape(part.shape[0] * part.shape[1], -1) for part in parts]
        block = np.empty((width, width + slabs[0].shape[1]))
        block[:, :width], block[0, width:] = triangle.T, 1
        np.concatenate(slabs, out=block[1:, width:])
        triangle = np.triu(dgeqrt(min(16, width), block.T, overwrite_a=True)[0][:width])
    return triangle


def _past_and_future(signal: Matrix, past: int, future: int) -> tuple[Matrix, Matrix]:
    windows = np.lib.stride_tricks.sliding_window_view(signal, past + future, axis=0).T
    return windows[:past], windows[past:]


@dataclass(frozen=True, eq=False)
class Projection:
    """R of [1, future inputs, past inputs, future outputs] over a ``window``; ``future`` counts the first."""

    triangle: Matrix
    window: int
    future: int
    columns: int


def excited_projection(inputs: Matrix, outputs: Matrix, window: int, tolerance: float) -> Projection | None:
    """That of the longest window, up to ``window``, over which the inputs' past and future are independent."""
    while window >= 2:
        (past, future), answers = _past_and_future(inputs, window, window), _past_and_future(outputs, window, window)[1]
        triangle, size = _triangle((future, past, answers)), 1 + 2 * window * inputs.shape[1]
        rank = numerical_rank(np.linalg.svd(triangle[:size, :size], compute_uv=False), tolerance)
        if rank == size:
            return Projection(triangle, window, window * inputs.shape[1], len(inputs) - 2 * window)
        window = min(window - 1, max(rank // (2 * inputs.shape[1]), 2))
    return None


def observability(projection: Projection, precision: float) -> tuple[Matrix, Spectrum, bool]:
    """The column space of Y Π Zᵀ, its singular values, and whether the record is exact.

    Y Π Zᵀ holds the future outputs, without what future inputs explain, against the past inputs. For noisy data its
    rows are whitened by what no input explains, so that noise of any colour has a flat spectrum.
    """
    triangle, first, size = projection.triangle, 1 + projection.future, 1 + 2 * projection.future
    explained, rest = triangle[first:size, size:].T, triangle[size:, size:].T
    svd, scale = full_svd(explained), float(np.linalg.norm(triangle[1:, size:], 2))
    # Noise can leave a square matrix with a tiny singular value, but not the tall one that includes the rest.
    exact = exact_order(np.r_[scale, svd.values], precision)
    if exact is not None:
        whole = exact_order(np.r_[scale, np.linalg.svd(triangle[first:, size:], compute_uv=False)], precision)
        if whole is not None and whole <= exact + _UNDRIVEN:
            return svd.U, Spectrum("projected outputs", svd.values, precision * scale, max(exact - 1, 0)), True
    noise, free = full_svd(rest), projection.columns - size
    levels = np.maximum(noise.values, 10 * precision * scale) / math.sqrt(free)
    svd = full_svd(noise.U.T @ explained / levels[:, None])
    # A Hankel matrix of noise reaches higher than one of free entries, and a short record underrates some levels.
    floor = 1.3 * noise_edge(explained.shape, 1) / (1 - math.sqrt(len(levels) / free))
    spectrum = Spectrum("projected outputs over noise", svd.values, floor, int(np.sum(svd.values > floor)))
    return np.linalg.qr(noise.U * levels @ svd.U)[0], spectrum, False


def observability_from_outputs(inputs: Matrix, outputs: Matrix, window: int) -> Matrix:
    """The same space with past outputs as instruments too, as in Verhaegen's PO-MOESP.

    They tell the state where a window of inputs cannot: in a lightly damped system, or under a narrow band of input.
    """
    (drives, future), (past, answers) = (_past_and_future(each, window, window) for each in (inputs, outputs))
    triangle, rows = _triangle((future, drives, past, answers)), window * outputs.shape[1]
    return full_svd(triangle[1 + window * inputs.shape[1] : -rows, -rows:].T).U


def shift_of(basis: Matrix, outputs: int) -> tuple[Matrix, Matrix]:
    """A and C of an observability matrix."""
    return np.linalg.lstsq(basis[:-outputs], basis[outputs:])[0], basis[:outputs]


def shift_of_data(inputs: Matrix, outputs: Matrix, window: int, order: int) -> tuple[Matrix, Matrix]:
    """The paper's A = Σ^-½ Uᵀ Ȳ Π Zᵀ V Σ^-½ and C, where Y Π Zᵀ = U Σ Vᵀ and Ȳ is Y one sample later.

    Π removes the inputs of both, and a constant, so that an offset takes no state.
    """
    (past, future), answers = (_past_and_future(each, window, window + 1) for each in (inputs, outputs))
    triangle, width = _triangle((future, past, answers[1])), outputs.shape[1]
    instruments = slice(1 + (window + 1) * inputs.shape[1], 1 + (2 * window + 1) * inputs.shape[1])
    product = triangle[instruments, instruments.stop :].T @ triangle[instruments, instruments]
    svd = full_svd(product[:-width]).truncated(order)
    root = np.sqrt(np.maximum(svd.values, 1e-17 * svd.values[0]))
    return svd.U.T @ product[width:] @ svd.Vt.T / root / root[:, None], svd.U[:width] * root
