import numpy as np
import pytest

from imgreal.errors import ImgrealError, ParameterError
from imgreal.optics.forms import psf_from_form

PIXEL = {"Y": 0.1, "X": 0.05}


def moments(kernel):
    places = np.indices(kernel.shape).reshape(kernel.ndim, -1) - np.array(kernel.shape)[:, None] // 2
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


@pytest.mark.parametrize("form", ["gaussian:2,1.5", "gaussian:0.6um,150nm", "gaussian:2,1.5,1.5"])
def test_a_gaussian_for_a_stack_gives_z_first(form):
    kernel = psf_from_form(form, {"Z": 0.3, "Y": 0.1, "X": 0.1}, 3).kernel
    np.testing.assert_allclose(moments(kernel)[1], np.diag([4, 2.25, 2.25]), atol=0.01)
