import struct

import imagecodecs
import mrcfile
import numpy as np
import pytest

from imgreal.io.read import list_series, open_image, read_image


@pytest.mark.filterwarnings("ignore:Setting the:DeprecationWarning")  # mrcfile, under NumPy 2.5
def test_mrc_voxels_are_in_angstroms(tmp_path, rng):
    data = rng.integers(-999, 999, (4, 5, 6)).astype(">i2")
    with mrcfile.new(tmp_path / "in.mrc", data) as file:
        file.voxel_size = (10, 20, 30)
        file.set_extended_header(np.zeros(25, np.int32))
    with open_image(tmp_path / "in.mrc") as image:
        assert (image.axes, image.voxel_size) == ("ZYX", {"Z": 0.003, "Y": 0.002, "X": 0.001})
        np.testing.assert_array_equal(image.data[1:, 2], data[1:, 2])


def write_czi(path, tiles, compression):
    """The least that czifile opens: ``tiles`` are 16-bit planes with their starts along S, M, Z, Y and X."""

    def segment(name, body):
        return struct.pack("<16sqq", name, len(body), len(body)) + body

    blocks, entries, at = b"", b"", 32 + 512
    for plane, starts in tiles:
        sizes = {"Y": plane.shape[0], "X": plane.shape[1]}
        entry = struct.pack("<2siqiiB5xi", b"DV", 1, at + len(blocks), 0, compression, 0, 6)
        for axis in "XYZCSM":
            size = sizes.get(axis, 1)
            entry += struct.pack("<4siifi", axis.encode(), starts.get(axis, 0), size, 0, size)
        split = plane.view(np.uint8).reshape(-1, 2).T.tobytes()
        data = {
            0: plane.tobytes(),
            5: imagecodecs.zstd_encode(plane.tobytes()),
            6: b"\3\1\1" + imagecodecs.zstd_encode(split),
        }[compression]
        blocks += segment(b"ZISRAWSUBBLOCK", (struct.pack("<iiq", 0, 0, len(data)) + entry).ljust(256, b"\0") + data)
        entries += entry
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(tiles)) + entries)
    xml = b"<ImageDocument><Metadata><Scaling><Items><Distance Id='Z'><Value>3E-07</Value></Distance></Items>"
    xml += b"</Scaling></Metadata></ImageDocument>"
    header = struct.pack("<ii40xiqqiq", 1, 0, 0, at + len(blocks), at + len(blocks) + len(directory), 0, 0)
    metadata = segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml), 0) + xml)
    path.write_bytes(segment(b"ZISRAWFILE", header.ljust(512, b"\0")) + blocks + directory + metadata)


@pytest.mark.parametrize("compression", [0, 5, 6])
def test_czi_scenes_mosaics_and_zstandard(tmp_path, rng, compression):
    scenes = rng.integers(0, 60000, (2, 2, 8, 20), dtype=np.uint16)
    tiles = [
        (scenes[scene, z, :, left : left + 12].copy(), {"S": scene, "Z": z, "M": left // 8, "X": left - 500 * scene})
        for scene in range(2)
        for z in range(2)
        for left in (0, 8)
    ]
    write_czi(tmp_path / "in.czi", tiles, compression)
    assert list_series(tmp_path / "in.czi") == ("scene 0", "scene 1")
    image = read_image(tmp_path / "in.czi", series=1)
    assert (image.axes, image.voxel_size) == ("ZYX", {"Z": 0.3})
    np.testing.assert_array_equal(image.data, scenes[1])
