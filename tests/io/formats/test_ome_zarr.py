import numpy as np
import pytest
import zarr

from imgreal.errors import ImgrealError
from imgreal.io.image import Image
from imgreal.io.read import open_image, read_image
from imgreal.io.write import write_image
from tests.fixtures.files import list_series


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


def test_a_result_lies_where_its_input_lay(tmp_path):
    group = zarr.open_group(tmp_path / "in.zarr", mode="w", zarr_format=2)
    add_image(group, np.ones((3, 9, 10), np.uint8), 2)
    (pyramid,) = group.attrs["multiscales"]
    pyramid["datasets"][0]["coordinateTransformations"].append({"type": "translation", "translation": [5, -10, 20]})
    pyramid["coordinateTransformations"].append({"type": "translation", "translation": [0, 0, 7000]})
    group.attrs.put({"multiscales": [pyramid]})
    write_image(tmp_path / "out.ome.zarr", read_image(tmp_path / "in.zarr"))
    (level,) = zarr.open_group(tmp_path / "out.ome.zarr").attrs["multiscales"][0]["datasets"]
    assert level["coordinateTransformations"][1] == {"type": "translation", "translation": [0.5, -1, 9]}


def test_a_large_result_has_a_pyramid_whose_levels_lie_on_each_other(tmp_path):
    across = 100 + 0.5 * np.arange(4500, dtype=np.float32)  # each value is its own coordinate
    data = np.broadcast_to(across, (2, 7, 4500)).copy()
    data[0, 0, 0] = data[1, :2, :2] = np.nan
    write_image(tmp_path / "out.ome.zarr", Image(data, voxel_size={"Y": 0.5, "X": 0.5}, origin={"X": 100}))
    group = zarr.open_group(tmp_path / "out.ome.zarr")
    levels = group.attrs["multiscales"][0]["datasets"]
    assert [group[level["path"]].shape for level in levels] == [(2, 7, 4500), (2, 4, 2250), (2, 2, 1125), (2, 1, 563)]
    for level in levels[:3]:
        scale, shift = level["coordinateTransformations"]
        row = group[level["path"]][1, -1]
        np.testing.assert_allclose(row, shift["translation"][2] + scale["scale"][2] * np.arange(len(row)))
    np.testing.assert_allclose(group["1"][:, 0, 0], [(100 + 2 * 100.5) / 3, np.nan])
    np.testing.assert_array_equal(read_image(tmp_path / "out.ome.zarr").data, data)


def test_a_converted_store_has_its_optics_in_ome_xml(tmp_path):
    add_image(zarr.open_group(tmp_path / "in.zarr", mode="w").create_group("0"), np.ones((3, 9, 10), np.uint8), 3)
    (tmp_path / "in.zarr/OME").mkdir()
    document = "<OME><Image><Pixels><Channel Name='GFP' EmissionWavelength='510'/></Pixels></Image></OME>"
    (tmp_path / "in.zarr/OME/METADATA.ome.xml").write_text(document)
    zarr.open_group(tmp_path / "in.zarr/OME", mode="a")
    image = read_image(tmp_path / "in.zarr")
    assert (image.channel_names, image.optics[0].emission_nm) == (("GFP",), 510)
