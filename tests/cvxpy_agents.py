"""Agents written in cvxpy, and their oracle: Clarabel on the whole model.

A model is a function that returns `problems, shared, totals`, with new variables at each call. Each total maps to a
list of terms, of which the k-th belongs with problem k, so that ranks can share them out.
"""

import warnings

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.testing import assert_allclose

from mafp_fast.cvxpy_solver import solve_jointly


def fleet(cars=5, hours=6, seed=0):
    """Totals with a constant, and a limit that binds."""
    rng, load, problems, draws = np.random.default_rng(seed), cp.Variable(hours), [], []
    for _ in range(cars):
        draws.append(draw := cp.Variable(hours, bounds=[0, 3]))
        wear = cp.sum_squares(draw - rng.random(hours))
        problems.append(cp.Problem(cp.Minimize(wear), [cp.sum(draw) >= rng.uniform(4, 7)]))
    problems.append(cp.Problem(cp.Minimize(np.linspace(0, 2, hours) @ load), [load <= 1.1 * cars + 1]))
    return problems, [], {load: [*draws, rng.random(hours)]}


def scenarios(seed=0):
    """`Maximize`, and shared variables that only some problems use, or none."""
    rng, stock, extra = np.random.default_rng(seed), cp.Variable(3, nonneg=True), cp.Variable()
    problems = [cp.Problem(cp.Minimize(cp.sum_squares(stock) + cp.square(extra)), [stock[0] <= 0.3])]
    for k in range(4):
        sales = cp.Variable(3)
        gain = rng.uniform(2, 4, 3) @ sales - cp.sum_squares(sales) + k
        problems.append(
            cp.Problem(cp.Maximize(gain), [sales <= stock + (extra if k == 3 else 0), sales[2] <= 0.2 + k / 5])
        )
    return problems, [stock, cp.Variable(2, bounds=[1, 1]), extra], {}


def cones(seed=0):
    """Every cone, on own and shared variables, with a contribution that reads a shared variable."""
    normal, x, total = np.random.default_rng(seed).standard_normal, cp.Variable(2), cp.Variable(3)
    kinds = [
        lambda y: [cp.SOC(1 + x[0], y), cp.SOC(np.ones(2), cp.vstack([y, y[::-1] + x[1]]), axis=1)],
        lambda y: [cp.SOC(np.array([1, 0.5, 2]), cp.vstack([y, y + x[0]])), cp.norm(x) <= 0.3],
        lambda y: [np.eye(2) + cp.reshape(normal((4, 3)) @ y, (2, 2), order="C") + x[0] >> 0, cp.diag(y) << 1],
        lambda y: [cp.ExpCone(y[:2], np.ones(2), 1 + x + y[2])],
        lambda y: [cp.PowCone3D(1 + y[:2], np.ones(2), 1 + x + y[2], [0.3, 0.6])],
        lambda y: [cp.PowConeND(1 + y, 1.5 + x[0], np.array([0.2, 0.3, 0.5]))],
        lambda y: [cp.NonNeg(y[0] + y[1] - 1), cp.Zero(y[2] - x[1]), cp.log_sum_exp(y) <= 1.7],
    ]
    problems, terms = [], []
    for constraints in kinds:
        y = cp.Variable(3)
        problems.append(cp.Problem(cp.Minimize(cp.sum_squares(y - 2 * normal(3))), constraints(y)))
        terms.append(normal((3, 3)) @ y + x[0])
    problems.append(cp.Problem(cp.Minimize(cp.sum_squares(total) / 10 + cp.quad_form(x, np.eye(2) + 0.5))))
    return problems, [x], {total: terms}


ATTRIBUTES = {
    "plain": {},
    "symmetric": {"symmetric": True},
    "PSD": {"PSD": True},
    "NSD": {"NSD": True},
    "diag": {"diag": True},
    "sparsity": {"sparsity": ([0, 2, 1], [1, 0, 1])},
    "nonneg": {"nonneg": True},
    "nonpos": {"nonpos": True},
    "bounds": {"bounds": [-np.arange(9.0).reshape(3, 3) / 20, 0.2]},
}


def matrices(attribute="PSD"):
    """The attribute on an own, a shared and a total matrix."""
    normal = np.random.default_rng(0).standard_normal
    own, shared, total = (cp.Variable((3, 3), **ATTRIBUTES[attribute]) for _ in range(3))
    free = cp.Variable((3, 3))
    costs = [own - normal((3, 3)), free + shared - normal((3, 3)), total - normal((3, 3)), shared - normal((3, 3))]
    return [cp.Problem(cp.Minimize(cp.sum_squares(cost))) for cost in costs], [shared], {total: [own.T, 2 * free]}


def cost_of(problem):
    return -problem.objective.expr if isinstance(problem.objective, cp.Maximize) else problem.objective.expr


def whole(problems, totals):
    """With the constraints that balance the totals last."""
    constraints = list({id(own): own for problem in problems for own in problem.constraints}.values())
    balances = [total == sum(terms) for total, terms in totals.items()]
    return cp.Problem(cp.Minimize(cp.sum([cost_of(problem) for problem in problems])), constraints + balances)


def by_clarabel(problems, totals):
    problem = whole(problems, totals)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # advice on how the model is written
        problem.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10, max_step_fraction=0.8)
    return problem


def dense(value):
    return value.toarray() if sp.issparse(value) else value


def value_of(variable):
    return dense(variable.value if variable.sparse_idx is None else variable.value_sparse)


def assert_agrees(model, own=slice(None), comm=None, *, duals=True, prices=True):
    """The problems in `own` are this rank's."""
    (problems, shared, totals), (twins, twin_shared, twin_totals) = model(), model()
    oracle = by_clarabel(twins, twin_totals)
    own_totals = {total: sum(terms[own]) for total, terms in totals.items()}
    result = solve_jointly(problems[own], shared, own_totals, comm, tol=1e-8)
    assert result.status == "optimal"
    assert_allclose(result.objective, oracle.value, rtol=1e-7, atol=1e-7)
    for problem, twin in zip(problems[own], twins[own], strict=True):
        assert problem.status == "optimal"
        assert_allclose(problem.value, twin.objective.value, rtol=1e-3, atol=1e-3)
        for ours, theirs in zip(problem.variables(), twin.variables(), strict=True):
            assert type(ours._value) is type(theirs._value) or not ours.shape
            assert_allclose(value_of(ours), value_of(theirs), atol=2e-4, strict=True)
        for ours, theirs in zip(problem.constraints, twin.constraints, strict=True) if duals else ():
            for dual, expected in zip(ours.dual_variables, theirs.dual_variables, strict=True):
                assert_allclose(dual.value, expected.value, atol=2e-3, strict=True)
    linked = np.concatenate([np.zeros(0), *(np.ravel(value_of(v), order="F") for v in (*shared, *totals))])
    assert_allclose(result.x, linked, atol=1e-7)
    if totals and prices:
        balances = oracle.constraints[-len(totals) :]
        expected = np.concatenate([np.ravel(balance.dual_value, order="F") for balance in balances])
        assert_allclose(result.prices, np.pad(expected, (sum(v.size for v in twin_shared), 0)), atol=2e-3)
    return result
