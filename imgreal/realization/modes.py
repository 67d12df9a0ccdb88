"""The modes of a commuting or descriptor model: poles paired across the axes, in physical units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from imgreal.linalg.joint import joint_eigenvalues
from imgreal.models.commuting import Commuting
from imgreal.models.descriptor import Descriptor

_LEVEL = 0.01  # a wave that changes by less across the array is undamped


@dataclass(frozen=True)
class Mode:
    """``amplitude · exp(−damping·r) · cos(2π frequency·r + phase)`` at the position r, for the strongest output.

    A conjugate pair is one mode. Along a singular axis the pole is infinite, and frequency and damping are NaN.
    ``period`` and ``angle`` are those of the wave in the plane of the last two axes; the angle of its direction is in
    degrees from the last axis towards the one before, from 0 to 180. ``states`` is how many states the mode takes.
    """

    part: str
    poles: tuple[complex, ...]
    frequency: tuple[float, ...]
    damping: tuple[float, ...]
    period: float | None
    angle: float | None
    amplitude: float
    phase: float
    states: int


def rates(poles: np.ndarray, spacing: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cycles, and the decay of the logarithm, for each unit of length or time."""
    with np.errstate(divide="ignore"):
        return np.angle(poles) / (2 * np.pi) / spacing + 0.0, -np.log(np.abs(poles)) / spacing + 0.0


def _mode(part: str, poles: np.ndarray, weight: complex, states: int, spacing: np.ndarray) -> Mode:
    singular = np.array([letter == "S" for letter in part])
    frequency, damping = (np.where(singular, np.nan, values) for values in rates(poles, spacing))
    wave = float(np.linalg.norm(frequency[-2:]))
    period = 1 / wave if wave > 0 else None
    angle = math.degrees(math.atan2(*frequency[-2:])) % 180 if period and len(poles) > 1 else None
    copies = 2 if poles.imag.any() else 1
    rows = (tuple(values.tolist()) for values in (np.where(singular, np.inf, poles), frequency, damping))
    return Mode(
        part,
        next(rows),
        next(rows),
        next(rows),
        period,
        angle,
        copies * abs(weight),
        float(np.angle(weight)),
        copies * states,
    )


def grid_stability(modes: Sequence[Mode], shape: Sequence[int], noise: float) -> str:
    """Whether the modes are all "stable", some is "undamped" as far as the ``noise`` can tell, or one is "growing".

    The change of a wave's logarithm across an array of N samples has a standard error of √(24 / N) noise / amplitude.
    """
    stability = "stable"
    for mode in modes:
        sizes = np.abs(mode.poles)
        changes = (np.log(sizes + 1e-300) * (np.array(shape) - 1))[np.isfinite(sizes)]
        doubt = 5 * math.sqrt(24 / math.prod(shape)) * noise / (mode.amplitude + 1e-300)
        margin = min(max(doubt, _LEVEL), 1)
        if (changes > margin).any():
            return "growing"
        if (changes > -margin).any():
            stability = "undamped"
    return stability


def list_modes(
    model: Commuting, spacing: Sequence[float] | None = None, parts: Mapping[str, int] | None = None
) -> list[Mode]:
    """The modes, the strongest first. ``spacing`` is the step along each axis; ``parts`` are a descriptor result's."""
    steps, modes, start = np.array(spacing or [1.0] * len(model.shape)), [], 0
    for part, size in (parts or {"R" * len(model.shape): model.order}).items():
        if not size:
            continue
        block, start = slice(start, start + size), start + size
        family = model.A
        if isinstance(model, Descriptor):
            family = np.array([A if letter == "R" else E for letter, A, E in zip(part, model.A, model.E, strict=True)])
        joint = joint_eigenvalues(family[:, block, block])
        weights = model.C[:, block] @ joint.vectors * (np.linalg.pinv(joint.vectors, 1e-30) @ model.x0[block])
        for group in np.unique(joint.groups):
            members = joint.groups == group
            poles, weight = joint.values[members][0], weights[:, members].sum(axis=1)
            turning = poles.imag[np.abs(poles.imag) >= 0.5 * np.abs(poles.imag).max()]
            if turning[-1] >= 0:  # else the mirror image of another
                modes.append(_mode(part, poles, complex(weight[np.abs(weight).argmax()]), int(members.sum()), steps))
    return sorted(modes, key=lambda mode: -mode.amplitude)
