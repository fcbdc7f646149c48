"""Jacobians from formulas and from differences, against central differences; and the solvers that use them."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mafp_fast as mf
from mafp_fast.benchmarks.operators.problems import Counted, ball, box, halfspace
from mafp_fast.linalg.conjugate_gradients import conjugate_gradients, scaling_by
from mafp_fast.linalg.finite_differences import Differences
from mafp_fast.linalg.gmres import gmres
from mafp_fast.linalg.jacobians import LowRank
from mafp_fast.linalg.spectral_proxes import nuclear_prox, psd_projection
from mafp_fast.linalg.total_variation import total_variation_prox
from mafp_fast.linalg.woodbury import woodbury
from mafp_fast.parallel.communicator import Communicator
from mafp_fast.parallel.space import Space


def assert_is_the_derivative(jacobian, prox, v, rng):
    for direction in rng.standard_normal((3, len(v))):
        expected = direction - (prox(v + 1e-7 * direction) - prox(v - 1e-7 * direction)) / 2e-7
        assert_allclose(jacobian.multiply(direction), expected, atol=1e-4)


def formulas():
    for order in (1, 4, 9):
        yield order**2, mf.PSDCone(order), functools.partial(psd_projection, order)
    for shape in ((1, 5), (4, 7), (7, 4), (6, 6)):
        piece = mf.NuclearNorm(shape, 1.5)
        yield shape[0] * shape[1], piece.prox, functools.partial(nuclear_prox, shape, 1.5)
    for weight in (0.7, np.arange(39) % 3):
        piece = mf.TotalVariation(weight)
        yield 40, piece.prox, functools.partial(total_variation_prox, piece.prox, piece.weight)


@pytest.mark.parametrize("shift", [-1.0, 0.0, 1.0])
@pytest.mark.parametrize(("size", "prox", "formula"), list(formulas()))
def test_a_formula_gives_the_kernels_prox_and_its_derivative(size, prox, formula, shift):
    rng = np.random.default_rng(size)
    v = rng.standard_normal(size)
    v[:: round(size**0.5) + 1] += shift
    point = formula(v, 1.0)
    assert_allclose(point.z, prox(v), atol=1e-12)
    assert_is_the_derivative(point.jacobian(), prox, v, rng)


def operators(size, rng):
    normal = rng.standard_normal(size)
    clip, sphere, cut = box(-1.0, 1.0), ball(0.1 * normal, 0.3 * size**0.5), halfspace(normal, -3.0 * size**0.5)
    return {
        "box": clip,
        "ball": sphere,
        "halfspace": cut,
        "average": lambda x: (clip(x) + sphere(x) + cut(x)) / 3,
        "composition": lambda x: (x + sphere(clip(cut(x)))) / 2,
    }


@pytest.mark.parametrize("name", ["box", "ball", "halfspace", "average", "composition"])
@pytest.mark.parametrize("size", [5, 40, 3000])
def test_differences_recover_a_structure_in_few_calls(name, size):
    rng = np.random.default_rng(0)
    operator, v = Counted(operators(size, rng)[name]), rng.standard_normal(size)
    jacobian = Differences(is_gradient=False).prox(operator, v, is_set=True).jacobian()
    assert operator.calls <= 12
    assert (jacobian.product is None) == (name != "composition")
    assert not jacobian.is_unstructured
    assert_is_the_derivative(jacobian, operator, v, rng)


def test_differences_fall_back_on_calls():
    rng, cone = np.random.default_rng(0), mf.PSDCone(10)
    v = rng.standard_normal(100)
    jacobian = Differences().prox(cone, v, is_set=True).jacobian()
    assert jacobian.is_unstructured
    assert_is_the_derivative(jacobian, cone, v, rng)


@pytest.mark.parametrize("seed", range(5))
def test_gmres_solves_a_system_that_is_not_symmetric(seed):
    rng = np.random.default_rng(seed)
    skew, diagonal, target = rng.standard_normal((30, 30)), rng.uniform(1, 100, 30), rng.standard_normal(30)
    matrix = np.diag(diagonal) + skew - skew.T
    space = Space(Communicator(), len(target), len(target))
    solution, converged = gmres(matrix.dot, scaling_by(1 / diagonal), target, 1e-10, 30, lambda: None, space)
    assert converged
    assert_allclose(solution, np.linalg.solve(matrix, target), atol=1e-9)
    assert not gmres(matrix.dot, scaling_by(1 / diagonal), target, 1e-10, 2, lambda: None, space)[1]


def test_woodbury_inverts():
    rng = np.random.default_rng(0)
    diagonal, axes, weights = rng.uniform(0.1, 2, 30), rng.standard_normal((4, 30)), rng.uniform(1, 1e3, 4)
    target = rng.standard_normal(30)
    expected = np.linalg.solve(np.diag(diagonal) + axes.T * weights @ axes, target)
    assert_allclose(woodbury(diagonal, LowRank(axes, weights))(target), expected, atol=1e-9)


def test_a_long_diagonal_preconditioner_is_not_overwritten():
    diagonal = np.linspace(1.0, 1e3, 100_000)
    solution, converged = conjugate_gradients(
        lambda v: diagonal * v, scaling_by(1 / diagonal), np.full(len(diagonal), 2.0), 1e-10, 2, lambda: None
    )
    assert converged
    assert_allclose(solution, 2 / diagonal)
