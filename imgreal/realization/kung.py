"""Kung's realization of a sequence of matrices from the SVD of its Hankel matrix."""

import numpy as np

from imgreal.errors import ImgrealError
from imgreal.linalg.hankel import BlockHankel
from imgreal.linalg.rank import numerical_rank
from imgreal.linalg.svd import Matrix, full_svd, leading_svd
from imgreal.machine import format_bytes, require_memory
from imgreal.models.separable import Factor

_MOST_STATES = 10_000  # the SVD for more would take hours


def check_padded_size(shape: tuple[int, ...], order: int | None) -> None:
    """Refuse at once what ``padded_realization`` could not hold or finish, for a sequence of this shape."""
    length, outputs, inputs = shape
    rows, columns = sorted((length * outputs, length * inputs))
    states = rows if order is None or 3 * order > rows else order
    size, what = (48 if states == rows else 100) * states * columns, f"a realization with {states} states"
    remedy = "give lower --ranks or --orders, or let them be chosen"
    require_memory(size, what, remedy)
    if states > _MOST_STATES:
        raise ImgrealError(f"{what} needs {format_bytes(size)} and hours, and the limit is {_MOST_STATES}; {remedy}")


def padded_realization(sequence: Matrix, order: int | None = None, noisy: bool = False) -> tuple[Factor, Matrix]:
    """Algorithm 2 of Ober, Lai, Lin and Ward: the balanced model of a sequence (N, p, m) that is zero afterwards.

    With H = U Σ Vᵀ, C is the first block row of U Σ^½, B the first block column of Σ^½ Vᵀ, and
    A = Σ^-½ (U without its last block row)ᵀ (U without its first) Σ^½. Every truncation is stable, and is the leading
    block of the exact model, which is nilpotent. Also returns the singular values; if ``order`` is a small share of
    a large matrix, only the leading ones are computed.
    A ``noisy`` sequence has no use for values below 1e-7 of the largest, so H Hᵀ stands in for an oblong H.
    """
    length, outputs, inputs = sequence.shape
    if outputs > inputs:
        model, values = padded_realization(sequence.swapaxes(1, 2), order, noisy)
        return model.transposed(), values
    hankel = BlockHankel(sequence, length, length)  # the paper's last block row and column are zero, and add nothing
    if noisy and inputs > 8 * outputs and hankel.shape[0] <= 2500:
        squares, U = np.linalg.eigh(hankel.gram())
        U, values = U[:, ::-1], np.sqrt(np.maximum(squares[::-1], 0))
        rank = numerical_rank(values[:order], 1e-7)
        first = U[:, :rank].T @ sequence.reshape(-1, inputs) / values[:rank, None]
    else:
        check_padded_size(sequence.shape, order)
        svd = leading_svd(hankel, order) if order and 3 * order <= hankel.shape[0] > 1000 else full_svd(hankel.dense())
        U, values, rank = svd.U, svd.values, numerical_rank(svd.values[:order])
        first = svd.Vt[:rank, :inputs]
    U, root = U[:, :rank], np.sqrt(values[:rank])
    return Factor(
        U[:-outputs].T @ U[outputs:] * root / root[:, None], root[:, None] * first, U[:outputs] * root
    ), values


def shift_realization(sequence: Matrix) -> Factor:
    """An exact, nilpotent model that needs no decomposition: the state holds the terms to come, and A shifts them."""
    from scipy import sparse

    length, outputs, inputs = sequence.shape
    if inputs > outputs:
        return shift_realization(sequence.swapaxes(1, 2)).transposed()
    A = sparse.eye_array(length * inputs, k=-inputs, format="csr")
    return Factor(A, np.eye(length * inputs, inputs), sequence.transpose(1, 0, 2).reshape(outputs, -1))
