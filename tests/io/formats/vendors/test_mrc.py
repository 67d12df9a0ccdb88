import struct

import mrcfile
import numpy as np
import pytest

from imgreal.errors import ImgrealError
from imgreal.io.read import open_image, read_image


@pytest.mark.filterwarnings("ignore:Setting the:DeprecationWarning")  # mrcfile, under NumPy 2.5
def test_mrc_voxels_are_in_angstroms(tmp_path, rng):
    data = rng.integers(-999, 999, (4, 5, 6)).astype(">i2")
    with mrcfile.new(tmp_path / "in.mrc", data) as file:
        file.voxel_size = (10, 20, 30)
        file.set_extended_header(np.zeros(25, np.int32))
    with open_image(tmp_path / "in.mrc") as image:
        assert (image.axes, image.voxel_size) == ("ZYX", {"Z": 0.003, "Y": 0.002, "X": 0.001})
        np.testing.assert_array_equal(image.data[1:, 2], data[1:, 2])


def write_mrc(path, data, order="<", mode=0, extremes=(0, 0), imod_flags=None):
    """A header as programs wrote it before 2000: no MAP, no machine stamp and no version."""
    header = bytearray(1024)
    struct.pack_into(order + "4i", header, 0, *data.shape[::-1], mode)
    struct.pack_into(order + "2f", header, 76, *extremes)
    if imod_flags is not None:
        struct.pack_into(order + "2i", header, 152, 1146047817, imod_flags)
    path.write_bytes(header + data.astype(data.dtype.newbyteorder(order)).tobytes())


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("dtype", "header", "notes"),
    [
        ("u1", {"imod_flags": 0}, 1),
        ("i1", {"imod_flags": 1, "extremes": (0, 255)}, 1),
        ("u1", {"extremes": (0, 255)}, 1),
        ("i1", {"extremes": (-128, 127)}, 1),
        ("i1", {}, 2),
        ("u2", {"mode": 6}, 1),
    ],
)
def test_old_mrc_headers_and_the_sign_of_bytes(tmp_path, rng, order, dtype, header, notes):
    data = rng.integers(0, 256, (3, 5, 256)).astype(dtype)
    write_mrc(tmp_path / "in.mrc", data, order, **header)
    image = read_image(tmp_path / "in.mrc")
    np.testing.assert_array_equal(image.data, data, strict=True)
    assert (image.voxel_size, len(image.notes)) == ({}, notes)


def test_packed_and_foreign_files_are_not_read_as_mrc(tmp_path):
    write_mrc(tmp_path / "packed.mrc", np.zeros((2, 4, 4), np.uint8), imod_flags=16)
    (tmp_path / "text.rec").write_text("not an image " * 200)
    for name, words in [("packed.mrc", "4-bit"), ("text.rec", "no MRC file")]:
        with pytest.raises(ImgrealError, match=words):
            read_image(tmp_path / name)


@pytest.mark.parametrize("order", "<>")
def test_deltavision_wavelengths_and_stage_from_the_extended_header(tmp_path, rng, order):
    data = rng.integers(0, 4000, (3, 2, 4, 5)).astype(order + "u2")
    header, planes = bytearray(1024), np.zeros((3, 2, 40), order + "f4")
    planes[..., 10:13], planes[..., 18] = (100, -200, 3), (390, 475)
    struct.pack_into(order + "4i", header, 0, 5, 4, 6, 6)
    struct.pack_into(order + "ih", header, 92, planes.nbytes, -16224)
    for at, values in {128: (8, 32), 162: (10612,), 180: (1, 1), 196: (2, 435, 525)}.items():
        struct.pack_into(f"{order}{len(values)}h", header, at, *values)
    (tmp_path / "in.dv").write_bytes(header + planes.tobytes() + data.tobytes())
    image = read_image(tmp_path / "in.dv")
    np.testing.assert_array_equal(image.data, data)
    assert [(each.numerical_aperture, each.excitation_nm, each.emission_nm) for each in image.optics] == [
        (1.42, 390, 435),
        (1.42, 475, 525),
    ]
    assert (image.axes, image.stage_position) == ("ZCYX", {"X": 100, "Y": -200, "Z": 3})
