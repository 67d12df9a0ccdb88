import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

from imgreal.errors import ImgrealError
from imgreal.filtering.apply import apply_filter, check_pixel_size, equivalent_kernel
from imgreal.filtering.design import design_filter
from imgreal.filtering.specification import band_specification, custom_specification
from imgreal.io.model_files import load_model
from imgreal.models.fir import FIR
from imgreal.models.phantoms import cell_phantom

Y, X = abs(np.stack(np.meshgrid(*[np.fft.fftfreq(700) * 2] * 2, indexing="ij")))
RADIUS = np.hypot(Y, X)


def ripple(model, passband, stopband):
    gain = abs(np.fft.fft2(model.impulse_response((150, 150))[..., 0, 0], RADIUS.shape))
    return max(abs(gain[passband] - 1).max(), gain[stopband].max())


@pytest.fixture
def design(run, tmp_path):
    def call(*options, **how):
        report = json.loads(run("filter", "design", *options, "-o", tmp_path / "filter.npz", "--json", **how).stdout)
        return load_model(tmp_path / "filter.npz"), report

    return call


@pytest.mark.parametrize(("method", "most"), [("optimised", 16), ("kaiser", 30), ("hamming", 30)])
def test_example_5_4(design, tmp_path, method, most):
    model, report = design("lowpass", "--passband", 0.4, "--stopband", 0.6, "--ripple", 0.05, "--method", method)
    measured = ripple(model, RADIUS <= 0.4, RADIUS >= 0.6)
    assert measured == pytest.approx(max(report["passband_ripple"], report["stopband_ripple"]), rel=0.05)
    assert measured <= 0.05
    assert max(report["order"]) <= most
    with np.load(tmp_path / "filter.npz") as file:
        assert len(file["U"]) == report["sections"] <= 5
        np.testing.assert_allclose(file["L"] @ file["U"], file["kernel"], atol=1e-10)


def test_example_5_1(design):
    model, report = design("highpass", "--passband", 0.6, "--stopband", 0.4, "--iir", "--no-report")
    assert ripple(model, RADIUS >= 0.6, RADIUS <= 0.4) <= 0.05
    assert max(model.order) < 22
    assert report["q_stable"]


def test_example_5_2(design):
    model, report = design("fan-stop", "--order", "30,30", "--iir", "--no-report")
    assert ripple(model, Y - 0.6 * X >= 0.11, Y - 0.6 * X <= -0.02) <= 0.03
    assert (model.order, report["q_stable"]) == ((30, 30), True)


def test_a_recursive_filter_restores_an_image(run, design, tmp_path, rng):
    design("restore", "--psf", "gaussian:1.5", "--lambda", 0.05, "--order", "20,20", "--iir", "--no-report")
    sharp = 1000 * cell_phantom((128, 128)).astype(float)
    np.save(tmp_path / "in.npy", blurred := ndimage.gaussian_filter(sharp, 1.5) + rng.normal(0, 2, sharp.shape))
    run("filter", "apply", tmp_path / "filter.npz", tmp_path / "in.npy", "-o", tmp_path / "out.npy")
    assert (np.load(tmp_path / "out.npy") - sharp).std() < 0.6 * (blurred - sharp).std()


def test_a_bandpass_by_periods_asked_step_by_step(design):
    model, _ = design("--interactive", "--no-report", input="bandpass\n0.5um,400nm\n1um,0.25um\n0.1\n\n0.05\nn\n\n")
    assert ripple(model, abs(RADIUS - 0.45) <= 0.05, abs(RADIUS - 0.5) >= 0.3) <= 0.05


def test_a_custom_response():
    y, x = np.ogrid[0:1:41j, 0:1:51j]
    kernel = design_filter(custom_specification(np.exp(-8 * y**2 - 20 * x**2)), ripple=0.01).model.kernel
    np.testing.assert_allclose(abs(np.fft.fft2(kernel, Y.shape)), np.exp(-8 * Y**2 - 20 * X**2), atol=0.013)


def test_an_impossible_specification_says_how_near_it_came():
    with pytest.raises(ImgrealError, match=r"order 6,6 reaches 0\.\d+ in the passband"):
        design_filter(band_specification("lowpass", [0.4], [0.6]), order=(6, 6), ripple=0.01)


@given(st.tuples(st.integers(1, 700), st.integers(1, 40)), st.tuples(st.integers(0, 6), st.integers(0, 6)))
def test_a_kernel_is_a_mirrored_convolution(shape, radii):
    rng = np.random.default_rng(0)
    image, kernel = rng.normal(100, 5, shape), rng.normal(size=2 * np.array(radii) + 1)
    expected = signal.convolve2d(np.pad(image, [(r, r) for r in radii], "symmetric"), kernel, "valid")
    np.testing.assert_allclose(apply_filter(FIR(kernel), image), expected, atol=1e-3)


def test_a_recursive_filter_keeps_features_in_place_and_has_no_transient(thesis, rng):
    model = load_model(thesis("example_2_2"))
    response, (_, delay) = model.impulse_response((90, 90))[..., 0, 0], equivalent_kernel(model)
    image = np.pad(rng.normal(size=(40, 40)), 60)
    expected = signal.convolve2d(image, response)[delay[0] : delay[0] + 160, delay[1] : delay[1] + 160]
    np.testing.assert_allclose(apply_filter(model, image), expected, atol=1e-5)
    spot = apply_filter(model, ndimage.gaussian_filter(np.pad([[1.0]], 30), 3))
    assert ndimage.center_of_mass(spot) == pytest.approx((30, 30), abs=0.5)  # the delay is in whole pixels
    np.testing.assert_allclose(apply_filter(model, np.full((20, 20), 50)), 50 * response.sum(), rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"method": "hamming"}, {"iir": True, "order": (8, 8)}])
def test_a_highpass_removes_a_constant_image(options):
    model = design_filter(band_specification("highpass", [0.6], [0.3]), **options).model
    assert abs(apply_filter(model, np.full((20, 20), 1000))).max() < 1e-3


def test_a_reduced_filter_keeps_intensities_and_pixel_size_and_warns_of_its_error(run, design, tmp_path):
    design(
        "lowpass", "--passband", "0.8um", "--stopband", "0.4um", "--pixel-size", 0.1, "--order", "8,8", "--no-report"
    )
    result = run("reduce", tmp_path / "filter.npz", "-o", tmp_path / "small.npz", "--order", "1,1", "--no-report")
    assert "raise --order" in result.stderr
    model = load_model(tmp_path / "small.npz")
    assert apply_filter(model, np.full((9, 9), 1000)) == pytest.approx(1000, rel=1e-5)
    check_pixel_size(model.pixel_size, {})
    check_pixel_size(model.pixel_size, {"Y": 0.1005, "X": 0.1005})
    with pytest.raises(ImgrealError, match=r"0\.1 µm, and the image has 0\.2 µm"):
        check_pixel_size(model.pixel_size, {"Y": 0.2, "X": 0.2})


def test_the_printed_transfer_function_rebuilds_the_filter(run, design, tmp_path):
    design("lowpass", "--passband", 0.1, "--stopband", 0.2, "--order", "8,8", "--iir", "--no-report")
    lines = run("transfer", tmp_path / "filter.npz").stdout.splitlines()
    assert np.loadtxt(lines[1:10]).sum() / np.loadtxt(lines[11:]).sum() == pytest.approx(1, rel=1e-4)
