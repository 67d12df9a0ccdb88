import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from imgreal.errors import ImgrealError
from imgreal.io.read import read_image
from imgreal.optics.beads.measure import measure_beads
from imgreal.optics.kernels import psf_from_image
from imgreal.optics.widths import fwhm
from tests.fixtures.beads import VOXEL, gaussian_spot, middle, point_image, recorded, scattered

BEAD = gaussian_spot((41, 41), (20.3, 19.6), 2)


def core_error(kernel, truth):
    """Relative, where the truth is above a tenth of its peak, with both scaled to the same light."""
    kernel, core = middle(kernel, np.array(truth.shape) // 2), truth > truth.max() / 10
    return np.linalg.norm((kernel * truth.sum() / kernel.sum() - truth)[core]) / np.linalg.norm(truth[core])


def is_the_bead(psf, within=0.06):
    return core_error(psf.kernel, gaussian_spot((61, 61), 30, 2)) < within


@pytest.mark.parametrize("shape", [(112, 112), (21, 112, 112)])
def test_a_dirty_field_gives_the_psf_of_its_good_beads(shape, rng):
    places = scattered(shape, rng)
    light = sum(rng.uniform(900, 1500) * point_image(shape, place) for place in places)
    light += 9000 * point_image(shape, places[0])
    for place in (places[1] + (0, 0, 5)[-len(shape) :], places[2] + (0, 1.3, 1.2)[-len(shape) :]):
        light += 1200 * point_image(shape, place)
    light += 1200 * point_image(shape, (10, 1, 84)[-len(shape) :])
    image = recorded(light, rng)
    image[..., 27, 27], image[..., 55, 30] = 4095, 600

    found = measure_beads(image, VOXEL)
    used = np.array([spot.place[-len(shape) :] for spot in found.spots if not spot.fault])
    assert len(used) == found.psf.facts["beads_used"] == len(places) - 3
    assert abs(used[:, None] - places[3:]).max(2).min(0).max() < 0.15
    assert set(found.psf.facts["beads_left_out"]) == {"saturated", "touching", "too wide", "cut"}
    radii = np.array((8, 16, 16)[-len(shape) :])
    truth = point_image(2 * radii + 1, radii)
    assert core_error(found.psf.kernel, truth) < 0.1
    assert found.psf.facts["fwhm"]["X"] == pytest.approx(0.5145 * 0.52 / 1.1, rel=0.03)
    assert 0 < found.psf.facts["fwhm_spread"]["X"] < 0.02
    assert not found.psf.warnings


def test_the_cone_of_a_widefield_bead_is_kept_without_a_pedestal(rng):
    kernel = measure_beads(recorded(1800 * point_image((21, 80, 80), (10, 39.6, 40.3)), rng)).psf.kernel
    truth = point_image((13, 61, 61), (6, 30, 30))
    sums = middle(kernel, (6, 30, 30)).sum((1, 2)) / kernel.max()
    np.testing.assert_allclose(sums, truth.sum((1, 2)), rtol=0.25)


@given(st.integers(24, 61), st.floats(-4, 4), st.sampled_from([1e-3, 1, 50]), st.sampled_from([0, 3]))
def test_a_bead_is_centred_and_normalised_in_any_unit(size, shift, scale, noise):
    bead = 100 + 2000 * gaussian_spot((size, size + 1), (size / 2 + shift, size / 2 - shift / 2), 2)
    psf = psf_from_image(scale * (bead + noise * np.random.default_rng(0).standard_normal(bead.shape)))
    assert psf.kernel.sum() == pytest.approx(1)
    assert is_the_bead(psf, 0.03)
    assert "background" in psf.notes[0]


@pytest.mark.parametrize(
    "record",
    [
        lambda rng: rng.poisson(2000 * BEAD + 0.05),
        lambda rng: 0.37 * rng.poisson(2000 * BEAD + 5),
        lambda rng: 2000 * BEAD + rng.normal(0, 5, BEAD.shape),
        lambda rng: np.maximum(2000 * BEAD + rng.normal(0, 5, BEAD.shape), 0),
        lambda rng: np.pad(100 + rng.poisson(2000 * BEAD + 5), 6),
        lambda rng: (10 + 245 * BEAD / BEAD.max()).astype(np.uint8),
    ],
    ids=["photon counts", "no offset", "subtracted", "clipped", "zero border", "stretched"],
)
def test_a_bead_is_not_taken_for_a_kernel(record, rng):
    psf = psf_from_image(record(rng))
    assert psf.facts["beads_used"] == 1
    assert is_the_bead(psf)


def test_a_hot_pixel_does_not_become_the_psf(rng):
    image = recorded(1000 * BEAD, rng)
    image[5, 33] = image[20, 26] = 4000
    psf = psf_from_image(image)
    assert is_the_bead(psf)
    assert psf.facts["hot_pixels"] == 2


def test_a_neighbour_does_not_join_the_psf(rng):
    pair, lone = (sum(gaussian_spot((64, 64), at, 2) for at in each) for each in ([(20, 20), (22, 29)], [(50, 45)]))
    assert is_the_bead(psf_from_image(recorded(1500 * (pair + lone), rng)))
    with pytest.raises(ImgrealError, match=r"2 touching.*sparser"):
        psf_from_image(recorded(1500 * pair, rng))


def test_the_size_of_the_beads_is_taken_out(rng):
    places = np.stack(np.meshgrid(*[np.linspace(-1.4, 1.4, 15)] * 3)).reshape(3, -1).T
    ball = np.mean([gaussian_spot((31, 31), 15 + at[1:], 1.3) for at in places if at @ at <= 1.5**2], axis=0)
    image = 100 + rng.poisson(30_000 * ball + 10)
    plain, corrected = (measure_beads(image, VOXEL, size).psf.facts["fwhm"]["X"] for size in (None, 0.3))
    assert plain > 1.1 * 0.13 * 2.355
    assert corrected == pytest.approx(0.13 * 2.355, rel=0.04)
    with pytest.raises(ImgrealError, match="--bead-size"):
        measure_beads(image, VOXEL, 1.0)


def test_a_stack_of_beads_gives_a_plane_its_focus_even_if_it_is_thin(rng):
    for planes in (3, 21):
        stack = recorded(1800 * gaussian_spot((planes, 41, 41), (planes // 2, 20.3, 19.6), 2), rng)
        assert is_the_bead(psf_from_image(stack, 2))


@pytest.mark.parametrize(
    ("light", "words"),
    [
        (9000 * BEAD, "1 saturated"),
        (900 * BEAD[19:], "1 cut"),
        (900 * gaussian_spot((3, 31, 31), (1, 15, 15), 2), "1 cut"),
    ],
)
def test_no_usable_bead(light, words, rng):
    with pytest.raises(ImgrealError, match=words):
        psf_from_image(recorded(light, rng), light.ndim)


@pytest.mark.parametrize(
    ("light", "words"),
    [
        (60 * BEAD, "faint"),
        (1500 * BEAD[15:26, 14:25], "cropped"),
        (900 * (BEAD + np.roll(BEAD, 5, 0)), "may be two"),
    ],
)
def test_a_doubtful_bead_gets_a_warning(light, words, rng):
    assert words in " ".join(psf_from_image(recorded(light, rng)).warnings)


@given(st.sampled_from([0.1, 2, 100]), st.sampled_from([(21, 21), (96, 96), (12, 40, 40)]), st.integers(0, 99))
def test_noise_is_no_bead(level, shape, seed):
    with pytest.raises(ImgrealError, match="PSF"):
        psf_from_image(np.random.default_rng(seed).poisson(level, shape), len(shape))


def test_real_beads_have_the_widths_of_their_authors_psf(real_data):
    beads, theirs = (read_image(real_data / f"beads/many_beads{end}.tif") for end in ("", "_authors_psf"))
    facts = measure_beads(beads.data[:, :320], beads.voxel_size).psf.facts
    assert facts["beads_used"] >= 15
    expected = fwhm(theirs.data.astype(float)) * list(theirs.voxel_size.values())
    np.testing.assert_allclose(list(facts["fwhm"].values()), expected, rtol=0.06)
