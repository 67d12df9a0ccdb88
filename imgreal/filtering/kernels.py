"""Linear-phase kernels for a specification. An order is (horizontal, vertical), even, and one less than the size."""

import numpy as np

from imgreal.filtering.specification import Specification
from imgreal.linalg.svd import Matrix

_PLANE = np.fft.fftfreq(256) * 2


def response_values(specification: Specification) -> Matrix:
    """The singular values of the sampled ideal response."""
    return np.linalg.svd(specification.sample(_PLANE, _PLANE)[0])[1]


def window_kernel(
    specification: Specification, order: tuple[int, int], beta: float | None, sections: int | None
) -> Matrix:
    """The SVD method: each pair of singular vectors of the sampled response becomes two windowed 1-D filters.

    The window is Kaiser's with that ``beta``, or Hamming's if it is None.
    """
    U, values, Vt = np.linalg.svd(specification.sample(_PLANE, _PLANE)[0])

    def filters(vectors: np.ndarray, order: int) -> np.ndarray:
        window = np.hamming(order + 1) if beta is None else np.kaiser(order + 1, beta)
        return np.fft.ifft(vectors[:sections])[:, np.arange(order + 1) - order // 2] * window

    return (filters((U * values).T, order[1]).T @ filters(Vt, order[0])).real


def optimised_kernel(specification: Specification, order: tuple[int, int], tolerances: tuple[float, float]) -> Matrix:
    """Nearly the least largest error, relative to each band's tolerance, by Lawson's reweighted least squares."""
    if not specification.even:
        return window_kernel(specification, order, 0.0, None)  # least squares
    grid = np.linspace(0, 1, 193)
    ideal, band = specification.sample(grid, grid)
    ideal, scale = ideal.real, np.array([*np.divide(min(tolerances), tolerances), 0])[band]
    down, across = (np.cos(np.pi * np.outer(grid, np.arange(n // 2 + 1))) for n in order[::-1])
    pairs = [(basis[:, :, None] * basis[:, None]).reshape(len(grid), -1) for basis in (down, across)]
    sides = down.shape[1], across.shape[1]
    emphasis, least = np.ones_like(ideal), np.inf
    for _ in range(40):
        # The transition keeps a trace of weight, so that it cannot swing; a constant image keeps its level.
        weight = emphasis / emphasis.mean() * scale**2 + 1e-5
        weight[0, 0] += 1e6 * (band[0, 0] >= 0)
        normal = (pairs[0].T @ weight @ pairs[1]).reshape(sides[0], sides[0], sides[1], sides[1]).swapaxes(1, 2)
        terms = np.linalg.solve(
            normal.reshape(sides[0] * sides[1], -1), (down.T @ (weight * ideal) @ across).ravel()
        ).reshape(sides)
        error = abs(down @ terms @ across.T - ideal) * scale
        if error.max() < least:
            best, least = terms, error.max()
        emphasis *= error / (error.max() + 1e-300) + 0.02
    taps = [abs(np.arange(n + 1) - n // 2) for n in order[::-1]]
    return best[np.ix_(*taps)] / np.outer(*(1 + (each > 0) for each in taps))
