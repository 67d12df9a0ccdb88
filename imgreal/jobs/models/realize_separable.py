"""The separable model of an image file."""

from dataclasses import replace
from typing import Any

import numpy as np

from imgreal.errors import ParameterError
from imgreal.jobs.models.fitted_model import FittedModel
from imgreal.realization.any_model import noise_level
from imgreal.realization.separable import SeparableRealization, realize_separable
from imgreal.reports.panels import Picture

_MOST_STATES = 6000  # a file holds A as a dense matrix


def axis_number(letter: str | None, axes: str) -> int | None:
    if letter is not None and letter not in axes:
        raise ParameterError(f"the image has axes {axes or 'without names'}, so {letter} cannot be the middle axis")
    return None if letter is None else axes.index(letter)


def counts(realization: SeparableRealization) -> tuple[str, str]:
    """The ranks and the orders, as they are typed."""
    ranks, orders = (
        ",".join(str(max(n, 1)) for n in each) for each in (realization.model.ranks, realization.model.orders)
    )
    return ranks, orders


def fit_separable(
    data: np.ndarray,
    axes: str,
    voxel_size: Any,
    *,
    exact: bool,
    sigma: float | None,
    middle_axis: str | None,
    for_file: bool,
    **options: Any,
) -> FittedModel:
    if exact and (options["ranks"] or options["orders"] or sigma is not None):
        raise ParameterError("--exact drops nothing, so it cannot go with --ranks, --orders or --sigma")
    sigma = noise_level(data) if sigma is None and not exact else sigma
    middle = axis_number(middle_axis, axes)
    realization = realize_separable(
        data, sigma=sigma, middle_axis=middle, most_states=_MOST_STATES if for_file else np.inf, **options
    )
    model = replace(realization.model, axes=axes, voxel_size=voxel_size)
    image = model.render()
    misfit = float(np.sqrt(np.mean(np.square(image - data))))
    ranks, orders = counts(realization)
    given = f" --middle-axis {middle_axis}" if middle_axis else ""
    given += "" if options["background"] is None else f" --background {options['background']!r}"
    centre = tuple(length // 2 for length in data.shape[:-2])
    low, high = data[centre].min(), data[centre].max()
    return FittedModel(
        model,
        {
            "axes": axes,
            "shape": data.shape,
            "voxel_size": voxel_size,
            **realization.to_dict(),
            "sigma": sigma,
            "fit_rmse": misfit,
        },
        (
            f"ranks {ranks}, orders {orders}",
            f"RMSE against the data {misfit:.4g}" + (f", noise σ {sigma:.4g}" if sigma else ""),
        ),
        ("--exact" if exact else f"--ranks {ranks} --orders {orders}") + given,
        realization.spectra,
        (
            Picture("Data, middle plane", data[centre], (low, high)),
            Picture("Model, same scale", image[centre], (low, high)),
        ),
        realization.warnings,
    )
