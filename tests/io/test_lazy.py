import tempfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from imgreal.io.disk import raw
from imgreal.io.disk.raw import RawArray
from imgreal.io.lazy import LazyArray

SHAPES = arrays.array_shapes(min_dims=2, max_dims=4, max_side=6)


def counting(shape):
    return np.arange(np.prod(shape), dtype=np.uint16).reshape(shape)


@settings(max_examples=100)
@given(SHAPES, st.data())
def test_slices_of_any_view_equal_numpys(shape, data):
    array, order = counting(shape), data.draw(st.permutations(range(len(shape))))
    lazy = LazyArray.of(array).transpose(order).expand(0).merge_leading().expand(1).select({1: 0})
    key = data.draw(arrays.basic_indices(lazy.shape))
    np.testing.assert_array_equal(lazy[key], array.transpose(order)[key], strict=True)


def test_an_index_out_of_range_is_refused():
    with pytest.raises(IndexError):
        LazyArray.blank((2, 3), "uint8")[2]


@pytest.mark.parametrize("through", [0, 10**6])
@given(SHAPES, st.data())
def test_regions_of_a_file_are_read_and_written_like_an_arrays(through, shape, data):
    array = counting(shape).astype(">u2")
    starts = [data.draw(st.integers(0, size - 1)) for size in shape]
    region = tuple(slice(at, data.draw(st.integers(at + 1, size))) for at, size in zip(starts, shape, strict=True))
    with tempfile.TemporaryFile() as file, pytest.MonkeyPatch.context() as patch:
        patch.setattr(raw, "_READ_THROUGH_BYTES", through)
        patch.setattr(raw, "_WRITE_THROUGH_BYTES", through)
        patch.setattr(raw, "_BUFFER_BYTES", 24)
        file.write(b"head" + array.tobytes())
        stored = RawArray(file, 4, shape, array.dtype)
        np.testing.assert_array_equal(stored.read(region), array[region])
        array[region] += 1000
        stored.write(region, array[region].astype("<u2"))
        file.seek(0)
        assert file.read() == b"head" + array.tobytes()
