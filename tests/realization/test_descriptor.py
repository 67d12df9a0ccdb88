import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import matrix_power

from imgreal.linalg.joint import commutator_size, joint_eigenvalues
from imgreal.realization.descriptor import realize_descriptor

pytestmark = pytest.mark.parametrize("algorithm", ["null-space", "gap"])


@given(st.integers(0, 999), st.sampled_from([(50,), (20, 23), (18, 18), (16, 15, 14)]), st.integers(1, 2))
def test_exact_data_gives_every_part(systems, algorithm, seed, shape, outputs):
    data, sizes, _ = systems.random_grid(np.random.default_rng(seed), shape, outputs, repeated=True, singular=True)
    result = realize_descriptor(data, vector=True, algorithm=algorithm)
    assert result.parts == sizes
    assert systems.relative_error(result.model.render(), data) < 1e-8
    assert commutator_size(np.concatenate([result.model.A, result.model.E])) < 1e-9


def test_the_matrices_follow_the_stated_formula(systems, rng, algorithm):
    data = systems.random_grid(rng, (14, 16), singular=True)[0][..., 0]
    model = realize_descriptor(data, algorithm=algorithm).model
    (A, B), (E, F) = model.A, model.E
    for row, column in [(0, 0), (13, 2), (3, 15), (13, 15)]:
        steps = (
            matrix_power(A, row) @ matrix_power(E, 13 - row) @ matrix_power(B, column) @ matrix_power(F, 15 - column)
        )
        assert model.C @ steps @ model.x0 == pytest.approx(data[row, column])


@pytest.mark.parametrize("seed", range(4))
def test_parts_and_poles_at_one_percent_noise(systems, algorithm, seed):
    rng = np.random.default_rng(seed)
    data, sizes, poles = systems.random_grid(rng, (24, 28), singular=True)
    result = realize_descriptor(systems.noisy(rng, data[..., 0]), algorithm=algorithm)
    assert result.parts == sizes
    assert systems.pole_error(joint_eigenvalues(result.model.A).values, poles) < 1e-2


def test_regular_data_has_empty_singular_parts(systems, rng, algorithm):
    result = realize_descriptor(systems.random_grid(rng, (12, 12))[0], vector=True, algorithm=algorithm)
    assert result.parts == {"RR": 4, "RS": 0, "SR": 0, "SS": 0}
