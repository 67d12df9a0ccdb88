"""Models from measured input and output: section 4 of Miller and de Callafon."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from imgreal.errors import ImgrealError, ParameterError
from imgreal.linalg.order import exact_order, relative_precision
from imgreal.linalg.rank import Spectrum, noise_edge, numerical_rank
from imgreal.linalg.svd import Matrix, full_svd
from imgreal.models.lti import LTI
from imgreal.realization.output_error import RecordFit, descend
from imgreal.realization.result import Realization, assessed, checked

_SHORT_RECORD = 10_000
_REMEDY = "drive every input with its own noise, random steps or sweep"


def _triangle(inputs: Matrix, outputs: Matrix, window: int) -> Matrix:
    """R of the QR decomposition of [1, future inputs, past inputs, future outputs], a slab of samples at a time."""
    from scipy.linalg.lapack import dgeqrt

    drives, answers = (np.lib.stride_tricks.sliding_window_view(each, window, axis=0).T for each in (inputs, outputs))
    parts = (drives[..., window:], drives[..., :-window], answers[..., window:])
    width = 1 + window * (2 * inputs.shape[1] + outputs.shape[1])
    triangle, step = np.zeros((width, width)), max(1024, 6 * width)
    for start in range(0, parts[0].shape[-1], step):
        slabs = [part[..., start : start + step].reshape(part.shape[0] * part.shape[1], -1) for part in parts]
        block = np.empty((width, width + slabs[0].shape[1]))
        block[:, :width], block[0, width:] = triangle.T, 1
        np.concatenate(slabs, out=block[1:, width:])
        triangle = np.triu(dgeqrt(min(16, width), block.T, overwrite_a=True)[0][:width])
    return triangle


def _excited_window(inputs: Matrix, outputs: Matrix, window: int, tolerance: float) -> tuple[int, Matrix]:
    """The longest window up to ``window`` over which the inputs' past and future are independent, and its R."""
    while window >= 2:
        triangle, size = _triangle(inputs, outputs, window), 1 + 2 * window * inputs.shape[1]
        rank = numerical_rank(np.linalg.svd(triangle[:size, :size], compute_uv=False), tolerance)
        if rank == size:
            return window, triangle
        window = min(window - 1, rank // (2 * inputs.shape[1]))
    raise ImgrealError(f"the input does not excite the system: it is constant, a sine, or a copy of another; {_REMEDY}")


def _observability(
    triangle: Matrix, future: int, samples: int, precision: float, order: int | None
) -> tuple[Matrix, Spectrum]:
    """The column space of Y Π Zᵀ: future outputs, without what future inputs explain, against past inputs.

    For noisy data the rows are whitened by what no input explains, so that noise of any colour has a flat spectrum.
    """
    size = 1 + 2 * future
    explained, rest = triangle[1 + future : size, size:].T, triangle[size:, size:].T
    svd, scale = full_svd(explained), float(np.linalg.norm(triangle[1:, size:], 2))
    exact = exact_order(np.r_[scale, svd.values], precision)
    if exact is not None:
        spectrum = Spectrum("projected outputs", svd.values, precision * scale, order or max(exact - 1, 0))
        return svd.U, spectrum
    noise = full_svd(rest)
    levels = np.maximum(noise.values, 10 * precision * scale) / math.sqrt(samples - size)
    svd = full_svd(noise.U.T @ explained / levels[:, None])
    # A Hankel matrix of noise reaches higher than one of free entries, and a short record underrates some levels.
    floor = 1.3 * noise_edge(explained.shape, 1) / (1 - math.sqrt(len(levels) / (samples - size)))
    spectrum = Spectrum("projected outputs over noise", svd.values, floor, order or int(np.sum(svd.values > floor)))
    return np.linalg.qr(noise.U * levels @ svd.U)[0], spectrum


def _bounded(A: Matrix, samples: int) -> Matrix:
    """Mirror into the unit circle the poles whose growth over the record no data could show."""
    poles, vectors = np.linalg.eig(A)
    wild = np.abs(poles) > math.exp(30 / samples)
    poles[wild] = 1 / poles[wild].conj()
    return (vectors * poles @ np.linalg.pinv(vectors)).real if wild.any() else A


def _start(fit: RecordFit, A: Matrix, C: Matrix) -> tuple[LTI, Matrix]:
    """B, D and x0 by least squares, and an offset if the outputs clearly have one."""
    inputs = fit.inputs.shape[1]
    blank = LTI(A, np.zeros((len(A), inputs)), C, np.zeros((len(C), inputs)), np.zeros(len(A)))
    model, predicted = descend(fit, blank, dynamics=False, predicted=np.zeros_like(fit.data))
    errors = np.mean((fit.data - predicted) ** 2, axis=0)
    centred = (
        np.abs(fit.inputs.mean(axis=0)).max() < 0.3
        and (np.mean(fit.data - predicted, axis=0) ** 2 < 0.1 * errors).all()
    )
    if errors.max() < 1e-20 or centred:
        return model, predicted
    shifted, closer = descend(fit, replace(model, offset=np.zeros(len(C))), dynamics=False, predicted=predicted)
    return (shifted, closer) if (np.mean((fit.data - closer) ** 2, axis=0) < 0.9 * errors).any() else (model, predicted)


def _fitted(fit: RecordFit, basis: Matrix, refine: bool) -> tuple[LTI, Matrix]:
    """The model whose observability matrix is ``basis``, and its simulation of the record."""
    samples, outputs = fit.data.shape
    A = _bounded(np.linalg.lstsq(basis[:-outputs], basis[outputs:])[0], samples)
    model, predicted = _start(fit, A, basis[:outputs])
    return descend(fit, model, dynamics=True, predicted=predicted) if refine else (model, predicted)


def _clearly_smaller(errors: Matrix, former: Matrix, parameters: int) -> bool:
    """Whether the errors fell by far more than added parameters gain on noise as correlated as what is left."""
    power = np.sum(errors**2, axis=0) + 1e-18
    correlation = min(np.abs(np.sum(errors[1:] * errors[:-1], axis=0) / power).max(), 0.999)
    independent = len(errors) * (1 - correlation) / (1 + correlation)
    gain = np.log((np.sum(former**2, axis=0) + 1e-18) / power).sum()
    return bool(gain > min(5 * (parameters + 2) / independent, 1.5 * errors.shape[1]))


def realize_input_output(
    inputs: ArrayLike, outputs: ArrayLike, *, order: int | None = None, window: int | None = None, refine: bool = True
) -> Realization:
    """Identify a system from its inputs (samples[, m]) and outputs (samples[, p]), measured in open loop.

    A QR decomposition projects the next ``window`` inputs out of the next outputs, and the ``window`` inputs before
    serve as instruments, so the poles converge whatever the colour of the output noise. A and C come from the SVD of
    what is left, then B, D and x0 by least squares. ``refine`` goes on to minimise the output error over all of them.
    """
    data = checked(outputs, "the output", order)
    if np.size(inputs) and not np.any(inputs):
        raise ImgrealError(f"the input is zero, so it does not excite the system; {_REMEDY}")
    drive = checked(inputs, "the input")
    if len(drive) != len(data) or max(drive.ndim, data.ndim) > 2:
        raise ImgrealError(f"inputs {drive.shape} and outputs {data.shape} must both have one row for each sample")
    u, y = drive.reshape(len(data), -1), data.reshape(len(data), -1)
    (samples, m), p = u.shape, y.shape[1]
    precision, tolerance = max(relative_precision(u), relative_precision(y)), max(1e-11, relative_precision(u))
    input_scale, output_scale = (
        np.where(level > 0, level, 1) for level in (np.abs(u).max(axis=0), np.abs(y).max(axis=0))
    )
    u, y = u / input_scale, y / output_scale

    longest = (samples - 1) // (2 + 2 * m + 2 * p)
    needed = max(math.ceil((order or 1) / p) + 1, math.ceil((order or 1) / m))
    if longest < needed:
        raise ImgrealError(f"{samples} samples are too few for order {order or 1}; record more, or lower --order")
    if window is not None and not needed <= window <= longest:
        raise ParameterError(f"a window of {window} is impossible here; give {needed} to {longest}")
    wanted = window or min(max(20 if min(m, p) > 1 else 30, 2 * needed), max(needed, longest // 2, min(longest, 10)))
    window, triangle = _excited_window(u, y, wanted, tolerance)
    basis, spectrum = _observability(triangle, window * m, samples - 2 * window, precision, order)
    most = min((window - 1) * p, window * m - (order is None))
    if window < wanted and spectrum.kept >= most + (order is not None):
        raise ImgrealError(
            f"the input does not excite the system enough to show {spectrum.kept} or more states; {_REMEDY}"
        )
    if spectrum.kept > most:
        raise ImgrealError(
            f"the order is too high for a window of {window}; give --order, or a longer --window or record"
        )
    if not spectrum.kept:
        raise ImgrealError(
            f"earlier inputs have no effect above the noise: the input does not excite the system; "
            f"check the columns, or {_REMEDY}"
        )

    fit = RecordFit(u, y)
    model, predicted = _fitted(fit, basis[:, : spectrum.kept], refine)
    # In a short record a slow mode can hide below the floor and still leave a plain error in the simulation.
    candidate = spectrum.kept + 1
    while order is None and samples <= _SHORT_RECORD and candidate <= min(most, model.order + 2):
        if spectrum.values[candidate - 1] < 1e-6 * spectrum.values[0]:
            break
        larger, closer = _fitted(fit, basis[:, :candidate], refine)
        if _clearly_smaller(y - closer, y - predicted, (candidate - model.order) * (m + p + 1)):
            model, predicted, spectrum = larger, closer, replace(spectrum, kept=candidate)
        candidate += 1
    full = order is None and model.order == most
    warnings = [f"a window of {window} shows no more than {most} states; give a longer --window or record"] * full
    gains, offset = output_scale[:, None], None if model.offset is None else model.offset * output_scale
    model = replace(model, B=model.B / input_scale, C=gains * model.C, D=gains * model.D / input_scale, offset=offset)
    return assessed(model, spectrum, (window,), (predicted * output_scale).reshape(data.shape), data, warnings)
