import numpy as np
import pytest
import tifffile

from imgreal.errors import ImgrealError
from imgreal.io.read import read_image

COEFFICIENTS = "c0=2.0\nc1=0.03\nc2=150.0\nc3=170.0\nc4=0.001"
SMALL = "c0=2.0\nc1=0.03\nc2=1.5\nc3=170.0"
# What ImageJ itself measures for a stored value of 100.
MEASURED = [
    *zip(
        [f"cf={curve}\n{COEFFICIENTS}" for curve in (0, 1, 2, 3, 4, 5, 6, 7, 10, 11, 12, 13, 21)],
        [
            5,
            1500005,
            1.715e8,
            1.716e8,
            40.171074,
            2.2963073,
            2.1972246,
            85.48912,
            1.1143607e7,
            150.09958,
            0.11339117,
            151.90042,
            0.4065402,
        ],
        strict=True,
    ),
    (f"cf=8\n{SMALL}", 16.353186),
    (f"cf=9\n{SMALL}", 2.1377017),
    ("cf=0\nc0=-200\nc1=0.5\nzeroclip=true", 0.0),
]


def write(path, data, fields):
    tifffile.imwrite(path, data, description=f"ImageJ=1.52\n{fields}\nvunit=photons\n", metadata=None)
    return read_image(path)


@pytest.mark.parametrize(("fields", "value"), MEASURED)
def test_values_are_those_that_imagej_measures(tmp_path, fields, value):
    image = write(tmp_path / "in.tif", np.full((4, 5), 100, np.uint8), fields)
    assert (image.data[0, 0], image.intensity_unit) == (pytest.approx(value, rel=1e-6), "photons")
    assert "calibration is applied" in image.notes[0]


def test_imagejs_signed_16_bits_are_signed_integers(tmp_path):
    image = write(tmp_path / "in.tif", np.array([[0, 32767], [32768, 65535]], ">u2"), "cf=0\nc0=-32768.0\nc1=1.0")
    np.testing.assert_array_equal(image.data, np.array([[-32768, -1], [0, 32767]], np.int16), strict=True)
    assert image.notes == ()


@pytest.mark.parametrize(("dtype", "value"), [("uint16", 52), ("int16", 16436), ("float32", 100)])
def test_each_type_as_imagej_treats_it(tmp_path, dtype, value):
    assert write(tmp_path / "in.tif", np.full((4, 5), 100, dtype), "cf=0\nc0=2.0\nc1=0.5").data[0, 0] == value


def test_an_unknown_curve_is_refused(tmp_path):
    with pytest.raises(ImgrealError, match="32-bit"):
        write(tmp_path / "in.tif", np.ones((4, 5), np.uint8), "cf=17")
