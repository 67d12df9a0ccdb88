"""The orthonormal cosine transform, without SciPy's, whose import would double the time of a small job."""

import numpy as np
from numpy.typing import NDArray


def cosine_basis(length: int) -> NDArray[np.float64]:
    """The DCT-II matrix: row k is the cosine with k half-periods."""
    basis = np.cos(np.pi / length * np.outer(np.arange(length), np.arange(length) + 0.5))
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


def _twiddles(length: int) -> NDArray[np.complex128]:
    index = np.arange(length)
    return np.exp(-0.5j * np.pi * index / length) * np.sqrt(np.where(index, 2, 1) / length)


def cosine_transform(values: NDArray[np.float64], axis: int) -> NDArray[np.float64]:
    """The DCT-II along an axis of any length."""
    length = values.shape[axis]
    spectrum = np.fft.rfft(np.moveaxis(values, axis, -1), 2 * length)[..., :length]
    return np.moveaxis((spectrum * _twiddles(length)).real, -1, axis)


def inverse_cosine_transform(values: NDArray[np.float64], axis: int) -> NDArray[np.float64]:
    length = values.shape[axis]
    waves = np.fft.fft(np.moveaxis(values, axis, -1) * _twiddles(length), 2 * length)
    return np.moveaxis(waves[..., :length].real, -1, axis)
