import json
from pathlib import Path

import numpy as np
import pytest

import imgreal


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ("denoise3d in.ome.tif --effort fast", ["each channel and time point separately", "fast effort", "fitted"]),
        (
            "denoise3d in.ome.tif --time joint --sigma 3",
            ["channel separately and time points jointly", "given sigma 3"],
        ),
        ("denoise3d in.ome.tif --method separable --ranks 2", ["separable state-space", "ranks 2"]),
        (
            "restore2d in.ome.tif --psf disk:2 --method irka --rank 5 --lambda 0.25",
            ["2-D", "λ = 0.25, rank 5", "disk:2"],
        ),
        ("restore3d in.ome.tif --axes ZCYX --psf psf.npy --method lucy --iterations 2", ["2 iterations", "PSF image"]),
        ("psf model gaussian:2", ["from the model gaussian:2"]),
    ],
)
def test_the_sentence_says_what_was_done(run, rng, tmp_path, monkeypatch, call, words):
    monkeypatch.chdir(tmp_path)
    imgreal.write_image("in.ome.tif", imgreal.Image(rng.normal(100, 3, (3, 2, 24, 24)).astype(np.float32), "TCYX"))
    np.save("psf.npy", np.einsum("i,j,k", *[[1.0, 4.0, 1.0]] * 3))
    run(*call.split(), "-o", "out.tif")
    sentence = json.loads(Path("out.report.json").read_text("utf-8"))["methods_sentence"]
    assert [word for word in (f"imgreal {imgreal.__version__}", *words) if word not in sentence] == []


def test_a_model_has_one_too(run, tmp_path):
    np.save(tmp_path / "decay.npy", 0.8 ** np.arange(30) + 0.3 ** np.arange(30))
    call = ("realize", tmp_path / "decay.npy", "--model", "impulse", "--order", "2", "-o", tmp_path / "m.npz", "--json")
    assert "(order 2" in json.loads(run(*call).stdout)["methods_sentence"]
