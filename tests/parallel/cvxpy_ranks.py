"""Scenarios for `solve_jointly` on ranks. Each rank builds a model whole for the oracle, and passes its share."""

import functools

import cvxpy as cp
import cvxpy_agents as models
import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose

from mafp_fast.cvxpy_solver import solve_jointly

COMM = MPI.COMM_WORLD
# One problem, and all the others. Of three ranks, the first has none.
OWN = [slice(0, 0), slice(0, 1), slice(1, None)][COMM.rank - COMM.size]
IS_LAST = COMM.rank == COMM.size - 1


def values_duals_and_prices():
    for model in (models.fleet, models.scenarios, models.cones):
        result = models.assert_agrees(model, OWN, COMM)
        assert (
            len({(own.tobytes(), prices.tobytes()) for own, prices in COMM.allgather((result.x, result.prices))}) == 1
        )
    for attribute in ("PSD", "diag", "bounds"):
        models.assert_agrees(functools.partial(models.matrices, attribute), OWN, COMM)


def an_attribute_on_one_rank_holds_for_all():
    X = cp.Variable((2, 2), PSD=IS_LAST)
    solve_jointly(cp.Problem(cp.Minimize(cp.sum_squares(X - np.array([[1, 2], [4, 1]])))), X, comm=COMM, tol=1e-9)
    assert_allclose(X.value, 2, atol=1e-4)


def no_variables_of_their_own():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [x >= COMM.rank, x[0] + x[1] >= 0])
    assert solve_jointly(problem, x, comm=COMM).objective == pytest.approx(2 * COMM.size * (COMM.size - 1))
    assert_allclose(problem.constraints[0].dual_value, COMM.size * IS_LAST, atol=1e-5)


def nothing_shared():
    x = cp.Variable(COMM.rank + 1)
    solve_jointly(cp.Problem(cp.Minimize(cp.sum_squares(x - COMM.rank))), comm=COMM)
    assert_allclose(x.value, COMM.rank, atol=1e-4)


def parameters_on_one_rank():
    """Its pattern changes, the problem is infeasible twice over, and it passes another list."""
    y, total, slope, need = cp.Variable(2), cp.Variable(), cp.Parameter(2), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(y)), [slope @ y >= need, total <= 10, y >= 0])
    for slopes, own_need, expected in [
        ([1, 1], 2, 2),
        ([1, 1], 4, 4),
        ([0, 2], 2, 1),
        ([0, 0], 2, None),
        ([1, 1], 50, None),
        ([1, 1], 3, 3),
    ]:
        slope.value, need.value = (np.array(slopes), own_need) if IS_LAST else (np.ones(2), 1)
        if IS_LAST and own_need == 3:
            problem = cp.Problem(problem.objective, problem.constraints)
        result = solve_jointly([problem], totals={total: cp.sum(y)}, comm=COMM)
        assert result.status == problem.status == ("infeasible" if expected is None else "optimal")
        assert total.value == (expected and pytest.approx(expected + COMM.size - 1, abs=1e-4))


def unbounded_through_one_rank():
    y, total = cp.Variable(), cp.Variable()
    problem = cp.Problem(cp.Maximize(y), [] if IS_LAST else [y <= 1, total >= 0])
    assert solve_jointly(problem, totals={total: y}, comm=COMM).status == "unbounded"
    assert (problem.value, y.value) == (np.inf, None)


def one_ranks_fault_is_raised_on_all():
    x, total = cp.Variable(2), cp.Variable(2)
    sound = {"problems": [cp.Problem(cp.Minimize(cp.norm(x - total)))], "shared": [x], "totals": {total: 1}}
    for fault, error, message in [
        ({"problems": cp.Problem(cp.Maximize(cp.norm(x)))}, cp.error.DCPError, "not convex"),
        ({"problems": cp.Problem(cp.Minimize(cp.Variable(integer=True)))}, cp.SolverError, "no integer"),
        ({"problems": cp.Problem(cp.Minimize(cp.Parameter()))}, cp.error.ParameterError, "no value"),
        ({"problems": cp.Problem(cp.Minimize(np.nan * x[0]))}, cp.SolverError, "refused"),
        ({"shared": [cp.Variable((2, 1))]}, ValueError, r"shared must have the same shapes.*\(2, 1\)"),
        ({"totals": None}, ValueError, "totals must have the same shapes"),
        ({"totals": {total: np.ones(3)}}, ValueError, "has shape"),
        ({"tol": 1e-3}, ValueError, "tol must be the same"),
        ({"tol": -1}, ValueError, "tol must be"),
        ({"eps": 1}, TypeError, "no option"),
    ]:
        with pytest.raises(error, match=message):
            solve_jointly(**sound | (fault if IS_LAST else {}), comm=COMM)
    assert solve_jointly(**sound, comm=COMM, warm_start=IS_LAST).status == "optimal"
    assert_allclose(x.value, COMM.size, atol=1e-4)


for scenario in (
    values_duals_and_prices,
    an_attribute_on_one_rank_holds_for_all,
    no_variables_of_their_own,
    nothing_shared,
    parameters_on_one_rank,
    unbounded_through_one_rank,
    one_ranks_fault_is_raised_on_all,
):
    scenario()
print("passed", flush=True)
