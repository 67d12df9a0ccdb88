"""NaN marks missing data."""

import json

import numpy as np
import pytest
from scipy.ndimage import uniform_filter
from skimage.metrics import structural_similarity

import imgreal


@pytest.fixture
def bordered(tmp_path, rng):
    data = rng.normal(100, 5, (9, 20, 20)).astype(np.float32)
    data[:, :, 16:] = np.nan
    np.save(tmp_path / "in.npy", data)
    return data


@pytest.mark.parametrize("dimensions", [2, 3])
def test_missing_voxels_stay_missing_and_are_counted(centre, bordered, dimensions):
    bordered[0] = np.nan
    np.save("in.npy", bordered)
    report = json.loads(centre("in.npy", "-o", "out.npy", "--dimensions", dimensions, "--json").stdout)
    np.testing.assert_array_equal(np.isnan(np.load("out.npy")), np.isnan(bordered))
    assert report["missing_voxels"] == np.isnan(bordered).sum()
    assert report["estimated_rmse"] == pytest.approx(100, abs=1)


def test_integers_cannot_hold_them(centre, bordered):
    error = centre("in.npy", "-o", "out.tif", "--dtype", "uint16", status=1).stderr
    assert "the first at Z 0, Y 0, X 16, and uint16 cannot" in error
    assert centre.calls == []


@pytest.mark.parametrize("name", ["in.npy", "whole.npy"])
def test_an_operation_may_not_lose_voxels_itself(centre, bordered, name):
    np.save("whole.npy", bordered[..., :16])
    assert "not finite" in centre(name, "-o", "out.tif", "--level", "nan", status=1).stderr


def test_scores_are_those_of_the_known_part(run, tmp_path, bordered, rng):
    truth = rng.normal(100, 5, bordered.shape)
    np.save(tmp_path / "truth.npy", truth)
    result = run("compare", tmp_path / "in.npy", tmp_path / "truth.npy", "--json", "--data-range", 50)
    report, known, truth = json.loads(result.stdout), bordered[..., :16].astype(float), truth[..., :16]
    assert report["rmse"] == pytest.approx(np.sqrt(np.mean((known - truth) ** 2)))
    assert report["ssim"] == pytest.approx(structural_similarity(known, truth, data_range=50))
    assert "720 voxel(s) are NaN in the image and 0 in the reference" in result.stderr
    assert imgreal.compare(bordered + 1, bordered).psnr == pytest.approx(20 * np.log10(np.ptp(known)), abs=1e-3)
    with pytest.raises(imgreal.ImgrealError, match="overlap"):
        imgreal.compare(bordered, np.where(np.isnan(bordered), 1.0, np.nan))


def test_a_filter_meets_no_edge_at_missing_pixels(run, tmp_path, bordered):
    imgreal.save_model(tmp_path / "box.npz", imgreal.FIR(np.full((3, 3), 1 / 9)))
    run("filter", "apply", tmp_path / "box.npz", tmp_path / "in.npy", "-o", tmp_path / "out.npy", "--no-report")
    result = np.load(tmp_path / "out.npy")
    np.testing.assert_allclose(result[..., :16], uniform_filter(bordered[..., :16], (1, 3, 3)), atol=1e-3)
    assert np.isnan(result[..., 16:]).all()
