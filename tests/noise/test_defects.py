import numpy as np
import pytest
import tifffile

from imgreal.denoising.local import LocalDenoiser
from imgreal.noise.defects import saturation_level

HOT = np.array([(0, 0), (5, 70), (30, 31), (30, 32), (61, 12), (79, 40)])


@pytest.mark.parametrize("slices", [3, 24])
def test_hot_pixels_go_and_one_slice_puncta_stay(cells, camera, slices):
    photons = 20 * cells[:slices] + 2
    photons[1, 50, 50] += 150
    image, truth = camera(photons)
    image[:, HOT[:, 0], HOT[:, 1]] += np.linspace(120, 2000, len(HOT))
    denoiser = LocalDenoiser.fit(image)
    np.testing.assert_array_equal(denoiser.hot_pixels, HOT)
    assert denoiser.to_dict()["hot_pixels"] == len(HOT)
    result = denoiser.apply(image)
    assert abs(result - truth)[:, HOT[:, 0], HOT[:, 1]].mean() < 3
    assert result[1, 50, 50] - 100 > 0.85 * (image[1, 50, 50] - 100)

    kept = LocalDenoiser.fit(image, hot_pixels=False)
    assert not len(kept.hot_pixels)
    assert (kept.apply(image) - truth)[:, 79, 40].mean() == pytest.approx(2000, rel=0.05)


def test_a_thin_filament_along_z_is_not_a_hot_pixel(camera):
    y, x = np.indices((64, 64))
    image, _ = camera(np.broadcast_to(3 + 500 * np.exp(-((y - 30) ** 2 + (x - 30) ** 2) / (2 * 0.6**2)), (20, 64, 64)))
    assert not len(LocalDenoiser.fit(image).hot_pixels)


def test_a_tile_repairs_the_hot_pixels_inside_it(cells, camera):
    image, truth = camera(20 * cells)
    image[:, 61, 12] += 500
    result = LocalDenoiser.fit(image, effort="fast").apply(image[:, 40:, :40], (0, 40, 0))
    assert abs(result - truth[:, 40:, :40])[:, 21, 12].max() < 10


def test_saturated_voxels_are_counted(landscape, camera):
    image = np.minimum(camera(100 * landscape)[0], 250).astype("u2")
    denoiser = LocalDenoiser.fit(image)
    assert denoiser.detector.saturated_voxels == np.count_nonzero(image == 250) > 1000
    assert "saturated" in denoiser.detector.warnings[0]
    assert LocalDenoiser.fit(camera(100 * landscape)[0].astype("u2")).detector.saturated_voxels == 0


def test_zero_padding_stays_zero_and_does_not_darken_the_image(cells, camera, denoised, rmse):
    image, truth = camera(20 * cells + 1)
    result = denoised(np.pad(image, [(0, 0), (9, 0), (0, 14)]))
    assert not result[:, :9].any() and not result[..., -14:].any()
    assert rmse(result[:, 9:, :-14], truth) < 1.1 * rmse(denoised(image), truth)
    assert abs((result[:, 9, :-14] - truth[:, 0]).mean()) < 0.5


def test_the_hot_pixel_of_a_real_camera(real_data):
    plane = tifffile.imread(real_data / "formats/imagej_CYX_hot_pixel.tif")[0]
    assert LocalDenoiser.fit(plane).hot_pixels.tolist() == [list(np.unravel_index(plane.argmax(), plane.shape))]


def test_a_few_saturated_pixels_far_above_all_others_are_found():
    assert saturation_level(np.array([*range(100, 120), 2000, *[4095] * 9], "u2")) == 4095
