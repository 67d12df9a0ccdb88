"""The scalar PSF of Gibson and Lanni, for widefield and confocal microscopes. Lengths are in µm.

The field at a distance r from the axis, with the focus at f, of a point at depth d is

    U(r, f) = ∫ J₀(k s r) exp(i k (d √(n_sample² − s²) − f √(n_immersion² − s²))) s ds,   0 ≤ s ≤ NA.

It depends on r alone, so a stack is one matrix product for its radial profiles and one more for its pixels.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from imgreal.errors import ImgrealError
from imgreal.optics.microscope import Microscope
from imgreal.optics.widths import half_width

# A PSF ends along Z where its axis is this much dimmer than its focus. See "Extent" in docs/psf.md.
_FAINTEST = 1e-3
_FURTHEST = 21  # Nyquist steps, as an ideal PSF has; an aberrated one has a faint streak far beyond
_DEPTH_SHARE, _DEEPEST = 2 / 3, 1.7  # a widefield PSF goes on to that share of a deep stack, up to so many times as far
_LIGHT_KEPT = {"widefield": 0.8, "confocal": 0.995}  # by the cut across; the rest is the cone's faint, wide rim
_STEPS_PER_AIRY_RADIUS = 24  # linear interpolation between them errs by 0.2% of the peak
_PLANE_RINGS = 4.31  # Airy radii that a single plane reaches: five dark rings
_MOST_VOXELS = 2e8


@dataclass(frozen=True, eq=False)
class Diffraction:
    """``kernel`` is not normalised. ``fwhm`` is that of the optics, along Z and across, whatever the voxels."""

    kernel: np.ndarray
    fwhm: tuple[float, float]


def _intensity(scope: Microscope, nanometres: float, foci: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """|U|², shape (foci, radii)."""
    wavenumber, index, depth = 2000 * np.pi / nanometres, scope.immersion_index, abs(scope.depth_um)
    # Over the ray's angle in the immersion the phase turns at a bounded rate, even at the rim of the pupil.
    widest = math.asin(scope.numerical_aperture / index)
    lever = abs(foci - depth).max() + radii.max() + 4 * depth * abs(index - scope.sample_index)
    panels = 4 + math.ceil(wavenumber * index * widest * lever / 8)  # 8 radians to each Gauss rule of 8 points
    nodes, weights = np.polynomial.legendre.leggauss(8)
    angles = ((np.arange(panels)[:, None] + (nodes + 1) / 2) * widest / panels).ravel()
    across, along = index * np.sin(angles), index * np.cos(angles)
    path = depth * np.sqrt(scope.sample_index**2 - across**2 + 0j) - foci[:, None] * along
    pupil = np.exp(1j * wavenumber * path) * (np.tile(weights, panels) * across * along / panels)
    rings = special.j0(wavenumber * np.outer(across, radii))
    return (np.ascontiguousarray(pupil.real) @ rings) ** 2 + (np.ascontiguousarray(pupil.imag) @ rings) ** 2


def _averaging(distances: np.ndarray, weights: np.ndarray | float, step: float) -> sparse.csr_array:
    """The matrix that takes a profile, sampled every ``step``, to its weighted sum over each row of distances."""
    below, part = np.divmod(distances / step, 1)
    rows = np.repeat(np.arange(len(distances)), distances.shape[1])
    columns = below.astype(int).ravel()
    values = np.concatenate([((1 - part) * weights).ravel(), (part * weights).ravel()])
    return sparse.csr_array((values, (np.tile(rows, 2), np.concatenate([columns, columns + 1]))))


def _through_pinhole(scope: Microscope, foci: np.ndarray, radii: np.ndarray, step: float) -> np.ndarray:
    """The emitted light, averaged over the pinhole's image."""
    airy_units = scope.pinhole_airy or 0.0
    count = 6 + math.ceil(4 * airy_units)
    nodes, weights = np.polynomial.legendre.leggauss(count)
    rings = (nodes + 1) / 2
    turns = np.exp(1j * np.pi * (np.arange(2 * count) + 0.5) / (2 * count))
    points = airy_units * scope.airy_radius * np.outer(rings, turns).ravel()
    disc = _averaging(abs(radii[:, None] - points), np.repeat(weights * rings, len(turns)), step)
    return (disc @ _intensity(scope, scope.emission_nm, foci, step * np.arange(disc.shape[1])).T).T


