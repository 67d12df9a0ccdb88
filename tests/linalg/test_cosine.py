import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft

from imgreal.linalg.cosine import cosine_transform, inverse_cosine_transform


@given(st.integers(1, 40), st.integers(1, 9), st.integers(0, 1))
def test_the_transform_and_its_inverse_agree_with_scipy(rows, columns, axis):
    values = np.random.default_rng(0).random((rows, columns))
    np.testing.assert_allclose(cosine_transform(values, axis), fft.dct(values, axis=axis, norm="ortho"), atol=1e-12)
    np.testing.assert_allclose(
        inverse_cosine_transform(values, axis), fft.idct(values, axis=axis, norm="ortho"), atol=1e-12
    )
