import numpy as np
import pytest
import zarr

from imgreal.errors import ImgrealError
from imgreal.io.read import list_series, open_image, read_image


def add_image(group, data, version):
    group.create_array("s0", data=data, chunks=(2, 4, 4))
    group.create_array("s1", data=data[:, ::2, ::2])
    pyramid = {
        "axes": [{"name": axis, "type": "space", "unit": "nanometer"} for axis in "zyx"],
        "datasets": [
            {"path": f"s{level}", "coordinateTransformations": [{"type": "scale", "scale": [3, level + 1, level + 1]}]}
            for level in (0, 1)
        ],
        "coordinateTransformations": [{"type": "scale", "scale": [100, 100, 100]}],
    }
    group.attrs.put({"multiscales": [pyramid]} if version == 2 else {"ome": {"multiscales": [pyramid]}})


@pytest.mark.parametrize("version", [2, 3])
def test_each_field_of_a_plate_is_a_series_at_its_finest_level(tmp_path, rng, version):
    data, path = rng.integers(0, 999, (3, 9, 10), dtype=np.uint16), tmp_path / "plate.zarr"
    plate = zarr.open_group(path, mode="w", zarr_format=version)
    for column in (10, 2):
        add_image(plate.create_group(f"A/{column}/0"), data + column, version)
    assert list_series(path) == ("A/2/0", "A/10/0")
    with open_image(path, series=1) as image:
        assert (image.axes, image.voxel_size) == ("ZYX", {"Z": 0.3, "Y": 0.1, "X": 0.1})
        np.testing.assert_array_equal(image.data[1:, 3:8, -1], data[1:, 3:8, -1] + 10)


def test_a_bare_array_an_empty_group_and_an_absurd_shape(tmp_path):
    zarr.create_array(tmp_path / "bare.zarr", data=np.ones((2, 4, 5)), dimension_names=("t", "y", "x"))
    assert read_image(tmp_path / "bare.zarr").sizes == {"T": 2, "Y": 4, "X": 5}
    zarr.open_group(tmp_path / "empty.zarr", mode="w")
    with pytest.raises(ImgrealError, match="holds no image"):
        read_image(tmp_path / "empty.zarr")
    zarr.create_array(tmp_path / "absurd.zarr", shape=(10**5,) * 3, chunks=(1, 100, 100), dtype="uint16")
    with pytest.raises(ImgrealError, match=r"limit of 10\^12"):
        read_image(tmp_path / "absurd.zarr")
