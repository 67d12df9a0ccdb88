import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from imgreal.errors import ImgrealError
from imgreal.realization.impulse import kronecker_transfer, realize_impulse


@given(st.integers(0, 999), st.integers(1, 3), st.integers(1, 3), st.sampled_from([24, 100, 700]))
def test_exact_data_gives_the_true_order_and_response(systems, seed, outputs, inputs, length):
    system = systems.random_lti(np.random.default_rng(seed), 2, outputs, inputs, repeated=True)
    result = realize_impulse(systems.response(*system, length))
    assert result.order == len(system[0])
    assert systems.relative_error(result.model.impulse_response(800), systems.response(*system, 800)) < 1e-8


@pytest.mark.parametrize("seed", range(8))
def test_poles_at_one_percent_noise(systems, seed):
    rng = np.random.default_rng(seed)
    system = systems.random_lti(rng, 2, 2, 2)
    result = realize_impulse(systems.noisy(rng, systems.response(*system, 300)))
    assert result.order == 5
    assert systems.pole_error(result.model.poles, np.linalg.eigvals(system[0])) < 1e-2


def test_agrees_with_python_control_and_refines_it(systems, rng):
    control = pytest.importorskip("control")
    data = systems.noisy(rng, systems.response(*systems.random_lti(rng, 2, 3, 2), 61))
    peer, values = control.eigensys_realization(data.transpose(1, 2, 0), 5, m=25, n=35)
    plain = realize_impulse(data, order=5, window=25, refine=False)
    assert systems.relative_error(plain.fitted, systems.response(peer.A, peer.B, peer.C, peer.D, 61)) < 1e-5
    assert plain.spectrum.values[:5] == pytest.approx(values[:5])
    assert realize_impulse(data, order=5, window=25).fit_rmse < plain.fit_rmse


def test_padding_makes_a_growing_response_stable():
    growing = 1.05 ** np.arange(40)
    assert realize_impulse(growing).model.poles == pytest.approx([1.05])
    assert all(abs(realize_impulse(growing, order=order, padded=True).model.poles[0]) < 1 for order in (1, 3, 10))


@pytest.mark.parametrize("stored", [np.float32, lambda values: np.array([float(f"{each:.6g}") for each in values])])
def test_rounding_is_not_taken_for_states(stored):
    steps = np.arange(200)
    assert realize_impulse(stored(0.8**steps * np.cos(steps) + 0.5**steps)).order == 3


def test_a_long_response_never_forms_its_hankel_matrix(rng, monkeypatch):
    monkeypatch.delattr("imgreal.linalg.hankel.BlockHankel.dense")
    result = realize_impulse(0.9999 ** np.arange(20_000) + rng.normal(0, 0.01, 20_000))
    assert result.model.poles == pytest.approx([0.9999], abs=1e-6)


def test_a_delayed_finite_response_is_nilpotent():
    result = realize_impulse([0, 0, 0, 1, 2, 3] + [0] * 30)
    assert result.order == 5
    assert result.relative_error < 1e-12


def test_kronecker_returns_the_filter():
    numerator, denominator = [0.5, -1, 0.25, 2], np.poly([0.9, 0.5 + 0.5j, 0.5 - 0.5j])
    found = kronecker_transfer(lfilter(numerator, denominator, np.eye(1, 7)[0]), 3)
    assert found[0][0, 0] == pytest.approx(numerator)
    assert found[1] == pytest.approx(denominator)


def test_noise_alone_is_called_a_guess(rng):
    assert "guess" in realize_impulse(rng.standard_normal(200)).warnings[0]


@pytest.mark.parametrize(
    ("data", "cause"),
    [([1, 2], "4 or more"), ([1, 0, 0, 0, 0], "zero"), ([1, np.inf, 2, 3], "index 1"), ([1, np.nan, 2, 3], "missing")],
)
def test_unusable_data_is_refused(data, cause):
    with pytest.raises(ImgrealError, match=cause):
        realize_impulse(data)
