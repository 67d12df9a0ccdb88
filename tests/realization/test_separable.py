import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_lyapunov

from imgreal.errors import ImgrealError, ParameterError
from imgreal.linalg.hankel import BlockHankel
from imgreal.models.phantoms import ball_phantom
from imgreal.realization.kung import padded_realization, shift_realization
from imgreal.realization.separable import realize_separable

sequences = st.tuples(st.integers(1, 7), st.integers(1, 3), st.integers(1, 3)).map(
    lambda shape: (
        np.random.default_rng(shape).standard_normal(shape)
        + 3 * (np.arange(shape[0]) == shape[0] - 1)[:, None, None] * np.eye(*shape[1:])
    )
)


@given(sequences)
def test_proposition_1_exact_nilpotent_and_balanced(sequence):
    model, values = padded_realization(sequence)
    padded = np.concatenate([sequence, 0 * sequence])
    np.testing.assert_allclose(model.sequence(len(padded)), padded, atol=1e-9)
    np.testing.assert_allclose(np.linalg.matrix_power(model.A, len(sequence)), 0, atol=1e-8)
    for A, B in ((model.A, model.B), (model.A.T, model.C.T)):
        np.testing.assert_allclose(solve_discrete_lyapunov(A, B @ B.T), np.diag(values), atol=1e-8)
    np.testing.assert_allclose(shift_realization(sequence).sequence(len(padded)), padded)


@given(sequences, st.integers(1, 6))
def test_proposition_1_a_truncation_is_the_stable_leading_block(sequence, order):
    exact, truncated = padded_realization(sequence)[0], padded_realization(sequence, order)[0]
    np.testing.assert_allclose(truncated.A, exact.A[:order, :order], atol=1e-10)
    np.testing.assert_allclose(truncated.B, exact.B[:order])
    np.testing.assert_allclose(truncated.C, exact.C[:, :order])
    assert abs(np.linalg.eigvals(truncated.A)).max() < 1


@given(sequences, st.integers(1, 6), st.integers(1, 6))
def test_hankel_products_match_the_dense_matrix(sequence, rows, columns):
    hankel = BlockHankel(sequence, rows, columns)
    padded = np.concatenate([sequence, np.zeros((12, *sequence.shape[1:]))])
    dense = np.block([[padded[i + j] for j in range(columns)] for i in range(rows)])
    np.testing.assert_array_equal(hankel.dense(), dense)
    np.testing.assert_allclose(hankel.gram(), dense @ dense.T, atol=1e-11)
    np.testing.assert_allclose(hankel.times(np.eye(dense.shape[1])), dense, atol=1e-12)
    np.testing.assert_allclose(hankel.transposed_times(np.eye(len(dense))), dense.T, atol=1e-12)


def test_a_large_hankel_matrix_is_truncated_without_being_formed(rng):
    sequence = np.einsum(
        "kr,rp,rm->kpm", rng.uniform(-0.6, 0.6, 5) ** np.arange(40)[:, None], *rng.normal(size=(2, 5, 30))
    )
    model, values = padded_realization(sequence, 5)
    assert len(values) == 5
    np.testing.assert_allclose(model.sequence(40), sequence, atol=1e-6)


def test_the_gram_matrix_gives_the_same_truncation(rng):
    sequence = rng.normal(size=(12, 30, 1))
    quick, full = (padded_realization(sequence, 7, noisy)[0].sequence(12) for noisy in (True, False))
    np.testing.assert_allclose(quick, full, atol=1e-9)


def test_example_1():
    array = np.zeros((3, 3, 3))
    array[abs(np.indices((3, 3, 3)) - 1).sum(0) == 1] = 1
    model = realize_separable(array, middle_axis=1, background=0).model
    assert model.ranks == (2, 2)
    assert model.orders[0] == model.orders[2] == 3
    assert model.orders[1] <= 6  # the paper's hand-made realization is not minimal
    np.testing.assert_allclose(model.render(), array, atol=1e-12)


@given(st.lists(st.integers(1, 5), min_size=2, max_size=5), st.integers(0, 4))
def test_any_array_is_realized_exactly(shape, middle):
    array = np.random.default_rng(0).normal(5, 1, shape)
    model = realize_separable(array, middle_axis=middle % len(shape) if len(shape) > 2 else None).model
    np.testing.assert_allclose(model.render(), array, atol=1e-8)


def test_in_two_dimensions_it_is_the_truncated_svd(rng):
    image = rng.normal(size=(20, 30))
    U, values, Vt = np.linalg.svd(image)
    np.testing.assert_allclose(
        realize_separable(image, ranks=[4], background=0).model.render(), U[:, :4] * values[:4] @ Vt[:4], atol=1e-8
    )


@pytest.mark.parametrize(
    ("sigma", "table_1", "reproduced"),
    [(50, 10.9, 9.4), (100, 20.0, 18.5), (200, 36.1, 37.4), (300, 51.2, 54.6), (400, 66.1, 73.9), (500, 85.2, 93.0)],
)
def test_the_phantom(rng, sigma, table_1, reproduced):
    clean = ball_phantom()
    noisy = clean + sigma * rng.standard_normal(clean.shape)

    def error(**options):
        return np.sqrt(np.mean((realize_separable(noisy, **options).model.render() - clean) ** 2))

    assert error(sigma=sigma) < table_1
    assert error(ranks=(8, 8), orders=(53, 160, 53)) == pytest.approx(reproduced, rel=0.08)


def test_impossible_requests_are_refused_at_once():
    with pytest.raises(ParameterError, match="from 1 up to 6,"):
        realize_separable(np.ones((5, 6, 7)), ranks=(9, 2))
    with pytest.raises(ParameterError, match="orders"):
        realize_separable(np.ones((5, 6, 7)), ranks=(2, 2), orders=(6, 11, 7))
    with pytest.raises(ImgrealError, match=r"30720 states needs .*GB.*--ranks"):
        realize_separable(np.broadcast_to(1.0, (60, 512, 512)))
