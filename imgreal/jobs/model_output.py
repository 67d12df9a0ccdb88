"""Write a model and its reports, having refused a wrong name before the work."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from imgreal.io.atomic import check_output
from imgreal.io.model_files import check_model_output, save_model
from imgreal.jobs.fitted_model import FittedModel, full_report, report_paths, write_reports


def write_model(
    fit: Callable[[], FittedModel],
    command: str,
    inputs: tuple[Path | None, ...],
    output: Path,
    *,
    overwrite: bool,
    report: bool,
) -> tuple[FittedModel, dict[str, Any]]:
    """The model appears last, so that it never stands without its reports."""
    start = time.perf_counter()
    check_model_output(output, overwrite=overwrite, inputs=inputs)
    for target in report_paths(output) if report else ():
        check_output(target, overwrite=overwrite, inputs=inputs)
    fitted = fit()
    timings = {"total": round(time.perf_counter() - start, 3)}
    record = full_report(fitted, command=command, input=next(iter(inputs), None), output=output, timings=timings)
    if report:
        write_reports(output, fitted, record, f"imgreal {command}: {output.name}")
    save_model(output, fitted.model, overwrite=overwrite)
    return fitted, record
