import json

import numpy as np
import pytest
import tifffile

from imgreal.io.image import Image
from imgreal.io.write import write_image
from imgreal.noise.model import NoiseModel
from imgreal.optics.description import Optics


def test_layout_and_the_noise_of_each_channel(run, tmp_path, rng):
    data = (500 + rng.normal(size=(10, 2, 40, 40)) * np.array([3, 12])[:, None, None]).astype(np.float32)
    fields = {"axes": "ZCYX", "unit": "um", "spacing": 0.5}
    tifffile.imwrite(tmp_path / "in.tif", data, imagej=True, resolution=(4, 4), metadata=fields)
    result = run("info", tmp_path / "in.tif", "--json")
    report = json.loads(result.stdout)
    assert (report["axes"], report["shape"], report["dtype"]) == ("ZCYX", [10, 2, 40, 40], "float32")
    assert report["voxel_size"] == {"Z": 0.5, "Y": 0.25, "X": 0.25}
    assert [noise["sigma"] for noise in report["channel_noise"]] == pytest.approx([3, 12], rel=0.1)
    assert "Z 0.5 µm" in result.stderr


def test_every_series_is_named(run, tmp_path):
    with tifffile.TiffWriter(tmp_path / "in.ome.tif") as writer:
        for name, side in [("left", 8), ("right", 9)]:
            writer.write(np.zeros((side, side), np.uint8), metadata={"Name": name})
    assert "right" in run("info", tmp_path / "in.ome.tif").stderr
    report = json.loads(run("info", tmp_path / "in.ome.tif", "--series", 1, "--json").stdout)
    assert (report["shape"], report["series_names"]) == ([9, 9], ["left", "right"])


@pytest.mark.parametrize(("array", "warning"), [(np.full((9, 9), np.nan), "NaN"), (np.ones((1, 2)), "too small")])
def test_a_file_whose_noise_cannot_be_fitted_is_still_described(run, tmp_path, array, warning):
    np.save(tmp_path / "in.npy", array)
    result = run("info", tmp_path / "in.npy", "--json")
    assert json.loads(result.stdout)["noise"] is None
    assert warning in result.stderr


def test_a_cut_stack_is_one_line(run, tmp_path):
    path = tmp_path / "in.tif"
    tifffile.imwrite(path, np.zeros((9, 32, 32), np.uint16), imagej=True, metadata={"axes": "ZYX"})
    path.write_bytes(path.read_bytes()[:9000])
    result = run("info", path, "--json", status=1)
    (line,) = result.stderr.splitlines()
    assert line.startswith(f"error: {path}: the file is cut short")
    assert not result.stdout


def test_optics_and_the_noise_in_plain_words_are_shown(run, tmp_path, rng, monkeypatch):
    optics = (Optics("confocal", 1.4, emission_nm=520.0), Optics())
    write_image(tmp_path / "in.ome.tif", Image(rng.normal(100, 5, (2, 40, 40)), "CYX", optics=optics))
    to_dict = NoiseModel.to_dict
    monkeypatch.setattr(NoiseModel, "to_dict", lambda model: to_dict(model) | {"description": "plain words"})
    result = run("info", tmp_path / "in.ome.tif", "--json")
    assert json.loads(result.stdout)["optics"] == [each.to_dict() for each in optics]
    assert "optics, C 0     confocal, NA 1.4, emission 520 nm" in result.stderr
    assert result.stderr.count("plain words") == 2
