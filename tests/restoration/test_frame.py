import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

from imgreal.restoration.frame import Frame
from imgreal.restoration.loops import weighted_laplacian

SHAPES = st.tuples(st.integers(2, 9), st.integers(2, 20), st.integers(2, 20))
RADII = st.tuples(st.integers(0, 10), st.integers(0, 6), st.integers(0, 6))


def drawn(shape, radii):
    rng = np.random.default_rng(0)
    kernel = rng.random(2 * np.array(radii) + 1)
    return Frame(shape, kernel / kernel.sum(), threads=1), kernel / kernel.sum(), rng


@given(SHAPES, RADII)
def test_light_inside_the_frame_is_convolved_without_wrapping_whatever_the_kernels_size(shape, radii):
    frame, kernel, rng = drawn(shape, radii)
    canvas = np.zeros(frame.shape, np.float32)
    canvas[frame.inside] = rng.random(shape)
    np.testing.assert_allclose(frame.blur(canvas), signal.fftconvolve(canvas[frame.inside], kernel, "same"), atol=1e-5)


@given(SHAPES, RADII)
def test_spread_is_the_adjoint_of_blur(shape, radii):
    frame, _, rng = drawn(shape, radii)
    canvas, data = rng.random(frame.shape, np.float32), rng.random(shape, np.float32)
    assert np.vdot(frame.blur(canvas), data) == pytest.approx(np.vdot(canvas, frame.spread(data)), rel=1e-4)


@pytest.mark.parametrize("shape", [(1, 9, 11), (5, 4, 7)])
def test_the_compiled_laplacian_is_scipys(rng, shape):
    stack, weight = rng.random((2, *shape), np.float32)
    weighted_laplacian(0, shape[0] * shape[1], stack, weight, result := np.empty_like(stack))
    np.testing.assert_allclose(result, -weight * ndimage.laplace(stack, mode="wrap"), atol=1e-5)
