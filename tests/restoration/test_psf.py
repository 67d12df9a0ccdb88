import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from imgreal.errors import ImgrealError, ParameterError
from imgreal.restoration.psf import psf_from_form, psf_from_image

PIXEL = {"Y": 0.1, "X": 0.05}


def moments(kernel):
    places = np.indices(kernel.shape).reshape(2, -1) - np.array(kernel.shape)[:, None] // 2
    return places @ kernel.ravel(), places * kernel.ravel() @ places.T


@pytest.mark.parametrize(
    ("form", "covariance"),
    [
        ("gaussian:2", [[4, 0], [0, 4]]),
        ("gaussian:1,3", [[1, 0], [0, 9]]),
        ("gaussian:200nm", [[4, 0], [0, 16]]),
        ("box:5,9", [[2, 0], [0, 80 / 12]]),
        ("disk:0.5µm", [[25 / 4, 0], [0, 25]]),
        ("motion:9,0", [[0, 0], [0, 80 / 12]]),
        ("motion:12,45", [[6, -6], [-6, 6]]),
    ],
)
def test_forms_have_their_moments(form, covariance):
    kernel = psf_from_form(form, PIXEL).kernel
    assert kernel.sum() == pytest.approx(1)
    np.testing.assert_allclose(moments(kernel)[0], 0, atol=1e-3)
    np.testing.assert_allclose(moments(kernel)[1], covariance, atol=0.15)


def test_the_first_dark_ring_of_an_airy_pattern():
    row = (kernel := psf_from_form("airy:1.22,600", PIXEL).kernel)[len(kernel) // 2, kernel.shape[1] // 2 :]
    assert np.flatnonzero(np.diff(row) > 0)[0] * PIXEL["X"] == pytest.approx(0.61 * 0.6 / 1.22)


@pytest.mark.parametrize(
    "form",
    ["gauss:2", "gaussian", "gaussian:-1", "gaussian:2cm", "box:1,2,3", "airy:500,1.4", "disk:1e9", "disk:1e999"],
)
def test_wrong_forms(form):
    with pytest.raises(ParameterError, match="PSF"):
        psf_from_form(form, PIXEL)


def test_a_length_needs_the_pixel_size():
    with pytest.raises(ImgrealError, match="pixel size"):
        psf_from_form("gaussian:0.2um")


@given(st.integers(24, 61), st.floats(-4, 4), st.sampled_from([1e-3, 1, 50]), st.sampled_from([0, 3]))
def test_a_measured_bead_is_centred_and_normalised(size, shift, scale, noise):
    y, x = np.indices((size, size + 1)) - size / 2
    bead = 100 + 2000 * np.exp(-((y - shift) ** 2 + (x + shift / 2) ** 2) / 8)
    psf = psf_from_image(scale * (bead + noise * np.random.default_rng(0).standard_normal(bead.shape)))
    centre, covariance = moments(psf.kernel)
    assert psf.kernel.sum() == pytest.approx(1)
    np.testing.assert_allclose(centre, 0, atol=0.03)
    np.testing.assert_allclose(covariance, 4 * np.eye(2), atol=0.3)
    assert "background" in psf.notes[0]


def test_exact_kernels_are_left_as_they_are():
    comet = np.zeros((7, 7))
    comet[3, 3:] = 4, 3, 2, 1
    y, x = np.mgrid[-7:8, -7:8]
    for kernel in (np.exp(-(x**2 + y**2) / 18), np.ones((9, 9)), comet[3:4]):
        np.testing.assert_allclose(psf_from_image(kernel).kernel, kernel / kernel.sum())
    assert psf_from_image(np.eye(1, 64, 21).reshape(8, 8)).kernel.tolist() == [[1]]


def test_a_stack_gives_its_focal_plane_at_the_images_pixel_size():
    spot = np.eye(1, 41**2, 41**2 // 2).reshape(41, 41)
    psf = psf_from_image([ndimage.gaussian_filter(spot, width) for width in (5, 4, 3, 4)], zoom=(0.5, 0.5))
    assert "slice 3 of 4" in psf.notes[0]
    assert "resampled" in psf.notes[1]
    np.testing.assert_allclose(moments(psf.kernel)[1], 1.5**2 * np.eye(2), atol=0.1)


@pytest.mark.parametrize(
    "values", [np.zeros((5, 5)), np.full((5, 5), np.nan), np.random.default_rng(0).normal(100, 3, (21, 21))]
)
def test_unusable_images(values):
    with pytest.raises(ImgrealError, match="PSF"):
        psf_from_image(values)
