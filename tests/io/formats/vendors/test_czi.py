import struct

import imagecodecs
import numpy as np
import pytest

from imgreal.io.read import read_image
from tests.fixtures.files import list_series


def write_czi(path, tiles, compression):
    """The least that czifile opens: ``tiles`` are 16-bit planes with their starts along S, M, T, Z, Y and X."""

    def segment(name, body):
        return struct.pack("<16sqq", name, len(body), len(body)) + body

    blocks, entries, at = b"", b"", 32 + 512
    for plane, starts in tiles:
        sizes = {"Y": plane.shape[0], "X": plane.shape[1]}
        entry = struct.pack("<2siqiiB5xi", b"DV", 1, at + len(blocks), 0, compression, 0, 7)
        for axis in "XYZCTSM":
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


def test_a_stopped_czi_loses_its_unfinished_time_point(tmp_path, rng):
    data = rng.integers(1, 999, (3, 2, 4, 5), dtype=np.uint16)
    write_czi(tmp_path / "in.czi", [(data[t, z], {"T": t, "Z": z}) for t, z in np.ndindex(3, 2)][:-1], 0)
    image = read_image(tmp_path / "in.czi")
    np.testing.assert_array_equal(image.data, data[:2])
    assert "stopped early" in image.notes[0]
