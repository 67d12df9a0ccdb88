import numpy as np
import pytest
from scipy import ndimage

from imgreal.errors import ImgrealError
from imgreal.io.read import read_image
from imgreal.optics.kernels import psf_from_image, resampled
from imgreal.optics.widths import fwhm
from tests.fixtures.beads import gaussian_spot, middle, point_image


def test_exact_kernels_are_left_as_they_are():
    comet = np.zeros((7, 7))
    comet[3, 3:] = 4, 3, 2, 1
    for kernel in (gaussian_spot((15, 15), 7, 3), gaussian_spot((9, 9), 4, 5), np.ones((9, 9)), comet[3:4]):
        np.testing.assert_allclose(psf_from_image(kernel).kernel, kernel / kernel.sum())
    assert psf_from_image(np.eye(1, 64, 21).reshape(8, 8)).kernel.tolist() == [[1]]


@pytest.mark.parametrize("kind", ["widefield", "confocal"])
@pytest.mark.parametrize("place", [(10, 15, 15), (11.3, 15.2, 14.7)])
def test_a_computed_stack_keeps_its_cone_and_its_place(kind, place):
    kernel = point_image((21, 31, 31), place, kind).astype(float)
    np.testing.assert_allclose(psf_from_image(kernel, 3).kernel, kernel / kernel.sum())


@pytest.mark.parametrize("centre", [(6, 10, 10), (5, 9, 9)])
def test_even_sides_are_padded_around_the_peak(centre):
    kernel = point_image((12, 20, 20), centre).astype(float)
    expected = np.pad(kernel, (0, 1) if centre[0] == 6 else (1, 0))
    np.testing.assert_allclose(psf_from_image(kernel, 3).kernel, expected / kernel.sum())


def test_a_kernel_centred_between_voxels_does_not_shift_the_image():
    psf = psf_from_image(gaussian_spot((20, 20, 20), 9.5, 2), 3)
    expected = gaussian_spot((13, 13, 13), 6, 2)
    np.testing.assert_allclose(middle(psf.kernel, (6, 6, 6)) / psf.kernel.max(), expected, atol=0.002)


def test_a_stack_gives_a_plane_its_focus():
    spot = np.eye(1, 41**2, 41**2 // 2).reshape(41, 41)
    psf = psf_from_image([ndimage.gaussian_filter(spot, width) for width in (5, 4, 3, 4)])
    assert "slice 3 of 4" in psf.notes[0]
    np.testing.assert_allclose(fwhm(psf.kernel), 3 * 2.355, rtol=0.01)


@pytest.mark.parametrize("zoom", [(0.5, 0.5, 0.5), (2, 0.7, 1.3)])
def test_resampling_keeps_the_centre_and_the_width(zoom):
    kernel = resampled(psf_from_image(gaussian_spot((33, 33, 33), 16, 4), 3), zoom).kernel
    np.testing.assert_allclose(kernel, kernel[::-1, ::-1, ::-1], atol=1e-12)
    np.testing.assert_allclose(fwhm(kernel), np.multiply(zoom, 4 * 2.355), rtol=0.015)


@pytest.mark.parametrize("values", [np.zeros((5, 5)), np.full((5, 5), np.nan), np.ones(5)])
def test_unusable_images(values):
    with pytest.raises(ImgrealError, match="PSF"):
        psf_from_image(values)


def test_a_plane_is_no_psf_for_a_stack():
    with pytest.raises(ImgrealError, match="one plane"):
        psf_from_image(gaussian_spot((1, 9, 9), 4, 2), 3)


def test_a_published_kernel_with_even_sides_stays_whole(real_data):
    stored = read_image(real_data / "volumes/bars_kernel.tif").data.astype(float)
    kernel = middle(psf_from_image(stored, 3).kernel, (16, 32, 32))
    np.testing.assert_allclose(kernel[:-1, :-1, :-1], stored / stored.sum())
