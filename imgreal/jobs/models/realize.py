"""A file of data in; a model and its report, or its singular values, out."""

import math
import shlex
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from imgreal.errors import ImgrealError, ParameterError, naming
from imgreal.io.disk.atomic import check_output
from imgreal.io.missing import require_finite
from imgreal.io.read import read_image
from imgreal.io.tables import SHEET_ENDINGS
from imgreal.jobs.models.fitted_model import FittedModel, full_report
from imgreal.jobs.models.realize_grids import fit_grid
from imgreal.jobs.models.realize_lti import fit_impulse, fit_input_output
from imgreal.jobs.models.realize_separable import fit_separable
from imgreal.jobs.models.writing import check_spectra_output, write_model, write_spectra

_FITS: dict[str, Callable[..., FittedModel]] = {
    "impulse": fit_impulse,
    "io": fit_input_output,
    "commuting": fit_grid,
    "descriptor": fit_grid,
}
_SWITCHES = {"refine": True, "vector": None, "plateau": None}  # their defaults; all others are off


def _typed(options: dict[str, Any]) -> list[str]:
    """The options that differ from their defaults, as they are typed."""
    words = []
    for name, value in options.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            if value != _SWITCHES.get(name, False):
                words.append(f"--{flag}" if value else f"--no-{flag}")
        elif value is not None and name != "order":
            words += [f"--{flag}", ",".join(map(str, value)) if isinstance(value, tuple) else str(value)]
    return words


def _fit_system(path: Path, kind: str, exact: bool, **options: Any) -> FittedModel:
    if exact and options["order"]:
        raise ParameterError("--exact drops nothing, so it cannot go with --order")
    fitted = _FITS[kind](path, **options)
    if exact and not fitted.exact:
        if kind != "impulse":
            raise ImgrealError(f"no {kind} model of low order gives this data exactly; leave out --exact")
        options |= {"padded": True, "plateau": None, "order": math.prod(fitted.model.shape)}
        fitted = fit_impulse(path, **options)
    return replace(
        fitted, options=shlex.join(["--model", kind, "--order", str(fitted.report["order"]), *_typed(options)])
    )


def _fit(path: Path, kind: str, options: dict[str, Any], for_file: bool) -> FittedModel:
    with naming(path):
        if kind != "separable":
            return _fit_system(path, kind, **options)
        if path.suffix.lower() in SHEET_ENDINGS:
            raise ImgrealError(
                "it is a table and no image; give --model impulse for curves, or --model io for a record"
            )
        image = read_image(path, **{name: options.pop(name) for name in ("axes", "series", "stack")})
        require_finite(image.data, path, image.axes)
        fitted = fit_separable(image.data, image.axes, image.voxel_size, for_file=for_file, **options)
    return replace(fitted, summary=(*(f"note: {note}" for note in image.notes), *fitted.summary))


def realize_file(
    path: Path, output: Path, kind: str, options: dict[str, Any], *, overwrite: bool, report: bool
) -> tuple[FittedModel, dict[str, Any]]:
    fit = partial(_fit, path, kind, options, for_file=True)
    return write_model(fit, "realize", (path,), output, overwrite=overwrite, report=report)


def inspect_file(
    path: Path, output: Path, kind: str, options: dict[str, Any], *, overwrite: bool
) -> tuple[FittedModel, dict[str, Any]]:
    check_spectra_output(output)
    check_output(output, overwrite=overwrite, inputs=[path])
    fitted = _fit(path, kind, options, for_file=False)
    write_spectra(output, fitted.spectra, f"imgreal inspect-svd: {path.name}")
    return fitted, full_report(fitted, input=path, output=output)
