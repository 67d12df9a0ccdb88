import json
import shlex

import numpy as np
import pytest
from scipy.io import savemat
from scipy.signal import lfilter

from imgreal.io.image import Image
from imgreal.io.read import read_image
from imgreal.io.write import write_image
from imgreal.realization.any_model import realize

STEPS = np.arange(60)
RING = 0.9**STEPS * np.cos(0.5 * STEPS)


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def fit(run):
    return lambda *call: json.loads(run("realize", *call, "-o", "model.npz", "--json").stdout)


@pytest.fixture
def record(rng):
    drive = rng.standard_normal(300)
    columns = np.c_[np.arange(300) / 2, lfilter([0, 1, 0.5], [1, -1.2, 0.72], drive), drive]
    np.savetxt("record.csv", columns, delimiter=",", header="time (ms),position,volts", comments="")
    return columns


def test_a_record_is_identified_and_simulated(run, fit, record, tmp_path):
    report = fit("record.csv", "--model", "io", "--inputs", "volts")
    assert (report["order"], report["stable"]) == (2, True)
    assert report["denominator"] == pytest.approx([1, -1.2, 0.72])
    assert report["modes"][0]["frequency"] == pytest.approx(250)
    assert (tmp_path / "model.report.png").exists()
    run("render", "model.npz", "-o", "out.csv", "--input", "record.csv")
    assert np.loadtxt("out.csv", skiprows=1) == pytest.approx(record[:, 1], abs=1e-9)


def test_a_record_in_a_matlab_file(fit, record):
    savemat("record.mat", {"y": record[:, 1], "u": record[:, 2]})
    assert np.ravel(fit("record.mat", "--model", "io", "--no-report")["poles"]) == pytest.approx([0.6, 0.6, 0.6, -0.6])


def test_the_printed_options_give_the_model_again(run, fit, record):
    call = ("record.csv", "-o", "values.csv", "--model", "io", "--inputs", "2", "--no-refine")
    options = shlex.split(run("inspect-svd", *call).stdout)
    assert options == ["--model", "io", "--order", "2", "--inputs", "2", "--no-refine"]
    assert fit("record.csv", *options, "--no-report")["relative_error"] < 1e-10


@pytest.mark.parametrize("data", [RING, RING[:, None] * [1, 2], np.multiply.outer([[1, 2], [3, 6]], RING)])
def test_a_response_is_rendered_in_its_own_layout(run, fit, data):
    np.save("data.npy", data)
    assert fit("data.npy", "--model", "impulse", "--no-report")["order"] == 2
    run("render", "model.npz", "-o", "out.npy")
    assert np.load("out.npy") == pytest.approx(data, abs=1e-10)


def test_an_exact_model_of_a_noisy_response(fit, rng):
    np.save("data.npy", RING + 0.01 * rng.standard_normal(60))
    assert fit("data.npy", "--model", "impulse", "--exact", "--no-report")["relative_error"] < 1e-8


def test_a_time_series_gives_its_bleaching_time(fit):
    write_image(
        "series.tif", Image(np.exp(-STEPS / 10)[:, None, None] * np.ones((5, 6), "f4"), "TYX", frame_interval=2)
    )
    assert fit("series.tif", "--model", "impulse", "--no-report")["modes"][0]["time_constant"] == pytest.approx(20)


def test_a_pattern_with_channels_is_measured_in_micrometres(run, fit):
    y, x = np.ogrid[:30, :40]
    data = np.array([np.cos(0.6 * y + 0.8 * x + phase) for phase in (0, 1)])
    write_image("pattern.tif", Image(data, "CYX", {"Y": 0.1, "X": 0.1}))
    (mode,) = fit("pattern.tif", "--model", "commuting")["modes"]
    assert (mode["period"], mode["angle"]) == pytest.approx((0.2 * np.pi, 36.8699))
    run("render", "model.npz", "-o", "out.tif")
    back = read_image("out.tif")
    assert (back.axes, back.voxel_size) == ("CYX", pytest.approx({"Y": 0.1, "X": 0.1}))
    assert back.data == pytest.approx(data, abs=1e-10)


@pytest.mark.parametrize("algorithm", ["null-space", "gap"])
def test_descriptor_parts_are_named(run, fit, algorithm):
    data = np.outer(0.9 ** STEPS[:14], RING[:16])
    data[-1] += 0.8 ** STEPS[:16]
    data[-2:, -1] += 3
    np.savetxt("data.csv", data, delimiter=",")
    report = fit("data.csv", "--model", "descriptor", "--algorithm", algorithm, "--no-report")
    assert report["parts"] == {"RR": 2, "RS": 0, "SR": 1, "SS": 2}
    run("render", "model.npz", "-o", "out.csv")
    assert np.loadtxt("out.csv", delimiter=",") == pytest.approx(data, abs=1e-10)


def test_a_typed_model_is_rendered(run, tmp_path):
    (tmp_path / "model.json").write_text('{"kind": "lti", "A": [[0.5, 0], [0, 0]], "B": [1, 1], "C": [1, 2], "D": 7}')
    run("render", "model.json", "-o", "out.npy", "--shape", 4)
    assert np.load("out.npy").tolist() == [7, 3, 0.5, 0.25]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--model", "io", "--inputs", "amps"), "0 time (ms), 1 position, 2 volts"),
        (("--model", "io", "--inputs", "volts", "--outputs", "volts"), "different columns"),
        (("--model", "io", "--padded"), "no effect"),
        (("--model", "impulse", "--order", 999), "impossible"),
        (("--model", "impulse", "--input-count", 3), "do not fit"),
    ],
)
def test_a_wrong_call_gets_one_line_and_no_file(run, record, tmp_path, options, cause):
    message = run("realize", "record.csv", "-o", "model.npz", *options, status=2).stderr
    assert cause in message
    assert message.count("\n") == 1
    assert not list(tmp_path.glob("model*"))


def test_render_never_replaces_its_input(run, fit, record):
    fit("record.csv", "--model", "io", "--inputs", "volts", "--no-report")
    run("render", "model.npz", "-o", "record.csv", "--input", "record.csv", "--overwrite", status=2)
    assert (np.loadtxt("record.csv", delimiter=",", skiprows=1) == record).all()


def test_one_function_fits_every_kind(record):
    image = np.outer(RING[:20], RING[:20])
    assert realize(image, exact=True).model.render() == pytest.approx(image)
    assert [realize(image, model).order for model in ("commuting", "descriptor")] == [4, 4]
    assert realize(RING, "impulse").order == realize(record[:, 1], "io", inputs=record[:, 2]).order == 2
