import gc
import tomllib
from fnmatch import fnmatch
from importlib.resources import files
from pathlib import Path

import numpy as np
import psutil
import pytest
import tifffile
from npe2 import PluginManifest

import imgreal
from imgreal.io.disk.names import PLUGIN_ENDINGS, READ_ENDINGS
from imgreal.io.lazy import LazyArray
from imgreal.napari.reader import get_reader, read_layers


def test_the_manifest_is_valid_and_claims_every_format():
    project = tomllib.loads((Path(__file__).resolve().parents[2] / "pyproject.toml").read_text("utf-8"))["project"]
    package, name = project["entry-points"]["napari.manifest"]["imgreal"].split(":")
    manifest = PluginManifest.from_file(str(files(package) / name))
    manifest.validate_imports()
    assert [widget.display_name for widget in manifest.contributions.widgets] == ["Denoise", "Restore"]
    patterns = manifest.contributions.readers[0].filename_patterns
    assert [end for end in READ_ENDINGS + PLUGIN_ENDINGS if not any(fnmatch(f"a{end}", p) for p in patterns)] == []


def test_channels_come_with_their_names_colours_and_calibration(opened, two_colours):
    path, voxels = two_colours
    blue, orange = opened(path)
    assert (blue.name, orange.name, blue.colormap.name) == ("cells DAPI", "cells actin", "blue")
    np.testing.assert_allclose(orange.colormap.colors[-1], (1, 128 / 255, 0, 1), atol=1e-6)
    np.testing.assert_allclose(orange.scale, (0.3, 0.1, 0.1))
    assert (orange.axis_labels, {str(unit) for unit in orange.units}) == (("Z", "Y", "X"), {"micrometer"})
    np.testing.assert_array_equal(orange.data, voxels[:, 1])


def test_opening_reads_one_plane_of_each_channel(two_colours, monkeypatch):
    sizes, get = [], LazyArray.__getitem__

    def counted(self, key):
        sizes.append((block := get(self, key)).size)
        return block

    monkeypatch.setattr(LazyArray, "__getitem__", counted)
    read_layers(str(two_colours[0]))
    assert sum(sizes) == 2 * 40 * 48


def test_the_file_is_closed_with_its_last_layer(two_colours):
    def is_open():
        gc.collect()
        return str(two_colours[0]) in [file.path for file in psutil.Process().open_files()]

    kept = read_layers(str(two_colours[0]))[0]
    assert is_open()
    del kept
    assert not is_open()


def test_every_series_opens_and_the_first_shows(opened, tmp_path):
    with tifffile.TiffWriter(tmp_path / "two.ome.tif") as file:
        for value, name in enumerate(("left", "right")):
            file.write(np.full((6, 7), value, np.uint8), metadata={"axes": "YX", "Name": name})
    layers = opened(tmp_path / "two.ome.tif")
    found = [(layer.name, layer.visible, int(layer.data[0, 0])) for layer in layers]
    assert found == [("two left", True, 0), ("two right", False, 1)]


def test_a_folder_is_a_stack(opened, tmp_path):
    for z in range(11):
        tifffile.imwrite(tmp_path / f"cell_z{z}.tif", np.full((6, 7), z, np.uint8))
    (layer,) = opened(tmp_path)
    np.testing.assert_array_equal(layer.data[:, 0, 0], range(11))


def test_what_cannot_be_read_is_declined_or_explained(tmp_path):
    (tmp_path / "empty.tif").touch()
    assert get_reader([str(tmp_path / "empty.tif")] * 2) is None
    with pytest.raises(imgreal.ImgrealError, match="the file is empty"):
        read_layers(str(tmp_path / "empty.tif"))
