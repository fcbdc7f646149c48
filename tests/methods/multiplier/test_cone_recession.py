"""Directions of unboundedness through curved cones."""

import numpy as np
import pytest

import mafp_fast as mf


def inequality(cost, matrices, constant):
    """Minimise cost.x, where constant + the sum of x[j] matrices[j] is semidefinite."""
    A = np.reshape(matrices, (len(cost), -1)).T
    cone = mf.Composed(mf.PSDCone(len(constant)), A, np.ravel(constant))
    return mf.Problem(mf.Agent(mf.Linear(cost), constraint=cone))


@pytest.mark.parametrize("order", [1, 3, 6])
def test_a_rewarded_trace_is_unbounded(order):
    result = mf.solve(mf.Problem(mf.Agent(mf.Linear(-np.eye(order).ravel()), constraint=mf.PSDCone(order))))
    assert result.status == "unbounded"
    assert np.linalg.eigvalsh(result.certificate.reshape(order, order))[0] > 0


def test_a_direction_may_leave_rows_of_the_matrix_at_rest():
    result = mf.solve(inequality([-1.0, 0.0], [[[1, 0], [0, 0]], [[0, 1], [1, 0]]], np.eye(2)))
    assert result.status == "unbounded"
    assert result.certificate.tolist() == [1.0, 0.0]


@pytest.mark.parametrize(("cost", "corner"), [([-1.0, 1e-7], 1.0), ([1.0, 0.0], 0.0)])
def test_a_direction_that_nearly_stays_in_the_cone_proves_nothing(cost, corner):
    """x[0]^2 <= corner * x[1] bounds both objectives, though (1e-6, 1) misses the cone by only 1e-12."""
    problem = inequality(cost, [[[0, 1], [1, 0]], [[1, 0], [0, 0]]], [[0, 0], [0, corner]])
    assert mf.solve(problem, max_iter=100).status != "unbounded"


def parabola(cost):
    """x[0]^2 <= x[1]."""
    cone = mf.Composed(mf.SecondOrderCone(), [[0, 1], [0, 1], [2, 0]], [1, -1, 0])
    return mf.Problem(mf.Agent(mf.Linear(cost), constraint=cone))


@pytest.mark.parametrize("price", [1e-5, 1e-7, 1e-9])
def test_a_parabola_bounds_any_cost_that_rises_along_its_axis(price):
    assert mf.solve(parabola([-1.0, price]), max_iter=100).status != "unbounded"


def test_a_steep_slope_along_a_cones_boundary_is_unbounded():
    result = mf.solve(mf.Problem(mf.Agent(mf.Linear([1.0, -2.0, 0.5]), constraint=mf.SecondOrderCone())))
    assert result.status == "unbounded"
    assert result.certificate @ [1.0, -2.0, 0.5] < 0
    assert np.linalg.norm(result.certificate[1:]) <= result.certificate[0] + 1e-11
