import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, signal, special

from imgreal.errors import ImgrealError, ParameterError
from imgreal.io.read import read_image
from imgreal.optics.description import Optics
from imgreal.optics.forms import psf_from_form
from imgreal.optics.kernels import psf_from_image
from tests.fixtures.beads import VOXEL, airy, middle, point_image

FINE = {"Z": 0.02, "Y": 0.01, "X": 0.01}


def unit_peak(kernel, radii):
    return middle(kernel, radii) / kernel.max()


@given(st.floats(0.1, 1.45), st.floats(400, 700))
def test_the_focal_plane_is_an_airy_pattern(na, nanometres):
    pixel = nanometres / na / 40_000
    psf = psf_from_form(f"widefield:{na},{nanometres},1.515", {"Y": pixel, "X": pixel}, shape=(101, 101))
    expected = airy(pixel * np.arange(-50, 51), na, nanometres / 1000)
    np.testing.assert_allclose(psf.kernel[50] / psf.kernel.max(), expected, atol=0.004)
    assert psf.facts["fwhm"]["X"] == pytest.approx(0.5145e-3 * nanometres / na, rel=0.003)


def test_the_axis_of_a_low_aperture_is_a_squared_sinc():
    psf = psf_from_form("widefield:0.1,500,1", {"Z": 4, "Y": 0.1, "X": 0.1}, 3, shape=(60, 3, 3))
    expected = np.sinc(4 * np.arange(-59, 60) * 0.1**2 / (2 * 0.5)) ** 2
    np.testing.assert_allclose(psf.kernel[:, 1, 1] / psf.kernel.max(), expected, atol=0.005)
    assert psf.facts["fwhm"]["Z"] == pytest.approx(1.772 * 0.5 / 0.1**2, rel=0.005)


def test_each_voxel_holds_the_light_that_falls_in_it():
    fine = point_image((45, 65, 65), (22, 32, 32), na=1.3, voxel=(0.05, 0.02, 0.02))
    binned = fine.reshape(9, 5, 13, 5, 13, 5).sum((1, 3, 5))
    kernel = psf_from_form("widefield:1.3,520,1.515", VOXEL, 3).kernel
    np.testing.assert_allclose(unit_peak(kernel, (4, 6, 6)), binned / binned.max(), atol=0.012)


def test_widefield_planes_near_the_focus_hold_the_same_light():
    kernel = psf_from_form("widefield:1.3,520", VOXEL, 3).kernel
    sums = middle(kernel.sum((1, 2)), (8,))
    np.testing.assert_allclose(sums, sums.mean(), rtol=0.02)


def test_a_mismatch_of_the_indices_agrees_with_direct_integration():
    kernel = psf_from_form("widefield:1.2,520,1.515,sample=1.33,depth=8", FINE, 3, shape=(101, 41, 41)).kernel

    def intensity(focus, radius=0.0):
        s = np.linspace(0, 1.2, 2001)
        path = 8 * np.sqrt(1.33**2 - s**2) - np.multiply.outer(focus, np.sqrt(1.515**2 - s**2))
        wavenumber = 2 * np.pi / 0.52
        return abs(integrate.simpson(special.j0(wavenumber * s * radius) * np.exp(1j * wavenumber * path) * s)) ** 2

    foci = np.arange(8, 12, 0.02)
    best = foci[intensity(foci).argmax()]
    for column in (0, 15):
        expected = intensity(best + 0.02 * np.arange(-100, 101), 0.01 * column) / intensity(best)
        np.testing.assert_allclose(kernel[:, 20, 20 + column] / kernel.max(), expected, atol=0.05)


def test_a_negative_depth_turns_the_stack_over():
    up, down = (psf_from_form(f"confocal:1.3,520,sample=1.33,depth={d}", VOXEL, 3).kernel for d in (5, -5))
    np.testing.assert_allclose(up, down[::-1])
    assert abs(up - down).max() > 0.05 * up.max()


@pytest.mark.parametrize("pinhole", [0, 0.5, 1, 3])
def test_a_confocal_plane_is_the_excitation_times_what_the_pinhole_passes(pinhole):
    radius = 0.01 * np.hypot(*np.mgrid[-150:151, -150:151])
    passed = signal.fftconvolve(airy(radius, 1.2, 0.52), 1.0 * (radius <= pinhole * 0.61 * 0.52 / 1.2), "same")
    expected = airy(radius, 1.2, 0.47) * passed
    kernel = psf_from_form(f"confocal:1.2,520,excitation=470,pinhole={pinhole}", FINE, shape=(81, 81)).kernel
    np.testing.assert_allclose(kernel / kernel.max(), unit_peak(expected, (40, 40)), atol=0.006)


