import json
import struct

import pytest

from imgreal.errors import ImgrealError
from imgreal.io.read import read_image
from tests.fixtures.files import list_series


def write(folder, planes):
    """One file for each plane, as if each had filled its 4 GB. ``planes`` are labels with the value of the pixels."""
    index = b""
    for number, (labels, value) in enumerate(planes):
        name, text = f"a_NDTiffStack{f'_{number}' if number else ''}.tif", json.dumps(labels).encode()
        tags = [(256, 4, 1, 5), (257, 4, 1, 4), (258, 3, 1, 16), (273, 4, 1, 30), (279, 4, 1, 40), (51123, 2, 2, 70)]
        content = b"II*\0" + struct.pack("<6I", 72, 483729, 3, 2, 2355492, 2) + b"{}" + struct.pack("<H", value) * 20
        content += b"{}" + struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        (folder / name).write_bytes(content + bytes(4))
        index += struct.pack("<I", len(text)) + text + struct.pack("<I", len(name)) + name.encode()
        index += struct.pack("<8I", 30, 5, 4, 1, 0, 70, 2, 0)
    (folder / "NDTiff.index").write_bytes(index)
    return folder / "a_NDTiffStack.tif"


def test_planes_are_placed_by_their_labels(tmp_path):
    planes = [
        ({"time": time, "z": z, "channel": name}, 100 * time + 10 * (z + 1) + channel)
        for time in range(3)
        for z in (0, -1)
        for channel, name in enumerate(["RFP", "GFP"])
    ]
    image = read_image(write(tmp_path, planes[:-1]))
    assert (image.axes, image.channel_names, len(image.files)) == ("TCZYX", ("RFP", "GFP"), 12)
    assert image.data[..., 0, 0].tolist() == [[[0, 10], [1, 11]], [[100, 110], [101, 111]]]
    assert "stopped early" in image.notes[0]


def test_only_tiles_that_exist_are_series(tmp_path):
    path = write(tmp_path, [({"row": 1, "column": 2}, 12), ({"row": 0, "column": -1}, 7)])
    assert list_series(path) == ("column -1 row 0", "column 2 row 1")
    assert read_image(path, series=1).data[0, 0] == 12


def test_what_is_missing_is_told(tmp_path):
    path = write(tmp_path, [({"z": z, "channel": channel}, 1) for z, channel in [(0, 0), (1, 0), (0, 1)]])
    with pytest.raises(ImgrealError, match="1 of the 4 planes"):
        read_image(path)
    (tmp_path / "a_NDTiffStack_1.tif").unlink()
    with pytest.raises(ImgrealError, match=r"_1\.tif, which NDTiff\.index lists, is missing"):
        read_image(path)
    (tmp_path / "NDTiff.index").unlink()
    assert "no NDTiff.index" in read_image(path).notes[0]
