"""Models from impulse responses, after Miller and de Callafon, "Identification of linear, discrete-time filters
via realization"."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from imgreal.errors import ImgrealError, ParameterError
from imgreal.linalg.hankel import BlockHankel
from imgreal.linalg.order import hankel_spectrum, relative_precision
from imgreal.linalg.rank import Spectrum, numerical_rank
from imgreal.linalg.svd import Matrix
from imgreal.models.lti import LTI
from imgreal.realization.kung import padded_realization
from imgreal.realization.output_error import ResponseFit, descend
from imgreal.realization.result import NO_SIGNAL, Realization, assessed, checked
from imgreal.realization.subspace import decompose


def _terms(response: Matrix) -> Matrix:
    if response.ndim > 3 or len(response) < 4:
        raise ImgrealError(f"an impulse response has 4 or more samples and at most 3 axes, not shape {response.shape}")
    return response.reshape((*response.shape, 1, 1)[:3])


def _active_length(terms: Matrix) -> int:
    """Twice the time that the response takes to sink into white noise or round-off. What follows only hides it."""
    flat = terms.reshape(len(terms), -1) / np.abs(terms).max()
    energy, tail = np.sum(flat**2, axis=1), flat[-len(flat) // 4 :]
    white = len(tail) >= 20 and all(
        abs(np.vdot(tail[lag:], tail[:-lag])) < 0.35 * np.vdot(tail, tail) for lag in range(1, 5)
    )
    level = max(2 * energy[-len(tail) :].mean() * white, 1e-34)
    end = int(np.cumsum(energy[::-1] - level)[::-1].argmin())  # the tail that falls furthest short of the level
    return len(terms) if energy[end:].mean() > level or not end else max(2 * end, 60)


def _kung(terms: Matrix, order: int | None, window: int | None) -> tuple[Matrix, Matrix, Matrix, Spectrum, int]:
    """With H = U Σ Vᵀ and H̄ shifted by one sample: A = Σ^-½ Uᵀ H̄ V Σ^-½, and B and C from Σ^½ Vᵀ and U Σ^½."""
    if window is None:
        terms = terms[: max(_active_length(terms), 4 * (order or 0))]
    length, outputs, inputs = terms.shape
    rows = window or min(max(round(length * inputs / (inputs + outputs)), 1), length - 1)
    if not 0 < rows < length:
        raise ParameterError(f"a window of {rows} is impossible with {length + 1} samples; give 1 to {length - 1}")
    hankel = BlockHankel(terms, rows, length - rows)
    if order and order > min(hankel.shape):
        raise ParameterError(
            f"order {order} is impossible: the samples and the window allow {min(hankel.shape)}; lower it"
        )
    svd, spectrum = decompose(hankel, order, relative_precision(terms))
    if order is None and spectrum.kept < min(hankel.shape) < 60:
        # The largest matrix has one more column, and only it can show the drop after a short response's last state.
        wider = np.linalg.svd(BlockHankel(terms, rows, length - rows + 1).dense(), compute_uv=False)
        spectrum = hankel_spectrum(wider, len(wider), relative_precision(terms))
    svd = svd.truncated(min(spectrum.kept or 1, numerical_rank(svd.values)))
    root, shifted = np.sqrt(svd.values), BlockHankel(terms[1:], rows, length - rows)
    product = shifted.dense() @ svd.Vt.T if rows * outputs < 300 else shifted.times(svd.Vt.T)
    A = svd.U.T @ product / root / root[:, None]
    return A, root[:, None] * svd.Vt[:, :inputs], svd.U[:outputs] * root, spectrum, rows


def realize_impulse(
    response: ArrayLike,
    *,
    order: int | None = None,
    window: int | None = None,
    padded: bool = False,
    refine: bool = True,
) -> Realization:
    """The Ho-Kalman/Kung model of an impulse response D, CB, CAB, … of shape (samples[, outputs[, inputs]]).

    ``window`` is the number of block rows of the Hankel matrix. ``refine`` then minimises the output error.
    ``padded`` takes the response to be zero after its end, which makes the model stable; it is not refined.
    """
    data = checked(response, "the impulse response", order)
    terms = _terms(data)
    checked(terms[1:], "the impulse response after its first sample")
    A, B, C, spectrum, rows = _kung(terms[1:], None if padded else order, window)
    warnings = [] if spectrum.kept or order else [NO_SIGNAL]
    if padded:
        factor, values = padded_realization(terms[1:], order or max(len(A), 1))
        A, B, C, rows = factor.A, factor.B, factor.C, len(terms) - 1
        spectrum = Spectrum("zero-padded Hankel matrix", values, None, len(A))
    if not len(A):
        raise ImgrealError(
            "the response begins too late for the Hankel matrix to hold it; record more, or use --padded"
        )
    if order and len(A) < order:
        warnings.append(f"the data has only order {len(A)}, which is used")
    model = LTI(A, B, C, terms[0], shape=data.shape)
    if refine and not padded and model.B.size + model.C.size < 1000:
        model = descend(ResponseFit(terms[1:]), model, dynamics=True)[0]
    with np.errstate(over="ignore", invalid="ignore"):
        fitted = model.impulse_response(len(data)).reshape(data.shape)
    return assessed(model, replace(spectrum, kept=len(A)), (rows,), fitted, data, warnings)


def kronecker_transfer(response: ArrayLike, order: int) -> tuple[Matrix, Matrix]:
    """Numerator (outputs, inputs, order + 1) and common denominator (order + 1), in powers of z⁻¹.

    By Kronecker's theorem every term after the first ``order + 1`` is one fixed combination of the ``order`` before
    it. The weights give the denominator, and its convolution with the response the numerator. Noise biases the
    result, so pass a model's response.
    """
    terms = _terms(checked(response, "the impulse response", order))
    if len(terms) <= 2 * order:
        raise ParameterError(f"order {order} needs {2 * order + 1} samples and there are {len(terms)}; lower it")
    runs = np.lib.stride_tricks.sliding_window_view(terms[1:], order + 1, axis=0).reshape(-1, order + 1)
    denominator = np.r_[1, np.linalg.lstsq(runs[:, -2::-1], -runs[:, -1], rcond=1e-15)[0]]
    numerator = [np.tensordot(denominator[: power + 1], terms[power::-1], 1) for power in range(order + 1)]
    return np.stack(numerator, axis=-1), denominator
