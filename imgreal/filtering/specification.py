"""What a filter should do. Frequencies are fractions of the Nyquist frequency."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from imgreal.errors import ImgrealError, ParameterError
from imgreal.linalg.svd import Matrix
from imgreal.models.fir import FIR


@dataclass(frozen=True)
class Specification:
    """``sample(vertical, horizontal)`` gives the ideal response on that grid, and each point's band.

    Band 0 is a passband, 1 a stopband and −1 a transition, which is left free. ``even`` says that the response is
    real, and the same in all four quadrants.
    """

    sample: Callable[[Matrix, Matrix], tuple[np.ndarray, np.ndarray]]
    even: bool = True


def _banded(position: Callable[[Matrix, Matrix], Matrix], edges: Sequence[float], passes_first: bool) -> Specification:
    """Bands that alternate as ``position`` crosses each pair of edges."""

    def sample(vertical: Matrix, horizontal: Matrix) -> tuple[np.ndarray, np.ndarray]:
        place = position(abs(vertical)[:, None], abs(horizontal))
        pairs = np.reshape(edges, (-1, 2))
        passing = np.searchsorted(pairs.mean(1), place) % 2 != passes_first
        between = np.any([(low + 1e-9 < place) & (place < high - 1e-9) for low, high in pairs], axis=0)
        return 1.0 * passing, np.where(between, -1, 1 - passing)

    return Specification(sample)


def band_specification(
    kind: str, passband: Sequence[float] | None = None, stopband: Sequence[float] | None = None, slope: float = 0.6
) -> Specification:
    """Circular bands by their edges; or a fan, whose edges e are the lines f_Y = slope · f_X + e."""
    patterns = {
        "lowpass": "ps",
        "highpass": "sp",
        "bandpass": "spps",
        "bandstop": "pssp",
        "fan-pass": "ps",
        "fan-stop": "sp",
    }
    if kind not in patterns:
        raise ParameterError(f"the type is {kind!r}; choose from {', '.join(patterns)}")
    pattern, fan = patterns[kind], kind.startswith("fan")
    if fan and passband is None and stopband is None:
        passband, stopband = ((-0.02,), (0.11,)) if pattern == "ps" else ((0.11,), (-0.02,))
    given = {"p": sorted(passband or ()), "s": sorted(stopband or ())}
    if any(len(edges) != len(pattern) // 2 for edges in given.values()):
        raise ParameterError(
            f"{kind} needs --passband and --stopband, each with {'two edges' if len(pattern) > 2 else 'one edge'}"
        )
    edges = [given[letter].pop(0) for letter in pattern]
    if not (np.diff(edges) > 0).all() or not (
        -slope < edges[0] and edges[-1] < 1 if fan else edges[0] >= 0 and edges[-1] <= 1
    ):
        order = " < ".join("passband" if letter == "p" else "stopband" for letter in pattern)
        found = ", ".join(f"{edge:g}" for edge in edges)
        raise ParameterError(f"the edges of {kind} must run {order}, up to 1 (Nyquist); they are {found}")
    return _banded((lambda y, x: y - slope * x) if fan else np.hypot, edges, pattern[0] == "p")


def custom_specification(response: ArrayLike) -> Specification:
    """A real response, sampled evenly from 0 to Nyquist along Y (rows) and X, and interpolated linearly."""
    values = np.asarray(response)
    if values.ndim != 2 or min(values.shape) < 2 or values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise ImgrealError("the response must be a finite real matrix of at least 2×2 samples from 0 to Nyquist")

    def sample(vertical: Matrix, horizontal: Matrix) -> tuple[np.ndarray, np.ndarray]:
        down, across = (
            np.maximum(1 - abs(abs(f)[:, None] * (n - 1) - np.arange(n)), 0)
            for f, n in zip((vertical, horizontal), values.shape, strict=True)
        )
        return down @ values @ across.T, np.zeros((len(down), len(across)), int)

    return Specification(sample)


def restore_specification(kernel: Matrix, lambda_: float = 0.2) -> Specification:
    """The regularised inverse H̄ / (|H|² + λ² |∇|²) of a centred PSF."""

    def sample(vertical: Matrix, horizontal: Matrix) -> tuple[np.ndarray, np.ndarray]:
        blur = centred_response(kernel, (len(kernel) // 2, kernel.shape[1] // 2), vertical, horizontal)
        gradient = np.add.outer(2 - 2 * np.cos(np.pi * vertical), 2 - 2 * np.cos(np.pi * horizontal))
        return blur.conj() / (abs(blur) ** 2 + lambda_**2 * gradient), np.zeros(blur.shape, int)

    return Specification(sample, all(np.allclose(kernel, np.flip(kernel, axis), atol=1e-9) for axis in (0, 1)))


def centred_response(kernel: Matrix, delay: Sequence[int], vertical: Matrix, horizontal: Matrix) -> np.ndarray:
    """A kernel's frequency response with its delay taken out."""
    advance = np.exp(1j * np.pi * np.add.outer(delay[0] * vertical, delay[1] * horizontal))
    return FIR(kernel).frequency_response(np.pi * vertical, np.pi * horizontal)[..., 0, 0] * advance
