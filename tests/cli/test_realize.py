import csv
import json

import numpy as np
import pytest

from imgreal.io.read import read_image


@pytest.fixture
def balls(run, tmp_path):
    run("simulate", "balls", "-o", tmp_path / "noisy.tif", "--clean", tmp_path / "clean.tif", "--sigma", 200)
    return tmp_path / "noisy.tif", tmp_path / "clean.tif"


def test_an_exact_model_renders_the_phantom(run, tmp_path, balls):
    run("realize", balls[1], "-o", tmp_path / "model.npz", "--exact", "--no-report")
    run("render", tmp_path / "model.npz", "-o", tmp_path / "back.tif")
    clean, back = read_image(balls[1]), read_image(tmp_path / "back.tif")
    assert np.sqrt(np.mean((back.data - clean.data) ** 2)) < 1e-9
    assert back.voxel_size == pytest.approx(clean.voxel_size)


def test_the_printed_options_reproduce_the_denoised_stack(run, tmp_path, balls):
    options = run("inspect-svd", balls[0], "-o", tmp_path / "values.csv").stdout.split()
    with (tmp_path / "values.csv").open() as file:
        kept = [row["spectrum"] for row in csv.DictReader(file) if row["kept"] == "1"]
    assert options[:2] == ["--ranks", f"{kept.count('rank 1')},{kept.count('rank 2')}"]

    call = ("denoise3d", balls[0], "-o", tmp_path / "out.tif", "--method", "separable", "--reference", balls[1])
    report = json.loads(run(*call, "--json").stdout)
    assert report["rmse"] < 36.1
    assert report["estimated_rmse"] == pytest.approx(report["rmse"], rel=0.2)

    run("realize", balls[0], "-o", tmp_path / "model.npz", *options)
    assert (tmp_path / "model.report.png").exists()
    with np.load(tmp_path / "model.npz") as file:  # the stated formula, with NumPy alone
        voxel = dict(zip(file["axis_order"], (22, 15, 30), strict=True))
        terms = [
            file[f"C{i}"] @ np.linalg.matrix_power(file[f"A{i}"], k) @ file[f"B{i}"]
            for i, k in enumerate(voxel.values(), 1)
        ]
        value = np.linalg.multi_dot(terms).item() + file["background"]
    assert value == pytest.approx(read_image(tmp_path / "out.tif").data[voxel[0], voxel[1], voxel[2]], rel=1e-5)


def test_a_constant_image_comes_back_unchanged(run, tmp_path):
    np.save(tmp_path / "flat.npy", np.full((4, 9, 8), 0.1))
    run("denoise3d", tmp_path / "flat.npy", "-o", tmp_path / "out.npy", "--method", "separable")
    run("realize", tmp_path / "flat.npy", "-o", tmp_path / "model.npz")
    run("render", tmp_path / "model.npz", "-o", tmp_path / "back.npy")
    assert (np.load(tmp_path / "out.npy") == np.float32(0.1)).all()
    assert (np.load(tmp_path / "back.npy") == 0.1).all()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (("denoise3d", "out.tif", "--method", "separable", "--ranks", "99,8"), "impossible"),
        (("denoise3d", "out.tif", "--ranks", "8,8"), "--method separable"),
        (("realize", "out.npz", "--ranks", "0,3"), "impossible"),
        (("realize", "out.npz", "--exact", "--ranks", "3,3"), "--exact"),
        (("inspect-svd", "out.jpg"), ".svg"),
    ],
)
def test_a_wrong_call_gets_one_line_and_no_file(run, tmp_path, balls, call, cause):
    message = run(call[0], balls[0], "-o", tmp_path / call[1], *call[2:], status=2).stderr
    assert cause in message
    assert message.count("\n") == 1
    assert not list(tmp_path.glob("out*"))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.npz", "", "empty"),
        ("a.npz", "PK cut short", "cannot be read"),
        ("a.json", "{", "line 1"),
        ("a.json", '{"A": [[1]]}', "kind is missing"),
        ("a.json", '{"kind": "separable", "format_version": 2}', "upgrade"),
        ("a.json", '{"kind": "separable", "shape": [2], "A1": [[1]], "B1": [[1], [2]], "C1": [[1]]}', "do not fit"),
    ],
)
def test_a_bad_model_file_names_its_fault(run, tmp_path, name, content, cause):
    (tmp_path / name).write_text(content)
    assert cause in run("render", tmp_path / name, "-o", tmp_path / "out.npy", status=1).stderr
