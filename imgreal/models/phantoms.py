"""Test objects with known truth."""

import numpy as np

PLATEAU = 7200.0
BALLS_SHAPE = (30, 60, 60)
_BALLS = (((15, 22, 22), 10), ((15, 44, 22), 6), ((15, 22, 44), 6))  # centre (Z, Y, X) and radius, in voxels

CELLS_SHAPE = (24, 128, 128)
_CELL_SPACING = (32, 56, 56)
_OPTICAL_BLUR = (0.8, 0.9, 0.9)
_BACKGROUND = 0.03


def ball_phantom(shape: tuple[int, ...] = BALLS_SHAPE) -> np.ndarray:
    """Three smooth balls of brightness 7200 on zero, in float64, after Ober, Lai, Lin and Ward (2004).

    A ball of radius r has the Fourier transform 4π (sin kr − kr cos kr) / k³. The sum of the three is smoothed by a
    Gaussian of one voxel. Other shapes scale the centres along each axis and the radii by the smallest of those
    factors; a 2-D shape gives discs.
    """
    scales = np.divide(shape, BALLS_SHAPE[-len(shape) :])
    frequencies = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]
    waves = np.meshgrid(*(2 * np.pi * axis for axis in frequencies), indexing="ij", sparse=True)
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


def cell_phantom(shape: tuple[int, ...] = CELLS_SHAPE, seed: int = 0) -> np.ndarray:
    """Fluorescent cells in float32, brightest at 1: textured nuclei, dim cytoplasm, filaments and puncta.

    Sizes are fixed in voxels, so a larger field holds more cells. The shape is (Z, Y, X) or (Y, X).
    """
    from scipy.ndimage import gaussian_filter

    rng = np.random.default_rng(seed)
    field = np.zeros(shape if len(shape) == 3 else (1, *shape), np.float32)
    counts = np.maximum(np.round(np.divide(field.shape, _CELL_SPACING)), 1).astype(int)
    for place in np.ndindex(*counts):
        centre = (np.add(place, 0.5) + rng.uniform(-0.2, 0.2, 3)) * field.shape / counts
        _add_cell(field, centre, rng)
    gaussian_filter(field, _OPTICAL_BLUR, mode="nearest", output=field)
    field += _BACKGROUND
    field /= field.max()
    return field.reshape(shape)


def _add_cell(field: np.ndarray, centre: np.ndarray, rng: np.random.Generator) -> None:
    from scipy.special import expit

    radii = rng.uniform((4, 8, 11), (6, 11, 15))
    reach = np.array([2.2, 3.0, 3.0]) * (radii[0], radii[2], radii[2])
    box = tuple(slice(max(int(at - far), 0), int(at + far) + 1) for at, far in zip(centre, reach, strict=True))
    view = field[box]
    corner = np.array([part.start for part in box])
    z, y, x = np.ix_(*(np.arange(size) + 0.5 + at for size, at in zip(view.shape, corner - centre, strict=True)))
    turn = rng.uniform(0, np.pi)
    along, across = np.cos(turn) * x + np.sin(turn) * y, np.cos(turn) * y - np.sin(turn) * x
    distance = np.sqrt((z / radii[0]) ** 2 + (across / radii[1]) ** 2 + (along / radii[2]) ** 2, dtype=np.float32)

    outline = _texture(view.shape, 5, rng)
    nucleus = expit(20 * (1 + 0.03 * outline - distance))
    chromatin = np.exp(0.22 * _texture(view.shape, 1.3, rng)) * (
        1 - 0.7 * expit(6 * (_texture(view.shape, 3, rng) - 1.3))
    )
    view += rng.uniform(0.35, 0.55) * nucleus * chromatin
    view += 0.08 * expit(8 * (2 + 0.15 * outline - distance)) * (1 - nucleus)

    # Thin objects are spread over the blur, in two dimensions or three; these make them bright again after it.
    line, point = (2.5, 6.0) if len(field) == 1 else (5.0, 12.0)
    depth = np.array([0.0 if len(field) == 1 else 0.3, 1, 1])
    for _ in range(4 if len(field) == 1 else 7):
        heading = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(rng.normal(0, 0.005), 0.02, rng.integers(60, 160)))
        steps = np.stack([np.full_like(heading, rng.normal(0, 0.6)), np.sin(heading), np.cos(heading)], 1) * depth
        path = centre + steps[0] * radii[2] + 0.5 * np.cumsum(steps, axis=0)
        _add_points(field, path, np.full(len(path), 0.5 * line * rng.uniform(0.2, 0.4)))
    bearing, distances = rng.uniform(0, 2 * np.pi, 10), rng.uniform(1.15, 2.2, (10, 1)) * radii[2]
    offsets = np.stack([rng.normal(0, 0.6, 10), np.sin(bearing), np.cos(bearing)], 1) * depth * distances
    _add_points(field, centre + offsets, point * rng.uniform(0.35, 1.0, 10))


def _texture(shape: tuple[int, ...], grain: float, rng: np.random.Generator) -> np.ndarray:
    """A smooth random field of variance 1: Gaussian bumps ``grain`` wide, and half that along Z, on a coarse grid."""
    bumps = []
    for size, width in zip(shape, (grain / 2, grain, grain), strict=True):
        matrix = np.exp(-0.5 * np.subtract.outer(np.arange(size) / width, np.arange(-2, size / width + 2)) ** 2)
        bumps.append((matrix / np.linalg.norm(matrix, axis=1, keepdims=True)).astype(np.float32))
    heights = rng.standard_normal([matrix.shape[1] for matrix in bumps], np.float32)
    return np.tensordot(bumps[0], bumps[1] @ heights @ bumps[2].T, 1)


def _add_points(field: np.ndarray, points: np.ndarray, weights: np.ndarray) -> None:
    """Share each weight among the eight voxels around its point; voxel i is centred on i + ½."""
    points = points - 0.5
    if len(field) == 1:
        points[:, 0] = 0
    for step in np.ndindex(2, 2, 2):
        voxels = np.floor(points).astype(int) + step
        inside = ((voxels >= 0) & (voxels < field.shape)).all(axis=1)
        shares = np.prod(1 - np.abs(points - voxels), axis=1)
        np.add.at(field, tuple(voxels[inside].T), (weights * shares)[inside])
