import json

import numpy as np
import pytest
import tifffile

from imgreal.jobs.inspection import compare


@pytest.fixture
def pair(tmp_path, rng):
    """Two files that differ by 3 everywhere, with their axes in different orders."""
    data = rng.integers(3, 104, (2, 2, 16, 16), dtype=np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", data - 3, imagej=True, metadata={"axes": "ZCYX"})
    tifffile.imwrite(tmp_path / "b.ome.tif", data.swapaxes(0, 1), metadata={"axes": "CZYX"})
    return tmp_path / "a.tif", tmp_path / "b.ome.tif"


@pytest.mark.parametrize("held", [0, 10**8])
def test_axes_are_matched_by_name_and_integers_do_not_wrap(run, pair, monkeypatch, held):
    monkeypatch.setattr(compare, "_HELD_BYTES", held)
    report = json.loads(run("compare", *pair, "--json").stdout)
    assert (report["rmse"], report["psnr"]) == pytest.approx((3, 20 * np.log10(100 / 3)))
    assert 0.99 < report["ssim"] < 1
    assert json.loads(run("compare", *pair, "--json", "--data-range", 300).stdout)["psnr"] == pytest.approx(40)


def test_max_rmse_decides_the_status(run, pair):
    run("compare", *pair, "--max-rmse", 3)
    result = run("compare", *pair, "--max-rmse", 2.9, "--json", "--quiet", status=1)
    assert json.loads(result.stdout)["passed"] is False
    assert "above --max-rmse 2.9" in result.stderr
    run("compare", *pair, "--max-rmse", "nan", status=2)
    assert json.loads(run("compare", pair[0], pair[0], "--max-rmse", 0, "--json").stdout)["psnr"] is None


@pytest.mark.parametrize(("array", "cause"), [(np.full((2, 2, 16, 16), np.nan), "NaN"), (np.ones((16, 16)), "shape")])
def test_nan_or_another_shape_never_passes(run, pair, tmp_path, array, cause):
    np.save(tmp_path / "odd.npy", array)
    for files in [(tmp_path / "odd.npy", pair[0]), (pair[0], tmp_path / "odd.npy")]:
        assert cause in run("compare", *files, "--max-rmse", 1e9, status=1).stderr
