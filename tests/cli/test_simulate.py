import json

import numpy as np
import pytest
import tifffile
from scipy.ndimage import convolve, gaussian_filter

from imgreal.io.read import read_image
from imgreal.models.phantoms import ball_phantom


@pytest.fixture
def simulate(run, tmp_path):
    def call(*arguments):
        files = ("-o", tmp_path / "noisy.tif", "--clean", tmp_path / "clean.tif", "--overwrite", "--json")
        report = json.loads(run("simulate", *arguments, *files).stdout)
        return tifffile.imread(tmp_path / "noisy.tif"), tifffile.imread(tmp_path / "clean.tif"), report

    return call


def test_balls_default_to_the_papers_experiment(simulate):
    noisy, clean, report = simulate("balls")
    np.testing.assert_allclose(clean, ball_phantom(), atol=1e-3)
    assert np.std(noisy - clean) == pytest.approx(200, rel=0.01) == report["rmse"]
    assert report["voxel_size"] == {"Z": 0.05, "Y": 0.05, "X": 0.05}


@pytest.mark.parametrize(("offset", "dtype"), [(100, np.uint16), (0, np.float32)])
def test_camera_noise_has_the_stated_mean_and_variance(simulate, offset, dtype):
    noisy, clean, _ = simulate("cells", "--photons", 50, "--gain", 3, "--offset", offset, "--shape", "16,64,64")
    assert (noisy.dtype, clean.max()) == (dtype, pytest.approx(offset + 150))
    scores = (noisy - clean) / np.sqrt(3 * (clean - offset) + (3 * 1.5) ** 2)
    for part in (clean < offset + 10, clean > offset + 30):
        assert (scores[part].mean(), scores[part].std()) == pytest.approx((0, 1), abs=0.05)


def test_the_seed_decides_everything(simulate):
    first, again, other = (simulate("cells", "--shape", "32,32", "--seed", seed)[0] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_psf_blurs_each_plane_and_the_twin_stays_sharp(simulate, tmp_path):
    blurred, clean, _ = simulate("cells", "--shape", "2,48,40", "--sigma", 0, "--psf", "gaussian:2,1.5")
    np.testing.assert_allclose(blurred, gaussian_filter(clean, (0, 2, 1.5)), atol=3)
    kernel = np.zeros((7, 7))
    kernel[3, 2:6] = 2, 6, 0, 1
    np.save(tmp_path / "psf.npy", kernel)
    blurred, clean, _ = simulate("cells", "--shape", "48,40", "--sigma", 0, "--psf", tmp_path / "psf.npy")
    np.testing.assert_allclose(blurred, convolve(clean, kernel / 9), atol=1e-2)


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (("--sigma", 5, "--photons", 5), 2),
        (("--photons", 0), 2),
        (("--shape", "64"), 2),
        (("--shape", "4,-8,8"), 2),
        (("--clean", "out.tif"), 2),
        (("--clean", "truth.jpg"), 2),
        (("--psf", "gaussian:x"), 2),
        (("--shape", "100000,100000,100000"), 1),
    ],
)
def test_a_wrong_call_writes_nothing(run, tmp_path, monkeypatch, arguments, status):
    monkeypatch.chdir(tmp_path)
    run("simulate", "cells", "-o", "out.tif", *arguments, status=status)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("form", [("gaussian:1.5,1,1",), ("gaussian:1.5,1", "--blur-3d")])
def test_a_3d_form_blurs_across_the_planes(simulate, form):
    blurred, clean, _ = simulate("cells", "--shape", "12,32,32", "--sigma", 0, "--psf", *form)
    np.testing.assert_allclose(blurred, gaussian_filter(clean, (1.5, 1, 1)), atol=0.01)


def test_a_microscope_adds_haze_and_leaves_its_optics_in_the_file(simulate, tmp_path):
    blurred, clean, _ = simulate("cells", "--shape", "12,32,32", "--sigma", 0, "--psf", "widefield:1.2,520")
    assert blurred.mean((1, 2)).std() < clean.mean((1, 2)).std() / 2
    assert read_image(tmp_path / "noisy.tif").optics[0].numerical_aperture == 1.2
