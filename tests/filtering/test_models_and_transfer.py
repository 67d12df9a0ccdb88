import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from imgreal.filtering.stability import stability
from imgreal.filtering.transfer import transfer_function
from imgreal.io.model_files import load_model, save_model
from imgreal.models.fir import FIR
from imgreal.models.roesser import Roesser, as_roesser
from imgreal.realization.separable import realize_separable

orders = st.tuples(st.integers(0, 4), st.integers(1, 4)).flatmap(st.permutations).map(tuple)


def rational(function, size):
    numerator, denominator = (np.fft.fft2(each, (size, size)) for each in (function.numerator, function.denominator))
    return (numerator / denominator).transpose(2, 3, 0, 1)


@given(orders, st.integers(0, 99))
def test_every_form_has_the_same_responses(random_model, evaluate, order, seed):
    model = random_model(order, seed, 2, 3, norm=0.4)
    expected, angles = evaluate(model, 40), 2 * np.pi * np.arange(40) / 40
    for form in (model, model.to_fornasini_marchesini(), as_roesser(model.to_fornasini_marchesini())):
        np.testing.assert_allclose(form.frequency_response(angles, angles), expected, atol=1e-10)
        np.testing.assert_allclose(np.fft.fft2(form.impulse_response((40, 40)), axes=(0, 1)), expected, atol=1e-8)


def test_kernels_and_separable_models_convert(rng):
    image = rng.normal(size=(5, 7))
    for model in (FIR(image), realize_separable(image, background=0).model):
        np.testing.assert_allclose(
            as_roesser(model).impulse_response((8, 9))[..., 0, 0], np.pad(image, [(0, 3), (0, 2)]), atol=1e-9
        )


def test_a_cascade_multiplies(random_model, evaluate):
    first, second = random_model((2, 1), 0, 2, 1, 0.5), random_model((1, 3), 1, 3, 2, 0.5)
    np.testing.assert_allclose(evaluate(second.after(first), 8), evaluate(second, 8) @ evaluate(first, 8), atol=1e-10)


@given(orders, st.integers(0, 99))
def test_a_hidden_contraction_gets_a_certificate(random_model, order, seed):
    model = random_model(order, seed, norm=0.95).transformed(np.diag(np.geomspace(1, 300, sum(order))))
    T = stability(model).certificate
    assert np.linalg.norm(np.linalg.solve(T, model.A @ T), 2) < 1
    assert not T[: order[0], order[0] :].any() and not T[order[0] :, : order[0]].any()


@pytest.mark.parametrize(("coupling", "stable"), [(0.49, True), (0.51, False)])
def test_the_stability_limit_of_a_first_order_model(coupling, stable):
    model = Roesser(
        np.array([[0.5, coupling], [coupling, 0.5]]), np.ones((2, 1)), np.ones((1, 2)), np.zeros((1, 1)), (1, 1)
    )
    assert stability(model).stable is stable


def test_example_4_1(run, thesis):
    printed, report = (
        json.loads(thesis("example_4_1").read_text()),
        json.loads(run("transfer", thesis("example_4_1"), "--json").stdout),
    )
    np.testing.assert_allclose(report["numerator"][0][0], printed["printed_numerator"], atol=6e-5)
    np.testing.assert_allclose(report["denominator"], printed["printed_denominator"], atol=6e-5)


def test_example_4_3_from_a_mat_file(run, tmp_path):
    A, B = [[2, 1, 1, 0], [1, 0, 0, 1], [1, 0, -2, 0], [0, 1, 0, -2]], [[1, 1], [-1, 0], [2, 1], [1, 0]]
    savemat(
        tmp_path / "m.mat", {"kind": "roesser", "A": A, "B": B, "C": [[1, 1, 0, -1], [0, -1, 1, 1]], "order": [2, 2]}
    )
    function = transfer_function(load_model(tmp_path / "m.mat"))
    np.testing.assert_allclose(function.denominator, [[1, -2, -1], [4, -10, -2], [4, -12, 1]], atol=1e-10)
    printed = [
        [0, 0, 2, 0, 1, 1],
        [-1, 6, 7, 0, 5, 3],
        [-2, 13, 0, 0, 6, 0],
        [0, 1, -3, 0, 0, -1],
        [3, -3, -14, 1, -1, -5],
        [6, -13, -8, 2, -3, -4],
    ]
    np.testing.assert_allclose(function.numerator.swapaxes(1, 2).reshape(6, 6), printed, atol=1e-10)
    assert run("transfer", tmp_path / "m.mat").stdout.split()[-3:] == ["4", "-12", "1"]


@pytest.mark.parametrize("order", [(16, 8), (8, 16), (3, 0), (1, 1)])
@pytest.mark.parametrize("dual", [False, True])
@pytest.mark.parametrize("norm", [None, 0.9])
def test_all_four_algorithms_agree_with_direct_evaluation(random_model, evaluate, tmp_path, order, dual, norm):
    model = random_model(order, 5, 2, 2, norm)
    save_model(tmp_path / "fm.npz", model.to_fornasini_marchesini())
    for form in (model, load_model(tmp_path / "fm.npz")):
        np.testing.assert_allclose(rational(transfer_function(form, dual), 25), evaluate(model, 25), rtol=1e-8)


def test_poles_on_the_unit_circle_change_the_radius(random_model, evaluate):
    model = random_model((2, 2), norm=0.9)
    model = replace(model, A=model.A * np.kron(1 - np.eye(2), np.ones((2, 2))) + np.diag([1, -1, 1, 0.5]))
    for form in (model, model.to_fornasini_marchesini()):
        np.testing.assert_allclose(rational(transfer_function(form), 7), evaluate(model, 7), rtol=1e-8)


def test_the_cheaper_algorithm_is_chosen(random_model):
    assert [transfer_function(random_model(order)).algorithm for order in ((2, 9), (9, 2))] == ["4.1", "4.2"]
