"""Model files in and out, for reduce, transfer and filter design."""

from pathlib import Path
from typing import Any

import numpy as np

from imgreal.errors import naming
from imgreal.filtering.design import design_filter
from imgreal.filtering.reduction import reduce_model
from imgreal.filtering.specification import Specification
from imgreal.filtering.transfer import transfer_function
from imgreal.io.model_files import load_model
from imgreal.jobs.models.fitted_model import FittedModel
from imgreal.jobs.models.model_output import write_model
from imgreal.models.roesser import as_roesser
from imgreal.reports.panels import Map

Written = tuple[FittedModel, dict[str, Any]]


def _stability_line(report: dict[str, Any]) -> str:
    if report.get("q_stable"):
        return f"stable, with a certificate: ‖T⁻¹AT‖ = {report['certificate_norm']:.5f}"
    return "UNSTABLE" if not report["stable"] else "stable" + ", but no certificate was found" * ("q_stable" in report)


def _gain(response: np.ndarray) -> np.ndarray:
    return np.linalg.norm(response, 2, axis=(2, 3))


def reduce_file(
    path: Path,
    output: Path,
    order: tuple[int, ...],
    method: str,
    weights: tuple[Path | None, Path | None],
    **writing: bool,
) -> Written:
    def fit() -> FittedModel:
        model, (before, after) = load_model(path), (each and load_model(each) for each in weights)
        with naming(path):
            reduction = reduce_model(model, order, method, input_weight=before, output_weight=after)
        report, axes = reduction.to_dict(), (np.linspace(0, np.pi, 65), np.linspace(-np.pi, np.pi, 129))
        original, reduced = as_roesser(model).frequency_response(*axes), reduction.model.frequency_response(*axes)
        figures = [
            f"{name.replace('_', ' ')} {report[name]:.5g}"
            for name in ("error", "weighted_error", "error_bound")
            if report[name] is not None
        ]
        maps = {"Response": original, "Reduced response": reduced, "Error": original - reduced}
        summary = (
            f"{method} method, order {order[0]},{order[1]}; largest {', '.join(figures)}",
            _stability_line(report),
        )
        panels = tuple(Map(title, _gain(values), left=-1) for title, values in maps.items())
        return FittedModel(reduction.model, report, summary, "", reduction.spectra, panels, reduction.warnings)

    return write_model(fit, "reduce", (path, *weights), output, **writing)


def design_file(
    specification: Specification, output: Path, sources: tuple[Path, ...], options: dict[str, Any], **writing: bool
) -> Written:
    def fit() -> FittedModel:
        design = design_filter(specification, **options)
        report = design.report
        ripples = [
            f"{band} {report[f'{band}_ripple']:.4g}"
            for band in ("passband", "stopband")
            if report[f"{band}_ripple"] is not None
        ]
        summary = (
            "order {},{}".format(*report["order"]) + f", {report['sections']} parallel sections",
            f"ripple: {', '.join(ripples)}; gain for a constant image {round(report['dc_gain'], 4):g}",
            _stability_line(report),
        )
        panels = (Map("Response", design.response), Map("Error", design.error))
        return FittedModel(design.model, report, summary, "", design.spectra, panels, design.warnings)

    return write_model(fit, "filter design", sources, output, **writing)


def transfer_file(path: Path) -> dict[str, Any]:
    model = load_model(path)
    with naming(path):
        return {"input": path, "kind": model.kind, **vars(transfer_function(model))}
