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
