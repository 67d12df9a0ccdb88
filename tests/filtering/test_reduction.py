import json

import numpy as np
import pytest

from imgreal.errors import ImgrealError, ParameterError
from imgreal.filtering.reduction import reduce_model
from imgreal.io.model_files import load_model
from imgreal.models.roesser import as_roesser

ORDERS = {"example_2_1": (2, 1), "example_2_2": (4, 4)}


@pytest.mark.parametrize(
    ("name", "method", "low", "high"),
    [
        ("example_2_1", "quasi", 3.93, 3.95),
        ("example_2_2", "quasi", 0.2786, 0.2788),
        ("example_2_2", "pseudo", 0.1115, 0.1118),
        ("example_2_1", "structured", 0, np.inf),
        ("example_2_2", "structured", 0, np.inf),
        ("example_2_1", "improved", 0, 2.6947),
        ("example_2_2", "improved", 0, 0.1595),
        ("example_2_1", "lmi", 0, 3.14),
        ("example_2_2", "lmi", 0, 0.1595),
        ("example_2_1", "refined", 0, 1.8),
        ("example_2_2", "refined", 0, 0.02),
    ],
)
def test_the_examples_of_the_thesis(thesis, evaluate, name, method, low, high):
    if method == "lmi":
        pytest.importorskip("cvxpy")
    model = load_model(thesis(name))
    reduction = reduce_model(model, ORDERS[name], method)
    error, T = abs(evaluate(model) - evaluate(reduction.model)).max(), reduction.stability.certificate
    assert low <= error <= high
    assert reduction.error == pytest.approx(error, rel=0.05)
    assert error <= (reduction.error_bound or np.inf)
    assert np.linalg.norm(np.linalg.solve(T, reduction.model.A @ T), 2) < 1


def test_an_unstable_result_is_announced(run, thesis, tmp_path):
    result = run(
        "reduce",
        thesis("example_2_1"),
        "-o",
        tmp_path / "out.npz",
        "--order",
        "2,1",
        "--method",
        "pseudo",
        "-q",
        "--json",
    )
    assert "UNSTABLE" in result.stderr
    assert json.loads(result.stdout)["stable"] is False
    assert (tmp_path / "out.report.png").exists()
    np.save(tmp_path / "image.npy", np.ones((8, 8)))
    assert (
        "unstable"
        in run(
            "filter", "apply", tmp_path / "out.npz", tmp_path / "image.npy", "-o", tmp_path / "x.npy", status=1
        ).stderr
    )


@pytest.mark.parametrize("side", ["--input-weight", "--output-weight"])
def test_the_weighted_example(run, thesis, evaluate, tmp_path, side):
    call = ("reduce", thesis("example_2_2"), "-o", tmp_path / "out.npz", "--order", "4,4", "--no-report", "--json")
    report = json.loads(run(*call, "--method", "weighted", side, thesis("input_weight")).stdout)
    model, reduced, weight = (
        evaluate(load_model(path)) for path in (thesis("example_2_2"), tmp_path / "out.npz", thesis("input_weight"))
    )
    assert abs((model - reduced) * weight).max() == pytest.approx(report["weighted_error"], rel=0.02)
    assert report["weighted_error"] < 0.1057
    assert report["q_stable"]


@pytest.mark.parametrize("method", ["pseudo", "refined"])
def test_a_non_minimal_model_loses_nothing(random_model, method):
    model = random_model((2, 1), outputs=2, inputs=2, norm=0.8)
    doubled = as_roesser(model.to_fornasini_marchesini())
    assert doubled.order == (3, 3)
    assert reduce_model(doubled, (2, 2), method).error < 1e-7


def test_refining_a_mimo_model_pays(random_model):
    model = random_model((3, 3), outputs=2, inputs=3, norm=0.9)
    assert reduce_model(model, (2, 2)).error < reduce_model(model, (2, 2), "pseudo").error


def test_impossible_requests(random_model):
    with pytest.raises(ParameterError, match="up to 2,2"):
        reduce_model(random_model((2, 2), norm=0.5), (3, 1))
    with pytest.raises(ImgrealError, match="unstable"):
        reduce_model(random_model((2, 2), norm=9), (1, 1))
