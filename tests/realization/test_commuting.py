import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from imgreal.errors import ImgrealError
from imgreal.linalg.joint import commutator_size, joint_eigenvalues
from imgreal.realization.commuting import realize_commuting
from imgreal.realization.modes import list_modes


@given(st.integers(0, 999), st.sampled_from([(50,), (16, 21), (70, 64), (9, 10, 11)]), st.integers(1, 2))
def test_exact_data_gives_the_true_order_and_array(systems, seed, shape, outputs):
    data, sizes, _ = systems.random_grid(np.random.default_rng(seed), shape, outputs, repeated=True)
    result = realize_commuting(data, vector=True)
    assert result.order == sum(sizes.values())
    assert systems.relative_error(result.model.render(), data) < 1e-8
    assert commutator_size(result.model.A) < 1e-10


@pytest.mark.parametrize("shape", [(20, 24), (80, 60), (12, 12, 12)])
def test_noisy_poles_are_paired_and_the_matrices_commute(systems, rng, shape):
    data, _, poles = systems.random_grid(rng, shape)
    result = realize_commuting(systems.noisy(rng, data[..., 0]))
    assert result.order == 4
    assert systems.pole_error(joint_eigenvalues(result.model.A).values, poles) < 1e-2
    assert systems.relative_error(result.fitted, data) < 5e-3
    assert commutator_size(result.model.A) < 1e-10


def test_a_lattice_whose_modes_share_poles_along_each_axis():
    y, x = np.ogrid[:40, :50]
    image = 7 + 2 * np.cos(0.6 * y + 0.8 * x + 0.3) + np.exp(-0.02 * x) * np.cos(0.6 * y - 0.8 * x)
    flat, first, second = list_modes(realize_commuting(image).model, spacing=(0.1, 0.1))
    assert (flat.period, flat.amplitude) == (None, pytest.approx(7))
    assert (first.period, first.amplitude, first.phase) == pytest.approx((0.2 * np.pi, 2, 0.3))
    assert (first.angle, second.angle) == pytest.approx((36.8699, 143.1301))
    assert second.damping == pytest.approx((0, 0.2), abs=1e-9)


def test_a_repeated_pole_is_one_mode():
    y, x = np.ogrid[:20, :20]
    (mode,) = list_modes(realize_commuting((1 + y * x) * 0.9**y * 0.8**x).model)
    assert (mode.states, mode.poles) == (4, pytest.approx((0.9, 0.8), abs=1e-10))


def test_a_failed_condition_says_what_to_change(systems, rng):
    with pytest.raises(ImgrealError, match=r"partial realization condition.*--window 11,11"):
        realize_commuting(systems.random_grid(rng, (20, 20))[0], window=(2, 2), vector=True)
    with pytest.raises(ImgrealError, match=r"partial realization condition.*--model descriptor"):
        realize_commuting(systems.random_grid(rng, (20, 20), singular=True)[0], vector=True)
