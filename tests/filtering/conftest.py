from pathlib import Path

import numpy as np
import pytest

from imgreal.models.roesser import Roesser


@pytest.fixture(scope="session")
def thesis():
    """The file of a model printed in Luo, "Weighted balanced model reduction methods for 2-D discrete systems"."""
    return lambda name: Path(__file__).with_name("thesis") / f"{name}.json"


@pytest.fixture(scope="session")
def random_model():
    def make(order, seed=0, outputs=1, inputs=1, norm=None):
        rng, n = np.random.default_rng(seed), sum(order)
        A, B, C, D = (rng.normal(size=shape) for shape in ((n, n), (n, inputs), (outputs, n), (outputs, inputs)))
        return Roesser(A if norm is None else norm * A / np.linalg.norm(A, 2), B, C, D, order)

    return make


@pytest.fixture(scope="session")
def evaluate():
    """A Roesser model on a size×size grid (z2, z1), straight from its definition."""

    def response(model, size=128):
        z = np.exp(2j * np.pi * np.arange(size) / size)
        shifts = np.repeat(np.stack(np.meshgrid(z, z), -1), model.order, axis=-1)
        return model.C @ np.linalg.solve(shifts[..., None] * np.eye(len(model.A)) - model.A, model.B) + model.D

    return response
