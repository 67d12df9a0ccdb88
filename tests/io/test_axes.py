import numpy as np
import pytest

from imgreal.errors import ParameterError
from imgreal.io.read import read_image


@pytest.mark.parametrize(
    ("stored", "override", "axes", "shape"),
    [
        ((12,), "ZC2YX", "ZCYX", (6, 2)),
        ((12,), "C=3,Z,Y,X", "CZYX", (3, 4)),
        ((12,), "T2Z3CYX", "TZCYX", (2, 3, 2)),
        ((12,), "T1Z12YX", "ZYX", (12,)),
        ((2, 6), "TZC2YX", "TZCYX", (2, 3, 2)),
    ],
)
def test_sizes_split_an_interleaved_axis(tmp_path, rng, stored, override, axes, shape):
    data = rng.random((*stored, 4, 5))
    np.save(tmp_path / "in.npy", data)
    image = read_image(tmp_path / "in.npy", axes=override)
    assert image.axes == axes
    np.testing.assert_array_equal(image.data, data.reshape(*shape, 4, 5), strict=True)


@pytest.mark.parametrize("override", ["ZC5YX", "ZC0YX", "Z2C2YX", "YXZC2", "ZC2Y9X", "2ZYX", "ZC99YX"])
def test_sizes_that_do_not_fit_are_refused(tmp_path, override):
    np.save(tmp_path / "in.npy", np.zeros((12, 4, 5)))
    with pytest.raises(ParameterError, match="--axes"):
        read_image(tmp_path / "in.npy", axes=override)
