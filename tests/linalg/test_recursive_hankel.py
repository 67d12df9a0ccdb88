import numpy as np
import pytest

from imgreal.linalg.recursive_hankel import RecursiveHankel


@pytest.mark.parametrize(("shape", "window"), [((11, 1), (4,)), ((7, 13, 2), (3, 8)), ((4, 5, 7, 3), (2, 5, 3))])
def test_products_equal_those_of_the_matrix_of_windows(rng, shape, window):
    data = rng.standard_normal(shape)
    hankel = RecursiveHankel(data, window)
    corners = np.ndindex(hankel.positions)
    matrix = np.transpose([data[tuple(map(slice, corner, np.add(corner, window)))].ravel() for corner in corners])
    assert (hankel.dense() == matrix).all()
    assert hankel.times(np.eye(matrix.shape[1])) == pytest.approx(matrix)
    assert hankel.transposed_times(np.eye(len(matrix))) == pytest.approx(matrix.T)
