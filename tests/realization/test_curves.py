import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import curve_fit
from scipy.signal import lfilter

from imgreal.realization.curves.bleach import find_bleach, recovery
from imgreal.realization.curves.uncertainty import standard_errors
from imgreal.realization.impulse import realize_impulse, realize_recovery
from imgreal.realization.sampling import sample_positions

EVEN = np.arange(120) * 0.5
TWO_RATES = np.r_[np.arange(60) * 0.1, 6 + np.arange(60)]


def decay(times, amplitude=600, constant=8, plateau=100):
    return amplitude * np.exp(-times / constant) + plateau


def time_constants(result):
    return -result.model.interval / np.log(result.model.poles.real)


@settings(max_examples=8)
@given(st.integers(0, 999), st.floats(2, 20))
def test_an_exact_curve_at_any_times_with_missing_values(seed, constant):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.uniform(0.1, 1, 60))
    truth = decay(times, -600, constant, 700)
    result = realize_impulse(np.where(rng.random(60) < 0.1, np.nan, truth), times=times)
    assert time_constants(result) == pytest.approx([constant], rel=1e-6)
    assert result.fitted == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize("times", [EVEN, TWO_RATES])
def test_values_and_errors_are_those_of_curve_fit(rng, times):
    data = decay(times) + rng.normal(0, 10, 120)
    values, covariance = curve_fit(decay, times, data, [600, 8, 100])
    result = realize_impulse(data, times=times)
    errors, (constant,), (scale,) = standard_errors(result.curve.fit), time_constants(result), result.curve.scales
    assert result.fitted == pytest.approx(decay(times, *values), rel=1e-4)
    found = (
        scale * errors.amplitudes[0, 0],
        errors.damping[0] * constant**2 / result.model.interval,
        scale * errors.plateau[0],
    )
    assert found == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.01)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", ["photons", "correlated", "unequal"])
def test_noise_of_any_kind_adds_no_mode(seed, noise):
    rng = np.random.default_rng(seed)
    data = {
        "photons": rng.poisson(decay(EVEN, 1000, 8, 5)),
        "correlated": decay(EVEN) + lfilter([1], [1, -0.8], rng.normal(0, 3, 120)),
        "unequal": decay(EVEN)[:, None] + rng.normal(0, [20, 0.5], (120, 2)),
    }[noise]
    assert time_constants(realize_impulse(data, times=EVEN)) == pytest.approx([8], rel=0.1)


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("order", [None, 2])
def test_ringing_keeps_its_plateau_and_its_first_sample(rng, noise, order):
    data = np.r_[0, 50 * 0.97 ** np.arange(199) * np.cos(0.5 * np.arange(199))] + 100 + rng.normal(0, noise, 200)
    model = realize_impulse(data, order=order).model
    assert np.abs(model.poles) == pytest.approx([0.97, 0.97], abs=2e-3)
    assert model.offset == pytest.approx([100], abs=0.3)
    assert model.impulse_response(200).ravel() == pytest.approx(data, abs=4 * noise + 1e-9)


def test_a_first_sample_off_the_curve_and_a_plateau_of_zero(rng):
    result = realize_impulse(np.r_[0, decay(EVEN[1:], plateau=0)] + rng.normal(0, 2, 120), times=EVEN)
    assert time_constants(result) == pytest.approx([8], rel=0.02)
    assert result.model.offset is None


def test_real_growth_is_found(rng):
    assert realize_impulse(1.03 ** np.arange(80) + 5 + rng.normal(0, 0.05, 80)).model.poles == pytest.approx(
        [1.03], abs=1e-3
    )


def test_rounded_times_are_even_and_a_second_rate_is_not():
    step, positions = sample_positions((np.arange(100) / 30).round(3))
    assert (step, positions.tolist()) == (pytest.approx(1 / 30), list(range(100)))
    step, positions = sample_positions(TWO_RATES)
    assert step * positions == pytest.approx(TWO_RATES)


def test_the_errors_of_a_recovery_match_its_scatter():
    scores = []
    for rng in map(np.random.default_rng, range(25)):
        data = np.r_[np.full(10, 1000), decay(EVEN, -500, 4, 800)] + rng.normal(0, 15, 130)
        assert find_bleach(data[:, None]).start == 10
        found = recovery(realize_recovery(data[10:], order=1).curve, 0, data[:10], 0.5)
        misses = found.mobile_fraction - 5 / 7, found.half_time - 4 * np.log(2)
        scores.append(np.divide(misses, (found.mobile_fraction_error, found.half_time_error)))
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx([1, 1], abs=0.35)


@pytest.mark.parametrize(
    "curve",
    [
        decay(EVEN, constant=0.6),
        decay(EVEN, -600, 8, 700),
        100 + 90 * np.exp(-EVEN / 20) * np.cos(2 * EVEN),
        100 + 100 * np.exp(-EVEN / 3) * np.cos(5 * EVEN),
        np.where(EVEN == 20, 0, 500),
    ],
)
def test_other_curves_have_no_bleach(rng, curve):
    assert not any(find_bleach((curve + rng.normal(0, noise, 120))[:, None]) for noise in (0, 1, 5, 20))
