"""A filter's gain for a constant image, which is 1 if it keeps intensities and 0 if it is a highpass."""

from dataclasses import replace

import numpy as np

from imgreal.filtering.gramians import pseudo_gramian
from imgreal.linalg.rank import numerical_rank
from imgreal.linalg.svd import Matrix, full_svd
from imgreal.models.fir import FIR
from imgreal.models.roesser import Roesser


def _steady_state(model: Roesser) -> Matrix:
    return np.linalg.solve(np.eye(len(model.A)) - model.A, model.B)[:, 0]


def dc_gain(model: FIR | Roesser) -> float:
    """Of a filter with one input and one output."""
    if isinstance(model, FIR):
        return float(model.kernel.sum())
    return float(model.C[0] @ _steady_state(model) + model.D[0, 0])


def _kernel_with_gain(model: FIR, gain: float) -> FIR:
    """The change lies in the span of the kernel's own sections, so that it adds none."""
    svd = full_svd(model.kernel)
    svd = svd.truncated(numerical_rank(svd.values, 1e-11))
    change = np.outer(svd.U @ svd.U.sum(axis=0), svd.Vt.sum(axis=1) @ svd.Vt)
    if change.sum() < 1e-12:  # every section blocks a constant
        return model
    return replace(model, kernel=model.kernel + (gain - dc_gain(model)) * change / change.sum())


def with_dc_gain(model: FIR | Roesser, gain: float) -> FIR | Roesser:
    """The filter with this gain whose response differs least, in energy. Its poles stay where they are."""
    if isinstance(model, FIR):
        return _kernel_with_gain(model, gain)
    state = _steady_state(model)
    direction = np.linalg.lstsq(pseudo_gramian(model), state, rcond=1e-10)[0]
    step = (gain - dc_gain(model)) / (direction @ state + 1)
    return replace(model, C=model.C + step * direction, D=model.D + step)
