"""The scripts in examples/ that show the applications."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest


def run_example(name):
    return SimpleNamespace(**runpy.run_path(Path(__file__).parents[2] / "examples" / f"{name}.py"))


@pytest.mark.parametrize("name", ["bandwidth", "classification", "dispatch", "portfolio", "regression"])
def test_example_ends_with_a_certified_answer(name):
    assert run_example(name).result.status == "optimal"


def test_compromise_agrees_with_two_conic_solves_in_turn():
    example = run_example("compromise")
    x = cp.Variable(example.flows)
    limits = [example.routes @ x <= example.capacities, x >= 0.5]
    shortfalls = cp.pos(example.wanted - example.owns @ x)
    cp.Problem(cp.Minimize(np.array(example.priorities) @ shortfalls**2), limits).solve(cp.CLARABEL)
    least = shortfalls.value
    assert least.max() > 10
    fairest = cp.Problem(cp.Maximize(cp.sum(cp.log(x))), [*limits, shortfalls <= least + 1e-6])
    fairest.solve(cp.CLARABEL)
    assert example.result.objective == pytest.approx(fairest.value, rel=1e-3)
    np.testing.assert_allclose(example.result.x, x.value, atol=1e-2)


def test_the_repaired_matrix_is_the_nearest_correlation_matrix():
    example = run_example("correlation")
    assert example.result.status == "optimal"
    assert np.linalg.eigvalsh(example.pairwise)[0] < -0.1
    X = cp.Variable(example.pairwise.shape, PSD=True)
    cp.Problem(cp.Minimize(cp.sum_squares(X - example.pairwise)), [cp.diag(X) == 1]).solve(cp.SCS, eps=1e-9)
    np.testing.assert_allclose(example.repaired, X.value, atol=1e-4)


def test_deblurring_sharpens_the_photograph_within_its_bounds(tmp_path):
    example = run_example("deblurring")
    assert example.result.status == "optimal"
    assert example.psnr["restored"] > example.psnr["blurred"] + 2
    assert 0 <= example.result.x.min() <= example.result.x.max() <= 1
    example.draw(tmp_path / "picture.png")
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")
