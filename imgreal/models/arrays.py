"""Checked access to the arrays that a model is stored as."""

from collections.abc import Mapping
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from imgreal.errors import ImgrealError

Arrays = Mapping[str, NDArray[Any]]


class Model(Protocol):
    """What every kind of model offers to model files."""

    kind: ClassVar[str]

    def to_arrays(self) -> dict[str, NDArray[Any]]: ...

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self: ...


def real_array(arrays: Arrays, key: str) -> NDArray[np.float64]:
    """The entry ``key`` as finite real numbers."""
    if key not in arrays:
        raise ImgrealError(f"the model has no {key}; add it")
    values = np.asarray(arrays[key])
    if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise ImgrealError(f"{key} must hold finite real numbers only")
    return values.astype(float, copy=False)


def whole_numbers(arrays: Arrays, key: str) -> tuple[int, ...]:
    """The entry ``key`` as whole numbers from 0, however it is shaped."""
    values = real_array(arrays, key).ravel()
    if (values < 0).any() or (values % 1).any():
        raise ImgrealError(f"{key} must hold whole numbers, 0 or more")
    return tuple(int(value) for value in values)


def pixel_size(arrays: Arrays) -> tuple[float, float] | None:
    """The pixels that a 2-D filter was made for, in µm along Y and X, if it says."""
    if "pixel_size" not in arrays:
        return None
    sizes = real_array(arrays, "pixel_size").ravel()
    if len(sizes) not in (1, 2) or (sizes <= 0).any():
        raise ImgrealError("pixel_size must be one positive number, or two: along Y and X")
    return float(sizes[0]), float(sizes[-1])


def calibration_arrays(axes: str, voxel_size: Mapping[str, float]) -> dict[str, NDArray[Any]]:
    """``axes``, and ``voxel_size`` in µm along each of them; NaN where it is unknown."""
    if not axes:
        return {}
    return {"axes": np.array(axes), "voxel_size": np.array([voxel_size.get(axis, np.nan) for axis in axes])}


def calibration(arrays: Arrays, dimensions: int) -> tuple[str, dict[str, float]]:
    """The inverse of ``calibration_arrays``."""
    axes = "".join(map(str, np.ravel(arrays.get("axes", ""))))
    if not axes and "voxel_size" in arrays:
        axes = "TZYX"[-dimensions:]
    sizes = np.ravel(arrays.get("voxel_size", np.full(len(axes), np.nan)))
    if axes and not (len(axes) == len(sizes) == dimensions and sizes.dtype.kind in "iuf"):
        raise ImgrealError(f"axes and voxel_size must have one entry for each of the {dimensions} axes")
    return axes, {axis: float(size) for axis, size in zip(axes, sizes, strict=True) if size > 0}
