import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from imgreal.errors import ImgrealError
from imgreal.realization.input_output import realize_input_output


@given(st.integers(0, 999), st.integers(1, 3), st.integers(1, 3), st.booleans())
def test_exact_data_gives_the_system_and_its_first_state(systems, seed, outputs, inputs, refine):
    rng = np.random.default_rng(seed)
    system = systems.random_lti(rng, 2, outputs, inputs, repeated=True)
    drive = rng.standard_normal((400, inputs))
    record = systems.simulate(*system, drive, rng.standard_normal(len(system[0])))
    model = realize_input_output(drive, record, refine=refine).model
    assert (model.order, model.offset) == (len(system[0]), None)
    assert systems.relative_error(model.simulate(drive), record) < 1e-8
    assert systems.relative_error(model.impulse_response(50), systems.response(*system, 50)) < 1e-8


@pytest.mark.parametrize("seed", range(6))
def test_poles_at_one_percent_noise_in_any_units(systems, seed):
    rng = np.random.default_rng(seed)
    system, drive = systems.random_lti(rng, 2, 2, 2), rng.standard_normal((2000, 2))
    record = systems.noisy(rng, systems.simulate(*system, drive, np.zeros(5)))
    result = realize_input_output(drive * [1e3, 1e-4], record * [1e-6, 1e2])
    assert result.order == 5
    assert systems.pole_error(result.model.poles, np.linalg.eigvals(system[0])) < 1e-2


@pytest.mark.parametrize("refine", [False, True])
def test_poles_converge_under_coloured_noise(systems, rng, refine):
    poles = [0.6 + 0.6j, 0.6 - 0.6j]

    def error(length):
        drive, noise = rng.standard_normal((2, length))
        record = lfilter([0, 1, 0.5], np.poly(poles), drive) + lfilter([0.3], [1, -0.95], noise)
        result = realize_input_output(drive, record, refine=refine)
        assert result.order == 2
        return systems.pole_error(result.model.poles, poles)

    short, long = (np.mean([error(length) for _ in range(4)]) for length in (1000, 50_000))
    assert long < min(short / 3, 2e-3)


def test_an_offset_is_kept_and_adds_no_state(rng):
    drive = rng.uniform(0, 10, 500)
    model = realize_input_output(drive, 25 + lfilter([0, 1], [1, -0.9], drive)).model
    assert model.poles == pytest.approx([0.9])
    assert model.offset == pytest.approx([25])


@pytest.mark.parametrize(
    "drive",
    [
        np.zeros(500),
        np.ones(500),
        np.sin(0.3 * np.arange(500)),
        np.sin(0.3 * np.arange(500)).round(6),
        np.random.default_rng(0).random((500, 1)) * [1, 2],
    ],
)
@pytest.mark.parametrize("noise", [0, 0.01])
def test_an_input_that_does_not_excite_is_refused(rng, drive, noise):
    record = lfilter([0, 1], np.poly([0.9, 0.5, -0.4]), drive.reshape(500, -1).sum(axis=1)) + 0.9 ** np.arange(500)
    with pytest.raises(ImgrealError, match="does not excite"):
        realize_input_output(drive, record + noise * rng.standard_normal(500))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("length", [200, 600])
def test_a_short_rounded_record_of_a_ringing_stage(seed, length):
    rng = np.random.default_rng(seed)
    volts, poles = np.repeat(rng.uniform(0, 10, length // 10), 10), np.exp(-0.02 + np.array([1j, -1j]) * 0.12 * np.pi)
    position = 25 + lfilter([0, 1], np.poly(poles), volts) + rng.normal(0, 0.2, length)
    rounded = ([float(f"{value:.6g}") for value in each] for each in (volts, position))
    assert realize_input_output(*rounded).model.poles == pytest.approx(poles, abs=1e-3)


@pytest.mark.parametrize(("hold", "denominator"), [(20, [1, -0.93]), (1, [1, -1.2, 0.72])])
def test_a_long_dead_time_in_a_record_cut_from_a_run(rng, hold, denominator):
    drive = np.repeat(rng.uniform(0, 10, 1400 // hold), hold)
    record = 290 + lfilter(np.r_[np.zeros(61), sum(denominator)], denominator, drive) + rng.normal(0, 0.05, 1400)
    result = realize_input_output(drive[200:], record[200:])
    assert (result.model.delay, result.order) == ((60,), len(denominator) - 1)
    assert result.fit_rmse < 0.055
    expected = lfilter(np.r_[np.zeros(61), sum(denominator)], denominator, np.eye(1, 100)[0])
    assert result.model.impulse_response(100).ravel() == pytest.approx(expected, abs=5e-3)


def test_an_offset_does_not_hide_a_useless_fit(rng):
    drive = rng.standard_normal(400)
    result = realize_input_output(drive, 1000 + rng.standard_normal(400), order=1)
    assert result.relative_error == pytest.approx(1, abs=0.05)
    assert "explains little" in result.warnings[0]
    with pytest.raises(ImgrealError, match="no effect"):
        realize_input_output(drive, 1000 + rng.standard_normal(400))


def test_missing_outputs_are_left_out(rng):
    drive = rng.standard_normal(500)
    record = np.where(rng.random(500) < 0.05, np.nan, lfilter([0, 1], [1, -0.5], drive) + rng.normal(0, 0.01, 500))
    result = realize_input_output(drive, record)
    assert result.model.poles == pytest.approx([0.5], abs=2e-3)
    assert result.fit_rmse < 0.011


def test_the_unrefined_estimate_is_the_papers(rng):
    drive, window = rng.standard_normal(300), 6
    record = lfilter([0, 1, 0.5], [1, -1.2, 0.72], drive) + rng.normal(0, 0.5, 300)
    U, Y = (np.lib.stride_tricks.sliding_window_view(each, 2 * window + 1).T for each in (drive, record))
    future = np.vstack([U[window:], np.ones(U.shape[1])])
    projected = Y[window:] @ (np.eye(U.shape[1]) - np.linalg.pinv(future) @ future) @ U[:window].T
    left, values, right = np.linalg.svd(projected[:-1])
    A = left[:, :2].T @ projected[1:] @ right[:2].T / values[:2]
    model = realize_input_output(drive, record, order=2, window=window, refine=False).model
    assert np.poly(model.A) == pytest.approx(np.poly(A), abs=1e-9)


def test_daisys_robot_arm_predicts_the_rest_of_its_record(real_data):
    drive, record = np.loadtxt(real_data / "records" / "daisy_robotarm.csv", delimiter=",", skiprows=1).T
    model = realize_input_output(drive[:614], record[:614]).model
    assert (model.simulate(drive)[614:, 0] - record[614:]).std() < 0.05 * record[614:].std()
