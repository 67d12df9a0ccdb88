"""Point spread functions: odd-sized, centred kernels that sum to 1, to be convolved with the sharp image."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from imgreal.errors import ImgrealError, ParameterError
from imgreal.linalg.svd import Matrix

FORMS = {"gaussian": "SIGMA[,SIGMA_X]", "box": "H,W", "disk": "R", "motion": "LENGTH,ANGLE", "airy": "NA,NM"}
_LENGTH = re.compile(r"\s*([-+0-9.e]+)\s*(px|nm|[uµμ]m)?\s*", re.IGNORECASE)
_MOST_RADIUS = 500


@dataclass(frozen=True, eq=False)
class PSF:
    """``notes`` say what was done to make the ``kernel``."""

    kernel: Matrix
    notes: tuple[str, ...] = ()


def _pixel_size(voxel_size: Mapping[str, float], text: str) -> Matrix:
    if not {"Y", "X"} <= set(voxel_size):
        raise ImgrealError(f"the PSF {text} needs the pixel size, which the image lacks; give a gaussian in pixels")
    return np.array([voxel_size["Y"], voxel_size["X"]])


def _grid(radii: Matrix, text: str, fine: int = 1) -> list[Matrix]:
    """Y and X of each pixel's centre, shape (rows, 1, 1, 1) and (1, 1, columns, 1), or of ``fine`` points in each."""
    if np.max(radii) > _MOST_RADIUS:
        raise ParameterError(f"the PSF {text} reaches over {_MOST_RADIUS} pixels; check its size and unit")
    within = (np.arange(fine) + 0.5) / fine - 0.5
    y, x = (np.arange(-radius, radius + 1)[:, None] + within for radius in np.ceil(np.maximum(radii, 0)))
    return [y[:, :, None, None], x[None, None]]


def parse_form(text: str) -> tuple[str, list[tuple[float, str]]]:
    """The form's name, and each number with its unit."""
    name, _, rest = text.strip().partition(":")
    name = name.lower()
    if name not in FORMS:
        forms = ", ".join(f"{form}:{usage}" for form, usage in FORMS.items())
        raise ParameterError(f"the PSF {text} is no file and no known form; give a file or one of {forms}")
    try:
        parts = [_LENGTH.fullmatch(part) for part in rest.split(",")]
        numbers = [(float(part[1]), (part[2] or "").lower()) for part in parts if part]
    except ValueError:
        numbers = []
    counts = {"gaussian": (1, 2), "box": (1, 2), "disk": (1,)}.get(name, (2,))
    sizes = numbers[:1] if name == "motion" else numbers
    if (
        not len(numbers) == len(parts) in counts
        or any(n <= 0 for n, _ in sizes)
        or not all(math.isfinite(n) for n, _ in numbers)
    ):
        raise ParameterError(f"the PSF {text} is not {name}:{FORMS[name]}; give positive numbers, in pixels, um or nm")
    return name, numbers


def psf_from_form(text: str, voxel_size: Mapping[str, float] | None = None) -> PSF:
    """A PSF such as ``gaussian:2`` or ``disk:0.4um``. Angles are degrees, anticlockwise from X as displayed."""
    name, numbers = parse_form(text)

    def pixels(index: int) -> Matrix:
        value, unit = numbers[index]
        if unit in ("", "px"):
            return np.full(2, value)
        return value * (1e-3 if unit == "nm" else 1) / _pixel_size(voxel_size or {}, text)

    if name == "airy":
        from scipy.special import j1

        (aperture, _), (wavelength, unit) = numbers
        wavelength *= 1e-3 if unit in ("", "nm") else 1
        if aperture > 1.8 or not 0.1 <= wavelength <= 3:
            raise ParameterError(f"the PSF {text} is not airy:NA,NM; give the aperture, then the wavelength in nm")
        scale = 2 * np.pi * aperture / wavelength * _pixel_size(voxel_size or {}, text)
        y, x = _grid(16.5 / scale, text, 3)  # five dark rings
        phase = np.maximum(np.hypot(y * scale[0], x * scale[1]), 1e-9)
        kernel = (j1(phase) / phase) ** 2 * (phase < 16.5)
    elif name == "gaussian":
        size = np.array([pixels(0)[0], pixels(-1)[1]])
        y, x = _grid(4 * size, text)
        kernel = np.exp(-((y / size[0]) ** 2 + (x / size[1]) ** 2) / 2)
    elif name == "box":
        size = np.array([pixels(0)[0], pixels(-1)[1]])
        y, x = _grid((size - 1) / 2, text)
        kernel = np.clip(size[0] / 2 + 0.5 - abs(y), 0, 1) * np.clip(size[1] / 2 + 0.5 - abs(x), 0, 1)
    elif name == "disk":
        size = np.maximum(pixels(0), 0.25)
        y, x = _grid(size - 0.5, text, 7)
        kernel = 1.0 * (np.hypot(y / size[0], x / size[1]) <= 1)
    else:
        angle = math.radians(numbers[1][0])
        half = (np.maximum(pixels(0), 1) / 2 * (-math.sin(angle), math.cos(angle))).round(9)
        y, x = _grid(abs(half) - 0.5, text)
        kernel = np.zeros((len(y), 1, x.shape[2], 1))
        places = (
            np.round(np.outer((np.arange(8192) + 0.5) / 4096 - 1, half)).astype(int)
            + np.array([len(y), x.shape[2]]) // 2
        )
        np.add.at(kernel, (places[:, 0], 0, places[:, 1], 0), 1)
    kernel = kernel.sum((1, 3))
    return PSF(kernel / kernel.sum())


