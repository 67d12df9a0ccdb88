"""The plugin is tested on napari's model of a viewer, which needs neither a display nor OpenGL."""

import os
from importlib.util import find_spec

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import imgreal
from imgreal.io.colours import ramps

os.environ["QT_QPA_PLATFORM"] = "offscreen"
collect_ignore_glob = [] if find_spec("napari") else ["test_*.py"]


@pytest.fixture(scope="session")
def application():
    from qtpy.QtWidgets import QApplication

    return QApplication.instance() or QApplication([])


@pytest.fixture
def viewer(application):
    from napari.components import ViewerModel

    return ViewerModel()


@pytest.fixture
def two_colours(tmp_path, rng):
    """The path of a calibrated stack, alone in its folder, and its voxels."""
    light = gaussian_filter(rng.random((8, 2, 40, 48)) ** 8, (1.5, 0, 2, 2))
    image = imgreal.Image(
        (rng.poisson(600 * light) + 100).astype(np.uint16),
        "ZCYX",
        {"Z": 0.3, "Y": 0.1, "X": 0.1},
        channel_names=("DAPI", "actin"),
        luts=ramps([(0, 0, 255), (255, 128, 0)]),
    )
    (tmp_path / "raw").mkdir()
    imgreal.write_image(tmp_path / "raw" / "cells.ome.tif", image)
    return tmp_path / "raw" / "cells.ome.tif", image.data


@pytest.fixture
def opened(viewer):
    """Add a file's layers to the viewer."""
    from imgreal.napari.reader import get_reader

    def add(path):
        return [viewer.add_image(data, **attributes) for data, attributes, _ in get_reader(str(path))(str(path))]

    return add