@given(st.sampled_from(["widefield", "confocal"]), st.floats(0.3, 1.45), st.tuples(*[st.integers(2, 24)] * 3))
def test_a_model_is_centred_and_no_larger_than_the_image_can_use(modality, na, shape):
    kernel = psf_from_form(f"{modality}:{na},520", VOXEL, 3, shape=shape).kernel
    assert kernel.sum() == pytest.approx(1)
    assert np.unravel_index(kernel.argmax(), kernel.shape) == tuple((n - 1) / 2 for n in kernel.shape)
    assert len(kernel) < 2 * shape[0]
    assert kernel.shape[2] <= max(shape[2], 3)


def test_only_coarse_voxels_get_a_warning():
    assert not psf_from_form("widefield:1.4,520", VOXEL, 3, shape=(4, 9, 9)).warnings
    (warning,) = psf_from_form("widefield:1.4,520", VOXEL | {"Z": 1}, 3, shape=(4, 9, 9)).warnings
    assert "undersample the optics (Z 1 µm for 0.278)" in warning


def test_auto_says_what_it_took_and_settings_override_the_file():
    optics = Optics("confocal", 1.2, 1.33, emission_nm=600, excitation_nm=561, pinhole_airy=0.8)
    psf = psf_from_form("auto:emission=0.58um", VOXEL, 3, optics)
    same = psf_from_form("confocal:1.2,580,1.33,excitation=561,pinhole=0.8", VOXEL, 3, Optics(sample_index=1.5))
    np.testing.assert_allclose(psf.kernel, same.kernel)
    assert "confocal, NA 1.2, 580 nm, immersion index 1.33" in psf.notes[0]
    assert not psf.warnings
    assert "oil" in psf_from_form("auto", VOXEL, 2, Optics("widefield", 1.3, emission_nm=520)).warnings[0]


@pytest.mark.parametrize(
    ("form", "optics", "voxel", "words"),
    [
        ("auto", None, VOXEL, "the modality and the NA and the emission wavelength"),
        ("auto", Optics("widefield", 1.4), VOXEL, "needs the emission wavelength, .* auto:emission=520"),
        ("auto", Optics("STED", 1.4, emission_nm=600), VOXEL, "no model for the modality STED"),
        ("widefield:1.4,520", None, {}, "needs the voxel size"),
        ("widefield:1.4,520", None, {"Y": 0.1, "X": 0.1}, "needs the z step"),
        ("widefield:1.4,520", None, {"Z": 2e-7, "Y": 1e-7, "X": 1e-7}, "is in µm"),
    ],
)
def test_what_the_image_lacks_is_named(form, optics, voxel, words):
    with pytest.raises(ImgrealError, match=words):
        psf_from_form(form, voxel, 3, optics)


@pytest.mark.parametrize(
    ("form", "words"),
    [
        ("widefield:1.4,520,1.33", "not below the immersion index"),
        ("widefield:520,1.4", "NA is 520"),
        ("widefield:1.4", "is not widefield:NA,NM"),
        ("widefield:1.4,520,pinhole=1", "no pinhole"),
        ("widefield:1.4,520,depth=5", "sample's index"),
        ("confocal:1.4,520,hole=1", "unknown setting hole"),
        ("airy:1.4,520", "is 2-D"),
        ("gaussian:2", "SIGMA_Z,SIGMA_XY"),
    ],
)
def test_impossible_forms(form, words):
    with pytest.raises(ParameterError, match=words):
        psf_from_form(form, VOXEL, 3)


def test_a_real_bead_is_like_the_model_and_a_little_wider(real_data):
    bead = read_image(real_data / "beads/widefield_bead.tif")
    measured = psf_from_image(bead.data, 3)
    model = psf_from_form("widefield:0.85,520,1", bead.voxel_size, 3, shape=bead.shape)
    for axis, side in bead.voxel_size.items():
        assert 1 < measured.facts["fwhm_voxels"][axis] * side / model.facts["fwhm"][axis] < 1.35
    cores = (middle(psf.kernel, (10, 20, 20)).ravel() for psf in (measured, model))
    assert np.corrcoef(*cores)[0, 1] > 0.9
