"""A 2-D model file in, its transfer function out."""

from pathlib import Path
from typing import Any

import numpy as np

from imgreal.errors import naming
from imgreal.filtering.transfer import TransferFunction, transfer_function
from imgreal.io.model_files import load_model
from imgreal.models.fir import FIR
from imgreal.models.roesser import as_roesser

_TOLERANCE = 0.01  # of the largest gain


def _misfit(model: Any, function: TransferFunction) -> float:
    """How far the ratio of the polynomials lies from the model's response, as a share of its largest gain."""
    axes = np.linspace(1e-3, 3.1, 17), np.linspace(-3.1, 3.102, 33)  # beside any pole at 0 or Nyquist
    response = as_roesser(model).frequency_response(*axes)
    denominator = FIR(function.denominator).frequency_response(*axes)[..., 0, 0]
    errors = (
        FIR(function.numerator[pair]).frequency_response(*axes)[..., 0, 0] / denominator - response[(..., *pair)]
        for pair in np.ndindex(response.shape[2:])
    )
    return float(max(abs(error).max() for error in errors) / (abs(response).max() or 1))


def transfer_file(path: Path) -> dict[str, Any]:
    model = load_model(path)
    with naming(path):
        function = transfer_function(model)
    warnings = []
    if not isinstance(model, FIR) and (misfit := _misfit(model, function)) > _TOLERANCE:
        warnings.append(
            f"at this order even 17 digits miss the response by {misfit:.2g} of its peak; "
            "use the model's matrices, or reduce it first"
        )
    return {"input": path, "kind": model.kind, **vars(function), "warnings": warnings}