def _profiles(scope: Microscope, foci: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Radii out to ``reach``, and the PSF at them for each focus."""
    step = scope.airy_radius / _STEPS_PER_AIRY_RADIUS
    radii = step * np.arange(math.ceil(reach / step) + 1)
    if scope.excitation_nm is None:
        return radii, _intensity(scope, scope.emission_nm, foci, radii)
    return radii, _intensity(scope, scope.excitation_nm, foci, radii) * _through_pinhole(scope, foci, radii, step)


def _along_axis(scope: Microscope) -> tuple[float, float, float]:
    """The best focus, how far from it the PSF reaches, and its FWHM along Z."""
    unit, depth = scope.nyquist["Z"], abs(scope.depth_um)
    paraxial = depth * scope.immersion_index / scope.sample_index
    # The rays of the rim focus further from the paraxial ones, the more the indices differ.
    span = 40 * unit + 4 * abs(paraxial - depth)
    foci = paraxial + unit / 8 * np.arange(-math.ceil(8 * span / unit), math.ceil(8 * span / unit) + 1)
    axis = _profiles(scope, foci, 0)[1][:, 0]
    best = int(axis.argmax())
    reach = abs(foci[axis >= _FAINTEST * axis[best]] - foci[best]).max()
    reach = min(reach, _FURTHEST * unit + abs(paraxial - depth))
    return foci[best], reach, unit / 8 * half_width(axis, best)


def _within_voxel(side: float, finest: float) -> tuple[np.ndarray, np.ndarray]:
    """A Gauss rule over one side of a voxel, for detail that ``finest`` just samples."""
    nodes, weights = np.polynomial.legendre.leggauss(min(2 + math.ceil(1.5 * side / finest), 48))
    return side * nodes / 2, weights / 2


def _on_pixels(profiles: np.ndarray, scope: Microscope, pixel: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Each radial profile, integrated over the pixels out to ``radii`` along Y and X; 0 beyond its end."""
    (y, y_weights), (x, x_weights) = (_within_voxel(side, scope.nyquist["X"]) for side in pixel)
    rows, columns = (side * np.arange(radius + 1)[:, None] for side, radius in zip(pixel, radii, strict=True))
    distances = np.hypot((rows + y)[:, None, :, None], (columns + x)[None, :, None, :]).reshape(-1, y.size * x.size)
    pixels = _averaging(distances, np.outer(y_weights, x_weights).ravel(), scope.airy_radius / _STEPS_PER_AIRY_RADIUS)
    shared = min(pixels.shape[1], profiles.shape[1])
    quadrant = (pixels[:, :shared] @ profiles[:, :shared].T).T.reshape(-1, len(rows), len(columns))
    return np.pad(quadrant, ((0, 0), (radii[0], 0), (radii[1], 0)), mode="reflect")


def _stack_profiles(scope: Microscope, focus: float, step: float, planes: int, reach: float) -> np.ndarray:
    """The profiles of ``planes`` on each side of the focus, each averaged over its z step and cut where faint."""
    within, weights = _within_voxel(step, scope.nyquist["Z"])
    foci = focus + step * np.arange(-planes, planes + 1)[:, None] + within
    radii, fine = _profiles(scope, foci.ravel(), reach)
    profiles = weights @ fine.reshape(*foci.shape, -1)
    enclosed = np.cumsum(profiles.sum(0) * radii)
    kept = np.searchsorted(enclosed, _LIGHT_KEPT[scope.modality] * enclosed[-1])
    profiles = profiles[:, : max(int(kept), 2 * _STEPS_PER_AIRY_RADIUS) + 1]
    return profiles[::-1] if scope.depth_um < 0 else profiles


def diffraction_psf(scope: Microscope, voxel: np.ndarray, shape: tuple[int, ...] | None = None) -> Diffraction:
    """The PSF on voxels with two or three sides, reaching no further than an image of ``shape`` can use.

    With two sides it is the focal plane.
    """
    focus, reach_z, fwhm_z = _along_axis(scope)
    radii, profiles = _profiles(scope, np.array([focus]), _PLANE_RINGS * scope.airy_radius)
    fwhm_across = radii[1] * half_width(np.concatenate([profiles[0, :0:-1], profiles[0]]), len(radii) - 1)
    most = np.full(2, np.inf) if shape is None else np.maximum((np.array(shape[-2:]) - 1) // 2, 1)
    planes = 0
    if len(voxel) == 3:
        if shape is not None and scope.modality == "widefield":
            reach_z = float(np.clip(_DEPTH_SHARE * shape[0] * voxel[0], reach_z, _DEEPEST * reach_z))
        planes = math.ceil(reach_z / voxel[0] if shape is None else min(reach_z / voxel[0], shape[0] - 1))
        slope = math.tan(math.asin(min(scope.numerical_aperture / scope.immersion_index, 0.95)))
        cone = min((planes + 0.5) * voxel[0], reach_z) * slope + radii[-1]
        reach = min(cone, float(np.hypot(*(most + 1) * voxel[1:])))
        _check_size(planes, np.minimum(reach / voxel[1:], most))
        profiles = _stack_profiles(scope, focus, voxel[0], planes, reach)
    sides = np.minimum(np.ceil(profiles.shape[1] * radii[1] / voxel[-2:] - 0.5), most).astype(int)
    _check_size(planes, sides)
    kernel = _on_pixels(profiles, scope, voxel[-2:], sides)
    return Diffraction(kernel if len(voxel) == 3 else kernel[0], (fwhm_z, fwhm_across))


def _check_size(planes: int, radii: np.ndarray) -> None:
    pixels = np.prod(2.0 * radii + 1)
    if max(2 * planes + 1, 32) * pixels > _MOST_VOXELS or planes > 2000:
        raise ImgrealError("the PSF would span thousands of these voxels; check that the voxel size is in µm")
