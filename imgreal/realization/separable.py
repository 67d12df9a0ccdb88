"""Separable realization of an array, after Ober, Lai, Lin and Ward, "State space realization of a three-dimensional
image set with application to noise reduction of fluorescent microscopy images of cells"."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from imgreal.errors import ImgrealError, ParameterError
from imgreal.linalg.hankel import BlockHankel
from imgreal.linalg.rank import Spectrum, noise_edge, numerical_rank, rank_above_noise
from imgreal.linalg.svd import Matrix, leading_svd, left_vectors, triangular_factor
from imgreal.machine import require_memory
from imgreal.models.separable import Factor, Separable
from imgreal.realization.kung import check_padded_size, padded_realization, shift_realization
from imgreal.realization.result import require_numbers

_MOST_BALANCED = 1100  # beyond this many states a factor is kept whole, and its Hankel matrix is not formed


@dataclass(frozen=True)
class SeparableRealization:
    """``spectra`` has one entry for each rank, then one for each order. ``parameters`` is the effective count."""

    model: Separable
    spectra: tuple[Spectrum, ...]
    parameters: float
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {name: getattr(self.model, name) for name in ("ranks", "orders", "axis_order", "background")}


def edge_mean(image: Matrix) -> float:
    """The mean of the voxels on the faces; axes of one or two voxels have none."""
    inside = np.zeros(image.shape, bool)
    inside[tuple(slice(1, -1) if length > 2 else slice(None) for length in image.shape)] = True
    edge = image if inside.all() else image[~inside]
    return float(edge.flat[0] + np.mean(edge - edge.flat[0]))


def _axis_order(dimensions: int, middle_axis: int | None) -> tuple[int, ...]:
    if middle_axis is None:
        return (1, 0, 2) if dimensions == 3 else tuple(range(dimensions))
    if dimensions < 3 or not 0 <= middle_axis < dimensions:
        raise ParameterError(f"an array with {dimensions} axes cannot have this middle axis; leave it out")
    others = [axis for axis in range(dimensions) if axis != middle_axis]
    return (*others[: dimensions // 2], middle_axis, *others[dimensions // 2 :])


def _check_counts(name: str, given: Sequence[int] | None, limits: Sequence[int]) -> None:
    if given is not None and not (
        len(given) == len(limits) and all(1 <= n <= most for n, most in zip(given, limits, strict=True))
    ):
        most = ",".join(map(str, limits))
        raise ParameterError(
            f"{name} {','.join(map(str, given))} are impossible; give {len(limits)}, from 1 up to {most}"
        )


def _rank_limits(lengths: Sequence[int], ranks: Sequence[int] | None) -> list[int]:
    limits = [1]
    for cut in range(1, len(lengths)):
        before = limits[-1] if not ranks or not 1 < cut <= len(ranks) + 1 else min(limits[-1], max(1, ranks[cut - 2]))
        limits.append(min(before * lengths[cut - 1], math.prod(lengths[cut:])))
    return limits[1:]


def _sequence_shapes(lengths: Sequence[int], ranks: Sequence[int]) -> list[tuple[int, int, int]]:
    return list(zip(lengths, (1, *ranks), (*ranks, 1), strict=True))


def factorise(
    array: Matrix, ranks: Sequence[int] | None = None, sigma: float | None = None, most_states: float = math.inf
) -> tuple[list[Matrix], list[Spectrum]]:
    """Algorithm 1, the tensor-train SVD: sequences (Nᵢ, rᵢ₋₁, rᵢ) whose terms multiply to ``array[k₁, …, kₙ]``.

    Each SVD gives Σ^½ to both sides. Without ``ranks`` they follow from the noise ``sigma``, lowered if a sequence
    would need more than ``most_states``; without that too, nothing is dropped.
    """
    sequences, spectra = [], []
    rest, left = array.reshape(1, -1), np.ones((1, 1))  # left is the triangular factor of all that is split off
    for cut, length in enumerate(array.shape[:-1]):
        matrix = rest.reshape(len(rest) * length, -1)
        U, values = left_vectors(matrix)
        floor = None
        if sigma is not None:
            gains = np.linalg.svd(np.linalg.pinv(left), compute_uv=False)  # on the noise, from the earlier Σ^-½
            floor = sigma * (math.sqrt(length) * np.linalg.norm(gains) + math.sqrt(matrix.shape[1]) * gains[0])
            floor = noise_edge(matrix.shape, sigma) if cut == 0 else float(floor)
        if ranks is not None:
            rank = ranks[cut]
        elif sigma is None:
            rank = numerical_rank(values)
        else:  # judged without those weights, where the noise is white
            plain = values if cut == 0 else left_vectors((left @ rest).reshape(matrix.shape).T)[1]
            rank = rank_above_noise(plain, matrix.shape, sigma)
            if cut < array.ndim - 2:  # later cuts remove most of a component's noise, so any real one is worth keeping
                rank = max(
                    rank, int(np.count_nonzero(plain[: numerical_rank(plain, 1e-13)] > noise_edge(matrix.shape, sigma)))
                )
            if cut > 0 and length * len(rest) > most_states:
                rank = min(rank, int(most_states // length))
        rank = max(1, min(rank, numerical_rank(values)))
        root = np.sqrt(values[:rank])
        sequence = (U[:, :rank] * root).reshape(len(rest), length, rank)
        rest = U[:, :rank].T @ matrix / np.where(root > 0, root, 1)[:, None]
        left = triangular_factor(np.tensordot(left, sequence, 1).reshape(-1, rank))
        sequences.append(sequence.swapaxes(0, 1))
        spectra.append(Spectrum(f"rank {cut + 1}", values, floor, rank))
    return [*sequences, rest.T[:, :, None]], spectra


def _metrics(sequences: Sequence[Matrix]) -> list[tuple[Matrix, Matrix]]:
    """For each sequence, L and R such that a change Δ of its terms changes the array by Σ ‖L Δ Rᵀ‖²."""
    lefts, rights = [np.ones((1, 1))], [np.ones((1, 1))]
    for before, after in zip(sequences[:-1], sequences[:0:-1], strict=True):
        lefts.append(triangular_factor((lefts[-1] @ before).reshape(-1, before.shape[2])))
        rights.append(triangular_factor((rights[-1] @ after.swapaxes(1, 2)).reshape(-1, after.shape[1])))
    return list(zip(lefts, rights[::-1], strict=True))


def _best_order(exact: Factor, sequence: Matrix, left: Matrix, right: Matrix, sigma: float) -> int:
    """By Mallows' Cp: the squared change of the array, plus 2σ² for each parameter that is kept."""

    def risk(order: int) -> float:
        change = left @ (exact.truncated(order).sequence(len(sequence)) - sequence) @ right.T
        return float(np.square(change).sum() + 2 * sigma**2 * order * max(sequence.shape[1:]))

    return min(
        np.unique(np.ceil(np.linspace(0, exact.order, 21 if exact.order > 200 else 61)[1:]).astype(int)).tolist(),
        key=risk,
    )


