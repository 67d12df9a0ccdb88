"""A 2-D model file in, a smaller one out."""

from pathlib import Path

import numpy as np

from imgreal.errors import naming
from imgreal.filtering.reduction import reduce_model
from imgreal.io.model_files import load_model
from imgreal.jobs.models.fitted_model import FittedModel, stability_line
from imgreal.jobs.models.writing import Written, write_model
from imgreal.models.roesser import Roesser, as_roesser
from imgreal.reports.panels import Map


def _response_maps(model: Roesser, reduced: Roesser) -> tuple[Map, ...]:
    axes = np.linspace(0, np.pi, 65), np.linspace(-np.pi, np.pi, 129)
    before, after = model.frequency_response(*axes), reduced.frequency_response(*axes)
    maps = {"Response": before, "Reduced response": after, "Error": before - after}
    return tuple(Map(title, np.linalg.norm(values, 2, axis=(2, 3)), left=-1) for title, values in maps.items())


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
        report = reduction.to_dict()
        figures = [
            f"{name.replace('_', ' ')} {report[name]:.5g}"
            for name in ("error", "weighted_error", "error_bound")
            if report[name] is not None
        ]
        summary = (
            f"{method} method, order {order[0]},{order[1]}; largest {', '.join(figures)}",
            f"the error is {100 * reduction.relative_error:.2g}% of the largest gain",
            stability_line(report),
        )
        panels = _response_maps(as_roesser(model), reduction.model)
        return FittedModel(reduction.model, report, summary, "", reduction.spectra, panels, reduction.warnings)

    return write_model(fit, "reduce", (path, *weights), output, **writing)
