import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from imgreal.engine.results import convert


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False, width=32) | st.floats(-300, 300, width=32), min_size=1),
    st.sampled_from(["uint8", "int8", "uint16", "int16", "uint32", "int32"]),
)
def test_conversion_agrees_with_python_integers(values, dtype):
    limits = np.iinfo(dtype)
    expected = [min(max(round(value), limits.min), limits.max) for value in values]
    converted, clipped = convert(np.array(values, np.float32), np.dtype(dtype))
    assert converted.tolist() == expected
    assert clipped == sum(round(value) != kept for value, kept in zip(values, expected, strict=True))
