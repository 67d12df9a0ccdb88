import numpy as np

from imgreal.io.formats.vendors.nd2 import _single_slices
from imgreal.io.lazy import LazyArray


def test_a_channel_recorded_at_the_home_slice_only_is_told():
    data = np.zeros((2, 5, 3, 4, 6), np.uint16)
    data[:, :, 0] = data[:, 2, 1] = 100
    (note,) = _single_slices(LazyArray.of(data), "TZCYX", 2)
    assert note.startswith("channel 1 is zero around slice 2")
