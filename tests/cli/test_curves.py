import json
import shlex

import numpy as np
import pytest
from scipy.signal import lfilter

from imgreal import realize
from imgreal.errors import ImgrealError

TIMES = np.r_[np.arange(50) * 0.1, 5 + np.arange(60)]
RECOVERY = np.where(TIMES < 1, 1000, 800 - 500 * np.exp(-(TIMES - 1) / 4))


@pytest.fixture
def fit(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(path, *options, model="impulse"):
        options = ("--model", model, *options, "--json", "--overwrite", "--no-report")
        return json.loads(run("realize", path, "-o", "model.npz", *options).stdout)

    return call


@pytest.fixture
def frap(tmp_path, rng):
    columns = np.c_[TIMES, np.c_[RECOVERY, np.full(110, 900)] + rng.normal(0, 3, (110, 2)), np.full(110, 316)]
    np.savetxt(tmp_path / "frap.csv", columns, "%.3f", ",", header="Axis [s],ROI1 [],ROI2 [],Area", comments="")
    return tmp_path / "frap.csv"


def test_a_recovery_at_two_rates(run, fit, frap):
    report = fit(frap, "--start", "bleach")
    (mode,) = report["modes"]
    assert (report["start"], report["stable"], report["warnings"]) == (10, True, [])
    assert mode["half_time"] == pytest.approx(4 * np.log(2), abs=3 * mode["half_time_error"])
    assert mode["amplitude"] == pytest.approx(-500, abs=3 * mode["amplitude_error"])
    assert report["mobile_fraction"] == pytest.approx(5 / 7, abs=3 * report["mobile_fraction_error"])
    assert 0 < report["mobile_fraction_error"] < 0.003
    run("render", "model.npz", "-o", "out.csv")
    assert np.loadtxt("out.csv", skiprows=1) == pytest.approx(RECOVERY[10:], abs=3)
    assert fit(frap, *shlex.split(report["options"]))["offset"] == pytest.approx(report["offset"])


def test_a_drop_gets_a_hint_and_rows_go_by_number_or_time(fit, frap):
    assert "--start bleach" in fit(frap)["warnings"][0]
    by_row = fit(frap, "--start", 10, "--stop", 80)
    assert (by_row["shape"], by_row["warnings"]) == ([70, 2], [])
    assert fit(frap, "--start", "1s", "--stop", "35000ms")["modes"] == by_row["modes"]


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (("impulse", "--start", "soon"), 2, "names no row"),
        (("impulse", "--start", 108), 2, "leave 2 of 110"),
        (("impulse", "--start", "bleach", "--outputs", "ROI2"), 1, "no curve has the sudden drop"),
        (("impulse", "--padded"), 1, "even steps"),
        (("io", "--inputs", "ROI1", "--outputs", "ROI2"), 1, "even steps"),
    ],
)
def test_what_cannot_be_done_is_said(run, frap, options, status, cause):
    assert cause in run("realize", frap, "-o", frap.with_suffix(".npz"), "--model", *options, status=status).stderr


@pytest.mark.parametrize(("name", "constant", "mobile"), [("frap_leica.csv", 0.87, 0.86), ("frap_zeiss.txt", 2, 0.35)])
def test_real_recoveries(fit, real_data, name, constant, mobile):
    report = fit(real_data / "records" / name, "--start", "bleach")
    (found,) = report["recoveries"]
    assert (found["time_constant"], found["mobile_fraction"]) == pytest.approx((constant, mobile), abs=0.02)
    assert (report["stable"], report["warnings"]) == (True, [])


def test_a_model_with_dead_time_runs_only_at_its_own_step(run, fit, rng):
    drive = rng.standard_normal(400)
    record = lfilter(np.r_[np.zeros(41), 1], [1, -0.5], drive)
    for name, step in (("fast.csv", 0.5), ("slow.csv", 5)):
        np.savetxt(
            name, np.c_[step * np.arange(400), drive, record], delimiter=",", header="time (ms),u,y", comments=""
        )
    report = fit("fast.csv", model="io")
    assert (report["order"], report["dead_time"]) == (1, [0.02])
    assert lfilter(report["numerator"][0][0], report["denominator"], drive) == pytest.approx(record, abs=1e-8)
    assert (
        "0.5 ms, and this input has steps of 5 ms"
        in run("render", "model.npz", "-o", "y.npy", "--input", "slow.csv", status=1).stderr
    )
    run("render", "model.npz", "-o", "y.npy", "--input", "slow.csv", "--spacing", 0.0005)
    assert np.load("y.npy") == pytest.approx(record, abs=1e-5)


@pytest.mark.parametrize(("growth", "stability"), [(0, "undamped"), (0.02, "growing"), (-0.02, "stable")])
def test_a_lattice_is_undamped_as_far_as_noise_can_tell(fit, rng, growth, stability):
    y, x = np.ogrid[:40, :40]
    np.save("lattice.npy", np.exp(growth * (x + y)) * np.cos(0.6 * y + 0.8 * x) + rng.normal(0, 0.1, (40, 40)))
    assert fit("lattice.npy", model="commuting")["stability"] == stability


@pytest.mark.parametrize("model", ["separable", "commuting"])
def test_the_first_nan_of_an_image_is_named(model):
    image = np.ones((9, 9))
    image[3, 4:] = np.nan
    with pytest.raises(ImgrealError, match="NaN, first at index 3,4"):
        realize(image, model)


def test_a_steady_oscillation_is_not_unstable(fit, rng):
    for _ in range(5):
        np.save("wave.npy", np.cos(0.7 * np.arange(100)) + rng.normal(0, 0.05, 100))
        assert fit("wave.npy")["warnings"] == []


def test_a_drift_does_not_take_the_plateau_away(fit, rng):
    steps = np.arange(300)
    curve = np.r_[np.full(10, 1000), 800 - 500 * np.exp(-steps / 15) - 0.2 * steps] + rng.normal(0, 2, 310)
    np.save("drift.npy", curve)
    assert fit("drift.npy", "--start", "bleach")["mobile_fraction"] == pytest.approx(5 / 7, abs=0.01)
