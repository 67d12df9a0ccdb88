import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.integrate import quad
from scipy.linalg import eigh, toeplitz
from skimage import data

from imgreal.errors import ParameterError
from imgreal.restoration.linear.irka import solve_sylvester_irka
from imgreal.restoration.linear.sylvester import energy_norm, solve_sylvester
from imgreal.restoration.linear.tikhonov import penalty_matrix


def equation(n, m, seed=0, inputs=3):
    rng = np.random.default_rng(seed)
    A, M, E, H = (root @ root.T + 0.1 * np.eye(len(root)) for root in (rng.normal(size=(k, k)) for k in (n, m, n, m)))
    return A, M, E, H, (rng.normal(size=(n, inputs)), rng.normal(size=(m, inputs)))


@given(st.integers(2, 8), st.integers(2, 8), st.integers(0, 99), st.booleans())
def test_the_exact_solver_against_a_kronecker_solve(n, m, seed, singular):
    A, M, E, H, (B, C) = equation(n, m, seed)
    if singular:
        E, H = (penalty_matrix(k, "mixed").toarray() for k in (n, m))
    expected = np.linalg.solve(np.kron(A, M) + np.kron(E, H), (B @ C.T).ravel()).reshape(n, m)
    np.testing.assert_allclose(solve_sylvester(A, M, E, H, B @ C.T), expected, atol=1e-8)
    np.testing.assert_allclose(solve_sylvester(*map(sparse.csr_array, (A, M, E, H)), (B, C)), expected, atol=1e-8)


def test_proposition_2():
    A, M, E, H, (B, C) = equation(5, 4)

    def product(w):
        return np.trace(B.T @ np.linalg.solve(A - 1j * w * E, B) @ C.T @ np.linalg.solve(H + 1j * w * M, C)).real

    inner_product = quad(product, 0, np.inf, limit=400)[0] / np.pi
    assert energy_norm(A, M, E, H, solve_sylvester(A, M, E, H, (B, C))) ** 2 == pytest.approx(inner_product, rel=1e-6)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_optimality_and_interpolation_at_convergence(kind, seed):
    A, M, E, H, (B, C) = equation(24, 20, seed)
    result = solve_sylvester_irka(*map(kind, (A, M, E, H)), (B, C), 4, tolerance=1e-11, steps=3000)
    assert result.converged
    V, W, X = result.V, result.W, result.dense()
    residual = A @ X @ M + E @ X @ H - B @ C.T
    for condition in (residual @ W @ result.X_r.T, result.X_r.T @ V.T @ residual, V.T @ residual @ W):  # (11)
        np.testing.assert_allclose(condition, 0, atol=1e-7)

    sides = ((A, E, B, V), (H, M, C, W))
    for (A1, E1, B1, V1), (A2, E2, B2, V2) in (sides, sides[::-1]):  # (16)
        poles, vectors = eigh(V2.T @ A2 @ V2, V2.T @ E2 @ V2)
        for pole, direction in zip(poles, vectors.T @ V2.T @ B2, strict=True):
            full = np.linalg.solve(pole * E1 + A1, B1 @ direction)
            reduced = V1 @ np.linalg.solve(V1.T @ (pole * E1 + A1) @ V1, V1.T @ B1 @ direction)
            np.testing.assert_allclose(B1.T @ reduced, B1.T @ full, atol=1e-7)
            assert reduced @ E1 @ reduced == pytest.approx(full @ E1 @ full, rel=1e-6)

    exact = solve_sylvester(A, M, E, H, (B, C))
    U, values, Vt = np.linalg.svd(exact)
    assert energy_norm(A, M, E, H, exact - X) <= energy_norm(A, M, E, H, exact - U[:, :4] * values[:4] @ Vt[:4])


def test_without_convergence_the_best_step_is_returned():
    A, M, E, H, G = equation(24, 20)
    result, exact = solve_sylvester_irka(A, M, E, H, G, 4, tolerance=0, steps=5), solve_sylvester(A, M, E, H, G)
    assert not result.converged
    error = energy_norm(A, M, E, H, exact - result.dense())
    assert error**2 == pytest.approx(energy_norm(A, M, E, H, exact) ** 2 - max(result.energies))


def test_a_banded_equation_never_forms_the_full_array(rng):
    n = 20_000
    A, E = penalty_matrix(n, "gradient"), sparse.diags_array(rng.uniform(0.5, 2, n))
    B, C = rng.normal(size=(2, n, 2))
    tracemalloc.start()
    result = solve_sylvester_irka(A, E, E, A, (B, C), 10, steps=8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    probe = rng.normal(size=n)
    left = sum(P @ (result.V @ (result.X_r @ (result.W.T @ (Q @ probe)))) for P, Q in ((A, E), (E, A)))
    assert np.linalg.norm(left - B @ (C.T @ probe)) < 0.01 * np.linalg.norm(left)


def test_the_papers_experiment(rng):
    sharp = data.camera()[50:413, 50:450].astype(float)
    H1 = toeplitz((np.arange(363) <= 5) / 9)
    H2 = toeplitz((np.arange(400) <= 2) * np.exp(-(np.arange(400) ** 2) / 98) / (7 * np.sqrt(2 * np.pi)))
    blurred, noise = H1 @ sharp @ H2.T, rng.normal(size=sharp.shape)
    G = H1.T @ (blurred + 0.01 * noise * np.linalg.norm(blurred) / np.linalg.norm(noise)) @ H2
    L1, L2 = (penalty_matrix(n, "mixed").toarray() for n in sharp.shape)

    def scores(X):
        return 10 * np.log10(255**2 / np.mean((X - sharp) ** 2)), np.linalg.norm(X - sharp, 2) / np.linalg.norm(
            sharp, 2
        )

    lambdas = np.geomspace(1e-3, 10, 20)[8:13]
    exact = [scores(solve_sylvester(H1.T @ H1, H2.T @ H2, each**2 * L1, L2, G)) for each in lambdas]
    best = np.argmax([psnr for psnr, _ in exact])
    assert lambdas[best] == pytest.approx(0.127, abs=5e-4)
    assert exact[best][1] == pytest.approx(0.031, abs=0.002)
    assert exact[best][0] == pytest.approx(27.0, abs=0.15)

    U, values, Vt = np.linalg.svd(G)
    result = solve_sylvester_irka(
        H1.T @ H1, H2.T @ H2, lambdas[best] ** 2 * L1, L2, (U[:, :40] * values[:40], Vt[:40].T), 40
    )
    psnr, spectral = scores(result.dense())
    assert result.converged
    assert psnr == pytest.approx(27.0, abs=0.15)
    assert spectral == pytest.approx(0.0184, abs=0.001)


def test_bad_equations_are_refused():
    A, M, E, H, G = equation(5, 4)
    with pytest.raises(ParameterError, match="symmetric"):
        solve_sylvester(np.triu(A), M, E, H, G)
    with pytest.raises(ParameterError, match="rank"):
        solve_sylvester_irka(A, M, E, H, G, 5)