def _centred(image: Matrix, centre: Matrix) -> Matrix:
    """The smallest odd kernel around ``centre`` that holds the image's light."""
    from scipy import ndimage

    nearest = np.round(centre).astype(int)
    reach = abs(np.argwhere(image > 0) - centre).max(0)
    padded = np.pad(image, max(image.shape) + 2)
    if abs(centre - nearest).max() > 0.02:
        padded, reach = np.maximum(ndimage.shift(padded, nearest - centre, order=3), 0), np.ceil(reach)
    places = zip(nearest + max(image.shape) + 2, np.round(reach).astype(int), strict=True)
    return padded[tuple(slice(at - radius, at + radius + 1) for at, radius in places)]


def psf_from_image(values: ArrayLike, zoom: Sequence[float] = (1, 1)) -> PSF:
    """A kernel or a bead's image, or a stack of one. ``zoom`` is its pixel size over the image's, along Y and X."""
    from scipy import ndimage

    image, notes = np.array(values, float), []
    if image.ndim not in (2, 3) or not image.size:
        raise ImgrealError(f"the PSF has shape {image.shape}; give a plane or a stack of one bead")
    if not np.isfinite(image).all():
        raise ImgrealError("the PSF has NaN or infinite values; replace them")
    if image.ndim == 3:
        plane = int(ndimage.gaussian_filter(image, (0, 0.7, 0.7)).max((1, 2)).argmax())
        notes.append(f"used its focal plane, slice {plane + 1} of {len(image)}")
        image = image[plane]

    border = np.concatenate([image[0], image[-1], image[1:-1, 0], image[1:-1, -1]])
    level, noise = (
        float(np.median(border)),
        float(np.diff(border[: image.shape[1]]).std() / 2**0.5) if min(image.shape) > 2 else 0.0,
    )
    # A kernel's own tail falls towards its corners; a camera's offset is level, but for its noise.
    tail = (
        np.ptp(border) > 0
        and all(np.allclose(image, np.flip(image, axis), rtol=1e-3, atol=0) for axis in (0, 1))
        and border.min() < level / 2
    )
    measured = (
        min(image.shape) >= 7 and np.ptp(image) > 8 * noise and np.count_nonzero(border) > len(border) / 2 and not tail
    )
    if measured and image.max() - level > level - image.min():
        image -= level
        notes.append(f"took off a background of {level:.4g}")
        smooth = ndimage.gaussian_filter(image, 1, mode="constant")
        labels = ndimage.label(smooth > max(0.6 * noise, 1e-5 * smooth.max()))[0]
        bead = labels.flat[smooth.argmax()]
        if labels.max() > 1 or noise > 1e-4 * image.max():
            notes.append("kept only the light around the brightest spot")
        image *= (labels == bead) & (bead > 0)
    if image.sum() <= 0 or (
        min(image.shape) >= 7
        and np.ptp(image) <= 12 * noise > 0
        and len(np.unique(image)) > image.size / 4
        and not tail
    ):
        raise ImgrealError("the PSF is empty or shows no spot; give the image of a bead")
    if image.min() < 0:
        notes.append("set negative values to 0")
        image = np.maximum(image, 0)
    if not np.allclose(zoom, 1, rtol=0.01):
        notes.append(f"resampled it by {np.mean(zoom):.3g} to the image's pixel size")
        image = ndimage.gaussian_filter(np.pad(image, 2), np.sqrt(np.maximum(np.power(zoom, -2.0) - 1, 0) / 12))
        size = 2 * np.ceil(np.multiply(image.shape, zoom) / 2).astype(int) + 1
        corner = (np.array(image.shape) - 1) / 2 - (size - 1) / 2 / zoom
        image = np.maximum(ndimage.affine_transform(image, np.divide(1, zoom), corner, tuple(size)), 0)

    middle, centre = (np.array(image.shape) - 1) / 2, np.array(ndimage.center_of_mass(image))
    # An exact kernel that peaks at its middle pixel is meant as it is, however lopsided.
    placed = not measured and not (middle % 1).any() and image[tuple(middle.astype(int))] >= image.max()
    if not placed and abs(centre - middle).max() > 0.02:
        notes.append("centred it, by ({:.2f}, {:.2f}) pixels in Y and X".format(*(middle - centre)))
    image = _centred(image, middle if placed else centre)
    if not math.isclose(image.sum(), 1, rel_tol=1e-3):
        notes.append(f"divided it by its sum, {image.sum():.4g}")
    return PSF(image / image.sum(), tuple(notes))


def check_fits(kernel: Matrix, shape: tuple[int, ...]) -> None:
    if kernel.shape[0] > shape[-2] or kernel.shape[1] > shape[-1]:
        sizes = ["×".join(map(str, size[-2:])) for size in (kernel.shape, shape)]
        raise ImgrealError(f"the PSF ({sizes[0]}) is larger than the image ({sizes[1]}); check its size and unit")
