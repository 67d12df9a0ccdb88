"""A model file in, what it generates out."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from imgreal.errors import ImgrealError, ParameterError, naming
from imgreal.io.disk.atomic import check_output
from imgreal.io.disk.names import WRITE_ENDINGS, split_name
from imgreal.io.image import Image
from imgreal.io.model_files import load_model
from imgreal.io.tables import write_table
from imgreal.io.write import check_image_output, write_image
from imgreal.jobs.models.measurement import chosen, read_columns
from imgreal.jobs.models.timing import even_interval
from imgreal.machine import require_memory
from imgreal.models.lti import LTI

_GRID_KINDS = ("separable", "commuting", "descriptor")
_SAME_STEP = 0.01  # relative; allows for a clock's jitter and rounding


def _check_step(model: LTI, interval: float | None) -> None:
    if model.interval and interval and abs(interval / model.interval - 1) > _SAME_STEP:
        made_for, given = (
            f"{step:.4g} s" if step >= 0.1 else f"{1000 * step:.4g} ms" for step in (model.interval, interval)
        )
        raise ImgrealError(
            f"the model was made for steps of {made_for}, and this input has steps of {given}; "
            "resample it, or give --spacing if its times are wrong"
        )


def _drive(model: LTI, path: Path, inputs: str | None, decimal: str | None, spacing: float | None) -> np.ndarray:
    """The columns that are named, or else those that the model was fitted to, or else all."""
    table, wanted = read_columns(path, decimal), model.B.shape[1]
    names = [column.name for column in table.columns]
    if inputs:
        numbers = table.find(inputs)
    elif model.input_names and set(model.input_names) <= set(names):
        numbers = tuple(map(names.index, model.input_names))
    else:
        numbers = (
            (names.index("u"),) if "u" in names and table.columns[names.index("u")].values.ndim > 1 else table.data
        )
    source = chosen(table, numbers)
    _check_step(model, spacing or even_interval(source))
    drive = source.values
    if drive[0].size != wanted:
        raise ImgrealError(
            f"the model takes {wanted} input(s) and there are {drive[0].size} columns; choose with --inputs"
        )
    if not np.isfinite(drive).all():
        raise ImgrealError(f"row {np.argwhere(~np.isfinite(drive))[0, 0] + 1} holds NaN or infinity; correct it")
    return drive


def _generated(model: Any, shape: tuple[int, ...] | None) -> np.ndarray:
    """A grid model's array, or any other model's impulse response."""
    dimensions = len(model.shape) if model.kind in _GRID_KINDS else 1 if model.kind == "lti" else 2
    if shape and (len(shape) != dimensions or min(shape) < 1):
        raise ParameterError(f"--shape takes {dimensions} positive length(s) for this model")
    if model.kind == "lti":
        return model.render(shape and shape[0])
    if model.kind in _GRID_KINDS:
        return replace(model, shape=shape or model.shape).render()
    shape = shape or (model.kernel.shape[:2] if model.kind == "fir" else (32, 32))
    require_memory(64 * shape[0] * shape[1], f"a response of shape {shape}", "make the shape smaller")
    response = model.impulse_response(shape)
    return response.reshape(shape) if response.size == shape[0] * shape[1] else response


def _image(model: Any, data: np.ndarray) -> Image[np.ndarray]:
    axes, voxel_size = getattr(model, "axes", ""), getattr(model, "voxel_size", {})
    if model.kind == "lti" or not 2 <= data.ndim <= 5:
        raise ParameterError(f"a response of shape {data.shape} is no image; write .npy or .csv")
    if model.kind not in _GRID_KINDS and data.ndim > 2:
        data, axes = data.reshape(*data.shape[:2], -1), "YXC"
    elif not axes and data.ndim > len(getattr(model, "shape", data.shape)) > 1:
        axes = "TZYX"[1 - data.ndim :] + "C"
    if axes.endswith("C"):
        data, axes = np.moveaxis(data, -1, -3), axes[:-3] + "CYX"
    return Image(data, axes, {axis: size for axis, size in voxel_size.items() if axis in "ZYX"})


def render_file(
    path: Path,
    output: Path,
    *,
    overwrite: bool = False,
    shape: tuple[int, ...] | None = None,
    dtype: str | None = None,
    drive: Path | None = None,
    inputs: str | None = None,
    decimal: str | None = None,
    spacing: float | None = None,
    command: str | None = None,
) -> dict[str, Any]:
    ending = split_name(output)[1]
    if ending not in (*WRITE_ENDINGS, ".csv"):
        raise ParameterError(
            f"{output}: the name does not give a format; end it in .csv, .npy, .tif, .ome.tif or .ome.zarr"
        )
    plain = ending in (".csv", ".npy")
    (check_output if plain else check_image_output)(output, overwrite=overwrite, inputs=(path, drive))
    if (shape and drive) or ((inputs or decimal or spacing) and not drive):
        raise ParameterError("--inputs, --decimal and --spacing go with --input, and --shape does not; leave one out")
    model = load_model(path)
    if drive and model.kind != "lti":
        raise ParameterError(f"{path}: a {model.kind} model takes no --input; leave it out")
    exact = model.exact if model.kind == "separable" else True
    with np.errstate(over="ignore", invalid="ignore"), naming(drive or path):
        data = model.simulate(_drive(model, drive, inputs, decimal, spacing)) if drive else _generated(model, shape)
        if model.kind == "lti" and (drive or not model.shape) and data.size == len(data):
            data = data.ravel()
        data = data.astype(dtype or ("float64" if plain or exact else "float32"), copy=False)
    with naming(path):
        if not np.isfinite(data).all():
            raise ImgrealError(f"the model is unstable, and its response overflows {data.dtype}; render fewer samples")
        if ending == ".csv" and data.ndim > 2 and model.kind != "lti":
            raise ParameterError(f"CSV cannot hold an array of shape {data.shape}; write .npy or an image")
        image = None if plain else _image(model, data)
    if image:
        write_image(output, image, overwrite=overwrite, command=command)
    else:
        if ending == ".csv" and model.kind == "lti" and not drive:
            data = np.moveaxis(data, model.time_axis, 0)
        names = getattr(model, "output_names", ())
        write_table(output, data, names if len(names) == data[0].size else ())
    return {"input": path, "output": output, "kind": model.kind, "shape": data.shape, "dtype": data.dtype.name}
