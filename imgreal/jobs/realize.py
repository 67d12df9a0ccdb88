"""A file of data in; a model and its report, or its singular values, out."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from imgreal.errors import ImgrealError
from imgreal.io.atomic import check_output
from imgreal.io.model_files import check_model_output, save_model
from imgreal.io.read import read_image, require_finite
from imgreal.jobs.fitted_model import (
    FittedModel,
    check_spectra_output,
    full_report,
    report_paths,
    write_reports,
    write_spectra,
)
from imgreal.jobs.realize_separable import fit_separable


def _fit(path: Path, kind: str, options: dict[str, Any], for_file: bool) -> FittedModel:
    fit: Callable[[], FittedModel]
    image = read_image(path, **{name: options.pop(name) for name in ("axes", "series", "stack")})
    require_finite(image.data, path)
    notes = image.notes

    def fit() -> FittedModel:
        return fit_separable(image.data, image.axes, image.voxel_size, for_file=for_file, **options)

    try:
        fitted = fit()
    except ImgrealError as error:
        raise type(error)(f"{path}: {error}") from error
    return replace(fitted, summary=(*(f"note: {note}" for note in notes), *fitted.summary))


def realize_file(
    path: Path, output: Path, kind: str, options: dict[str, Any], *, overwrite: bool, report: bool
) -> tuple[FittedModel, dict[str, Any]]:
    start = time.perf_counter()
    check_model_output(output, overwrite=overwrite, inputs=(path,))
    for target in report_paths(output) if report else ():
        check_output(target, overwrite=overwrite, inputs=[path])
    fitted = _fit(path, kind, options, for_file=True)
    save_model(output, fitted.model, overwrite=overwrite)
    record = full_report(fitted, input=path, output=output, timings={"total": round(time.perf_counter() - start, 3)})
    if report:
        write_reports(output, fitted, record, f"imgreal realize: {path.name}")
    return fitted, record


def inspect_file(
    path: Path, output: Path, kind: str, options: dict[str, Any], *, overwrite: bool
) -> tuple[FittedModel, dict[str, Any]]:
    check_spectra_output(output)
    check_output(output, overwrite=overwrite, inputs=[path])
    fitted = _fit(path, kind, options, for_file=False)
    write_spectra(output, fitted.spectra, f"imgreal inspect-svd: {path.name}")
    return fitted, full_report(fitted, input=path, output=output)