def _realize_sequence(
    sequence: Matrix, metric: tuple[Matrix, Matrix], order: int | None, sigma: float | None, name: str
) -> tuple[Factor, Spectrum]:
    length, outputs, inputs = sequence.shape
    full = length * min(outputs, inputs)
    if sigma is not None and full > _MOST_BALANCED and order in (None, full):
        factor, values = shift_realization(sequence), leading_svd(BlockHankel(sequence, length, length), 30, 1).values
    else:
        factor, values = padded_realization(sequence, order, noisy=bool(sigma))
        if order is None and sigma and factor.order:
            factor = factor.truncated(_best_order(factor, sequence, *metric, sigma))
    floor = None
    if sigma:  # the typical size of the Hankel singular values of the noise that reaches this sequence
        gains = [np.linalg.norm(np.linalg.pinv(side)) for side in metric]
        floor = float(sigma * gains[0] * gains[1] * math.sqrt((length + 1) / 2 / min(outputs, inputs)))
    return factor, Spectrum(name, values, floor, factor.order)


def _parameters(model: Separable, spectra: Sequence[Spectrum], lengths: Sequence[int]) -> float:
    """The free parameters of the model, and those that choosing singular vectors from noisy data adds."""
    count = sum(factor.order * max(len(factor.C), factor.B.shape[1]) for factor in model.factors)
    total = float(count - sum(rank**2 for rank in model.ranks))
    for spectrum in spectra:
        kept, dropped = spectrum.values[: spectrum.kept, None] ** 2, spectrum.values[spectrum.kept :] ** 2
        total += 2 * np.sum(dropped / np.maximum(kept - dropped, 0.01 * kept + 1e-300))
    return min(max(total, 1), math.prod(lengths))


