import numpy as np
import pytest
from scipy.ndimage import center_of_mass, gaussian_filter, label

from imgreal.models.phantoms import ball_phantom, cell_phantom


def test_the_balls_have_their_places_volumes_and_brightness():
    balls = ball_phantom()
    labels, count = label(balls > 3600)
    centres = center_of_mass(balls, labels, range(1, count + 1))
    np.testing.assert_allclose(
        sorted(centres, key=lambda at: np.round(at).tolist()), [(15, 22, 22), (15, 22, 44), (15, 44, 22)], atol=0.01
    )
    assert balls.sum() == pytest.approx(7200 * 4 / 3 * np.pi * (10**3 + 2 * 6**3))
    assert balls[15, 22, 22] == pytest.approx(7200, rel=1e-3)
    assert ball_phantom((120, 120)).sum() == pytest.approx(7200 * np.pi * (20**2 + 2 * 12**2))


def test_a_gaussian_filter_has_the_papers_error(rng):
    balls = ball_phantom()
    smoothed = gaussian_filter(balls + rng.normal(0, 200, balls.shape), 1)
    assert np.sqrt(np.mean((smoothed - balls) ** 2)) == pytest.approx(151, rel=0.01)


@pytest.mark.parametrize("shape", [(8, 8), (70, 50), (2, 9, 40), (12, 48, 48)])
def test_cells_fill_any_shape_and_follow_the_seed(shape):
    cells = cell_phantom(shape, seed=3)
    assert (cells.shape, cells.max()) == (shape, 1)
    assert 0 < cells.min() < 0.9
    np.testing.assert_array_equal(cells, cell_phantom(shape, seed=3))
    assert not np.array_equal(cells, cell_phantom(shape, seed=4))
