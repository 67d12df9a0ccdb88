"""Test objects with known truth."""

import numpy as np

PLATEAU = 7200.0
BALLS_SHAPE = (30, 60, 60)
_BALLS = (((15, 22, 22), 10), ((15, 44, 22), 6), ((15, 22, 44), 6))  # centre (Z, Y, X) and radius, in voxels


def ball_phantom(shape: tuple[int, ...] = BALLS_SHAPE) -> np.ndarray:
    """Three smooth balls of brightness 7200 on zero, in float64, after Ober, Lai, Lin and Ward (2004).

    A ball of radius r has the Fourier transform 4π (sin kr − kr cos kr) / k³. The sum of the three is smoothed by a
    Gaussian of one voxel. Other shapes scale the centres along each axis and the radii by the smallest of those
    factors; a 2-D shape gives the central section.
    """
    if len(shape) == 2:
        return _balls((BALLS_SHAPE[0], *shape), section=True)
    return _balls(shape, section=False)


def _balls(shape: tuple[int, ...], section: bool) -> np.ndarray:
    scales = np.divide(shape, BALLS_SHAPE)
    axes = [np.fft.fftfreq(shape[0]), np.fft.fftfreq(shape[1]), np.fft.rfftfreq(shape[2])]
    waves = np.meshgrid(*(2 * np.pi * axis for axis in axes), indexing="ij", sparse=True)
    if section:
        waves, scales, shape = [wave[0] for wave in waves[1:]], scales[1:], shape[1:]
    k = np.maximum(np.sqrt(sum(wave**2 for wave in waves)), 1e-30)
    spectrum = np.zeros(k.shape, complex)
    for centre, radius in _BALLS:
        term = _ball_transform(k, radius * scales.min()).astype(complex)
        for wave, at in zip(waves, scales * centre[-len(shape) :], strict=True):
            term *= np.exp(-1j * wave * at)
        spectrum += term
    return PLATEAU * np.fft.irfftn(spectrum * np.exp(-0.5 * k**2), shape, axes=range(len(shape)))


def _ball_transform(k: np.ndarray, radius: float) -> np.ndarray:
    from scipy.special import j1, spherical_jn

    if k.ndim == 2:
        return 2 * np.pi * radius * j1(k * radius) / k
    return 4 * np.pi * radius**2 * spherical_jn(1, k * radius) / k