def realize_separable(
    image: ArrayLike,
    *,
    ranks: Sequence[int] | None = None,
    orders: Sequence[int] | None = None,
    sigma: float | None = None,
    middle_axis: int | None = None,
    background: float | None = None,
    most_states: float = math.inf,
) -> SeparableRealization:
    """Factorise an array of two or more axes, and realize each factor.

    ``ranks`` (one fewer than the axes) and ``orders`` (one for each) count kept singular values, in the order of the
    factors; those not given follow from the noise's standard deviation ``sigma``. If that is None, nothing else is
    dropped. A stack's first axis goes in the middle unless ``middle_axis`` names another. The ``background``, by
    default the mean of the faces, is taken off first.
    """
    image = np.asarray(image)
    if image.ndim < 2 or not image.size or image.dtype.kind not in "biuf":
        raise ImgrealError(f"a separable model needs real numbers on two or more axes, not {image.dtype} {image.shape}")
    axis_order = _axis_order(image.ndim, middle_axis)
    lengths = [image.shape[axis] for axis in axis_order]
    limits = _rank_limits(lengths, ranks)
    _check_counts("ranks", ranks, limits)
    shapes = _sequence_shapes(lengths, ranks or limits)
    _check_counts("orders", orders, [length * min(sides) for length, *sides in shapes])
    require_memory(
        40 * image.size, f"a separable model of shape {image.shape}", "crop the image, or use the local method"
    )
    for index, shape in enumerate(shapes if sigma is None else ()):
        check_padded_size(shape, orders[index] if orders else None)

    require_numbers(image, "the image")
    array = np.array(image.transpose(axis_order), float, order="C")
    background = edge_mean(array) if background is None else background
    array -= background
    sequences, spectra = factorise(array, ranks, sigma, math.inf if orders else most_states)
    realized = [
        _realize_sequence(sequence, metric, orders[index] if orders else None, sigma, f"order {index + 1}")
        for index, (sequence, metric) in enumerate(zip(sequences, _metrics(sequences), strict=True))
    ]
    exact = sigma is None and ranks is None and orders is None
    model = Separable(tuple(factor for factor, _ in realized), image.shape, axis_order, background, exact=exact)
    warnings = [
        f"the data support only {name} {','.join(map(str, found))}, so those were used"
        for name, given, found in (("ranks", ranks, model.ranks), ("orders", orders, model.orders))
        if given is not None and tuple(given) != found
    ]
    if ranks is None and any(
        n * (rank + 1) > most_states >= n * rank for n, rank in zip(lengths[1:], model.ranks[1:], strict=False)
    ):
        warnings.append(
            f"the ranks were lowered to keep the model within {most_states:.0f} states; --ranks sets others"
        )
    return SeparableRealization(
        model,
        (*spectra, *(spectrum for _, spectrum in realized)),
        _parameters(model, spectra, lengths),
        tuple(warnings),
    )
