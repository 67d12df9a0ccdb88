import numpy as np
import pytest

from imgreal.linalg.shrinkage import optimal_gain


@pytest.mark.parametrize("strength", [0.0, 1.2, 3.0])
def test_the_gain_is_the_one_an_oracle_would_choose(rng, strength):
    rows, columns = 300, 900
    left, right = (vector / np.linalg.norm(vector) for vector in (rng.normal(size=rows), rng.normal(size=columns)))
    clean = strength * columns**0.5 * np.outer(left, right)
    U, values, Vt = np.linalg.svd(clean + rng.standard_normal(clean.shape), full_matrices=False)
    oracle = U[:, 0] @ clean @ Vt[0] / values[0]
    assert optimal_gain(values[0] ** 2 / columns, rows / columns) == pytest.approx(oracle, abs=0.04)
