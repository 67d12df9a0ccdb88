"""restore2d beside scikit-image's Richardson-Lucy; IRKA on the paper's four blurs and on a huge banded equation."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measure import IMGREAL, call_seconds, process_cost
from scipy.linalg import toeplitz
from skimage import data

import imgreal
from imgreal.restoration.linear.tikhonov import penalty_matrix

RICHARDSON_LUCY = """
import sys, numpy as np, tifffile
from skimage.restoration import richardson_lucy
taps = np.exp(-np.arange(-8, 9) ** 2 / 8, dtype="f4")
psf = np.outer(taps, taps) / taps.sum() ** 2
tifffile.imwrite(sys.argv[2], richardson_lucy(tifffile.imread(sys.argv[1]).astype("f4"), psf, 50, clip=False))
"""
BANDED = """
import numpy as np, imgreal
from scipy import sparse
n, rng = 100_000, np.random.default_rng(0)
A = sparse.diags_array([-0.2, -1, 2.5, -1, -0.2], offsets=range(-2, 3), shape=(n, n))
E = sparse.diags_array([1.0, 4, 1], offsets=range(-1, 2), shape=(n, n))
result = imgreal.solve_sylvester_irka(A, E, E, A, tuple(rng.normal(size=(2, n, 4))), 20)
print(f"converged {result.converged} in {len(result.changes)} steps; ", end="")
"""


def commands(folder):
    def cost(size, *options, repeats=2):
        call = (
            "restore2d",
            folder / f"{size}.tif",
            "-o",
            folder / "out.tif",
            "--psf",
            "gaussian:2",
            "--overwrite",
            "-q",
        )
        return process_cost(*IMGREAL, *call, *options, repeats=repeats)

    for size in (1024, 2048):
        call = ("simulate", "cells", "-o", folder / f"{size}.tif", "--shape", f"{size},{size}", "--photons", 500)
        process_cost(*IMGREAL, *call, "--psf", "gaussian:2", "-q")
    peer = process_cost(
        sys.executable, "-c", RICHARDSON_LUCY, folder / "1024.tif", folder / "peer.tif", repeats=2
    ).seconds
    print(f"1024×1024, whole process; Richardson-Lucy at 50 iterations takes {peer:.2f} s")
    for options in (("--effort", "normal"), ("--effort", "fast"), ("--method", "sylvester")):
        print(f"  {' '.join(options)}: {cost(1024, *options).seconds / peer:.2f} times as long")
    for method in ("local", "sylvester"):
        print(f"2048×2048, {method}: peak {cost(2048, '--method', method, repeats=1).peak_bytes / 1e6:.0f} MB")


def paper(shape, uniform, sigma, radius, rank):
    """Uniform blur down the rows, Gaussian along them, 1% noise, and the best of 20 values of λ."""
    sharp = (
        data.camera()[50:413, 50:450] if shape == (363, 400) else np.pad(data.camera(), ((0, 0), (0, 44)), "reflect")
    )
    sharp = sharp[: shape[0], : shape[1]].astype(float)
    down, along = map(np.arange, shape)
    H1 = toeplitz((down <= uniform) / (2 * uniform - 1))
    H2 = toeplitz((along <= radius) * np.exp(-(along**2) / (2 * sigma**2)) / (sigma * np.sqrt(2 * np.pi)))
    blurred, noise = H1 @ sharp @ H2.T, np.random.default_rng(0).normal(size=shape)
    G = H1.T @ (blurred + 0.01 * noise * np.linalg.norm(blurred) / np.linalg.norm(noise)) @ H2
    A, M, (E, H) = H1.T @ H1, H2.T @ H2, (penalty_matrix(n, "mixed").toarray() for n in shape)

    def scores(X):
        spectral = np.linalg.norm(X - sharp, 2) / np.linalg.norm(sharp, 2)
        return f"{10 * np.log10(255**2 / np.mean((X - sharp) ** 2)):.1f} dB, spectral error {spectral:.4f}"

    exact = {each: imgreal.solve_sylvester(A, M, each**2 * E, H, G) for each in np.geomspace(1e-3, 10, 20)}
    best = min(exact, key=lambda each: np.linalg.norm(exact[each] - sharp))
    U, values, Vt = np.linalg.svd(G)
    irka = partial(imgreal.solve_sylvester_irka, A, M, best**2 * E, H, (U[:, :rank] * values[:rank], Vt[:rank].T), rank)
    result = irka()
    one_step = call_seconds(
        lambda: [(np.linalg.solve(A + s * E, U[0]), np.linalg.solve(M + s * H, Vt[0])) for s in range(1, rank + 1)]
    )
    print(f"r {uniform}, σ {sigma}, r {radius}, λ {best:.3f}")
    print(f"  exact: {scores(exact[best])}; rank {rank}: {scores(result.dense())}")
    steps = len(result.changes)
    share = call_seconds(irka) / (one_step * steps)
    print(f"  converged {result.converged} in {steps} steps, in {share:.3f} of the time of the dense solves alone")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        commands(Path(scratch))
    for setting in (
        ((363, 400), 5, 7, 2, 40),
        ((363, 400), 6, 12, 6, 40),
        ((436, 556), 4, 7, 5, 50),
        ((436, 556), 5, 7, 2, 50),
    ):
        paper(*setting)
    print("banded, n = m = 100,000, rank 20: ", end="", flush=True)
    banded = process_cost(sys.executable, "-c", BANDED)
    print(f"{banded.seconds:.1f} s, peak {banded.peak_bytes / 1e6:.0f} MB")
