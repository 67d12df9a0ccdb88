"""Random systems with known poles, and their data by plain loops."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import block_diag


def rotation(pole):
    return np.array([[pole.real, pole.imag], [-pole.imag, pole.real]])


def separated_poles(rng, count, low=0.7, high=0.97):
    angles = rng.permutation(np.linspace(0.3, 2.8, count + 1))[:count] + rng.uniform(-0.1, 0.1, count)
    return rng.uniform(low, high, count) * np.exp(1j * angles)


def random_lti(rng, pairs=2, outputs=1, inputs=1, repeated=False):
    """A, B, C, D with complex pairs, a real pole, and if asked a Jordan block."""
    blocks = [rotation(pole) for pole in separated_poles(rng, pairs)] + [[[rng.uniform(0.6, 0.95)]]]
    if repeated:
        size = rng.integers(2, 4)
        blocks.append(rng.uniform(-0.8, 0.4) * np.eye(size) + np.eye(size, k=1))
    A = block_diag(*blocks)
    B, C = (
        rng.choice([-1, 1], shape) * rng.uniform(0.5, 1.5, shape) for shape in ((len(A), inputs), (outputs, len(A)))
    )
    basis = np.linalg.qr(rng.standard_normal(A.shape))[0]
    return basis @ A @ basis.T, basis @ B, C @ basis.T, rng.standard_normal((outputs, inputs))


def response(A, B, C, D, length):
    return np.array([D] + [C @ np.linalg.matrix_power(A, k) @ B for k in range(length - 1)])


def simulate(A, B, C, D, inputs, state):
    outputs = []
    for sample in inputs:
        outputs.append(C @ state + D @ sample)
        state = A @ state + B @ sample
    return np.array(outputs)


def random_grid(rng, shape, outputs=1, repeated=False, singular=False):
    """An array (*shape, outputs), the number of states in each part, and the poles of its complex modes."""
    axes = len(shape)
    poles = np.array([separated_poles(rng, 2, 0.9, 1) for _ in shape]).T
    parts = [("R" * axes, [rotation(pole) for pole in mode]) for mode in poles]
    if repeated:  # a Jordan block, or a term in k₁k₂, which no single matrix of the family can generate
        step = np.eye(2, k=1)
        crossed = [np.kron(step, np.eye(2)), np.kron(np.eye(2), step), *[np.zeros((4, 4))] * axes][:axes]
        nilpotents = crossed if axes > 1 and rng.random() < 0.5 else [np.eye(3, k=1)] * axes
        family = [rng.uniform(0.7, 1) * np.eye(len(each)) + rng.uniform(0.3, 1) * each for each in nilpotents]
        parts.append(("R" * axes, family))
    for name in list(itertools.product("RS", repeat=axes))[1:] if singular else ():
        size = rng.integers(1, 4 if repeated else 2)
        nilpotent = np.eye(size, k=1)
        diagonals = [rng.choice([-1, 1]) * rng.uniform(0.7, 1) * (letter == "R") for letter in name]
        parts.append(("".join(name), [value * np.eye(size) + rng.uniform(0.5, 1) * nilpotent for value in diagonals]))
    data, sizes = np.zeros((*shape, outputs)), {}
    for name, family in parts:
        size = len(family[0])
        sizes[name] = sizes.get(name, 0) + size
        states, C = (
            rng.uniform(0.7, 1.5, size),
            rng.choice([-1, 1], (outputs, size)) * rng.uniform(0.7, 1.5, (outputs, size)),
        )
        for letter, matrix, length in zip(name, family, shape, strict=True):
            steps = range(length) if letter == "R" else range(length - 1, -1, -1)
            states = np.stack([states @ np.linalg.matrix_power(matrix, k).T for k in steps], axis=-2)
        data += states @ C.T
    return data, sizes, poles


def pole_error(found, true):
    """The largest distance from a true pole, or row of paired poles, to the nearest one found."""
    found, true = (np.reshape(each, (len(each), -1)) for each in (found, true))
    return np.abs(found[:, None] - true).max(axis=2).min(axis=0).max()


def relative_error(found, true):
    return np.linalg.norm(found.reshape(true.shape) - true) / np.linalg.norm(true)


def noisy(rng, values, level=0.01):
    return values + level * np.sqrt(np.mean(values**2)) * rng.standard_normal(values.shape)


@pytest.fixture(scope="session")
def systems():
    helpers = (random_lti, response, simulate, random_grid, pole_error, relative_error, noisy)
    return SimpleNamespace(**{helper.__name__: helper for helper in helpers})
