"""Solves after parameters change: they keep their set-up, are never stale, and leave nothing behind."""

import copy
import gc
import pickle
import weakref

import cvxpy as cp
import cvxpy_agents as models
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import mafp_fast as mf
from mafp_fast.cvxpy_solver import MAFP, _joint, _kept, _solves, solve_jointly

pytestmark = pytest.mark.filterwarnings("ignore:.*(not DPP|sparse CVXPY)")
RNG = np.random.default_rng(0)
M, TARGET = RNG.standard_normal((3, 3)), np.array([2.0, -1.0, 1.5])
HOLES = [M, M * [1, 0, 0], -M * [1, 0, 0], 0 * M, M * np.tri(3), 2 * M]
VECTORS = [np.ones(3), np.array([0.2, 1.0, 0.1]), np.array([1e-3, 0.5, 9.0]), np.ones(3)]
PATTERN = ([0, 1, 2], [1, 1, 0])

# For each: the parameter's arguments, its values in turn, and the cost and constraints that it gives to x.
CASES = {
    "limits": ((3,), VECTORS, lambda x, p: (0, [M @ x <= p, x[0] == p[1]])),
    "infinite limits": ((), [1.0, np.inf, 0.5, -9.0, 0.5], lambda x, p: (0, [cp.sum(x) <= p, x <= p, x >= -2])),
    "bounds": ((3,), VECTORS, lambda x, p: (0, [x == cp.Variable(3, bounds=[-p, 2 * p])])),
    "cost and constant": ((3,), VECTORS, lambda x, p: (p @ x + 100 * cp.sum(p) + cp.sum_squares(p), [])),
    "weights": ((), [1.0, 0.0, 30.0], lambda x, p: (p * cp.quad_form(x, M @ M.T) + p * cp.norm1(x), [])),
    "matrix": ((3, 3), HOLES, lambda x, p: (0, [p @ x <= 0.5])),
    "large matrix": ((90, 3), RNG.standard_normal((2, 90, 3)), lambda x, p: (cp.norm(p @ x - 1), [])),
    "sparse matrix": ((3, 3), [sp.coo_array((v, PATTERN), (3, 3)) for v in VECTORS], lambda x, p: (0, [p @ x <= 0.5])),
    "cones": ((3, 3), HOLES, lambda x, p: (cp.log_sum_exp(p @ x), [cp.norm(p @ x) <= 1])),
    "semidefinite": ((3,), VECTORS, lambda x, p: (0, [cp.diag(p) + x[0] * (M + M.T) >> 0])),
    "exponent": ((), [0.2, 0.7], lambda x, p: (0, [cp.PowCone3D(x[0], 0.1, x[2], p)])),
    "huber": ((), [0.1, 2.0], lambda x, p: (cp.sum(cp.huber(x, p)), [])),
    "form": ((3, 3), [M @ M.T, np.diag([1.0, 0, 2]), np.ones((3, 3))], lambda x, p: (cp.quad_form(x, p), [])),
    "not DPP": ((), [1.0, 3.0], lambda x, p: (cp.quad_over_lin(x, p), [p * p * x[0] <= 1])),
    "not DPP, of changing size": ((3, 3), [M @ M.T, np.ones((3, 3))], lambda x, p: (0, [cp.quad_form(x, p) <= 1])),
    "complex": ((), [1.0, 3.0], lambda x, p: (cp.abs(p * x[0] + 1j * x[1]), [])),
}
ATTRIBUTES = {
    **{name: {"nonneg": True} for name in ("weights", "huber", "not DPP")},
    **{name: {"PSD": True} for name in ("form", "not DPP, of changing size")},
    "sparse matrix": {"sparsity": PATTERN},
}


def assign(parameter, value):
    setattr(parameter, "value_sparse" if sp.issparse(value) else "value", value)


def agent(name, value):
    shape, _, terms = CASES[name]
    x, parameter = cp.Variable(3), cp.Parameter(shape, **ATTRIBUTES.get(name, {}))
    assign(parameter, value)
    cost, constraints = terms(x, parameter)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - TARGET) + cost), constraints), x, parameter


@pytest.mark.parametrize("name", CASES)
def test_the_back_end_follows_its_parameters(name):
    values = CASES[name][1]
    problem, x, parameter = agent(name, values[0])
    for value in values:
        assign(parameter, value)
        twin, expected, _ = agent(name, value)
        assert problem.solve(solver=MAFP(), tol=1e-8) == pytest.approx(twin.solve("CLARABEL"), rel=1e-6, abs=1e-6)
        if twin.status == "optimal":
            assert_allclose(x.value, expected.value, atol=1e-3)


@pytest.mark.parametrize("name", CASES)
def test_a_joint_solve_follows_its_parameters(name):
    """One of three agents changes."""

    def model(value):
        problems, xs, parameters = zip(*(agent(name, own) for own in (first, value, first)), strict=True)
        total = cp.Variable(3)
        return [*problems, cp.Problem(cp.Minimize(cp.sum_squares(total) / 9))], {total: xs}, parameters[1]

    first = CASES[name][1][0]
    problems, totals, parameter = model(first)
    for value in CASES[name][1]:
        assign(parameter, value)
        twins, twin_totals, _ = model(value)
        oracle = models.by_clarabel(twins, twin_totals)
        result = solve_jointly(problems, totals={total: sum(xs) for total, xs in totals.items()}, tol=1e-8)
        assert result.status == oracle.status.removesuffix("_inaccurate")
        if result.status == "optimal":
            assert result.objective == pytest.approx(oracle.value, rel=1e-6)
            assert_allclose([own.value for own in problems], [own.objective.value for own in twins], atol=5e-3)


@pytest.fixture
def made(monkeypatch):
    """The names of what has been set up, in order."""
    names = []

    def counted(make):
        return lambda *arguments, **options: names.append(make.__name__) or make(*arguments, **options)

    for module, name in ((_joint, "Compiled"), (_solves, "ConeProgram"), (_solves, "Solver")):
        monkeypatch.setattr(module, name, counted(getattr(module, name)))
    return names


def test_the_back_end_keeps_what_still_serves(made):
    problem, _, parameter = agent("matrix", M)
    for parameter.value, options, expected in [
        (M, {}, ["ConeProgram", "Solver"]),
        (2 * M, {}, []),
        (M, {"tol": 1e-9}, ["Solver"]),
        (M * np.tri(3), {"tol": 1e-9}, ["ConeProgram", "Solver"]),
    ]:
        made.clear()
        problem.solve(solver=MAFP(), **options)
        assert made == expected
        assert problem.solver_stats.extra_stats.optimality <= options.get("tol", 1e-6)


def test_a_joint_solve_knows_its_arguments_when_they_are_written_anew(made):
    a, b, total, scale = cp.Variable(2), cp.Variable(2), cp.Variable(2), cp.Parameter(value=1.0)
    first, second, third = (cp.Problem(cp.Minimize(cp.sum_squares(x))) for x in (a, b - 1, total))
    base, everything = np.ones(2), [first, second, third]

    def solve(problems, contribution, shared=()):
        made.clear()
        solve_jointly(problems, shared, {total: contribution}, tol=1e-9)
        return total.value[0], "Compiled" in made

    assert solve(everything, scale * a + b + base) == (pytest.approx(2 / 3), True)
    scale.value = 2.0
    assert solve(list(everything), scale * a + b + base) == (pytest.approx(2 / 6), False)
    assert made == []
    base += 1
    assert solve(everything, scale * a + b + base) == (pytest.approx(3 / 6), True)
    assert solve(everything, scale * a - b + base) == (pytest.approx(1 / 6), True)
    assert solve(everything, scale * a - b + base, [b]) == (pytest.approx(1 / 6), True)
    assert solve([second, third], b) == (pytest.approx(1 / 2), True)
    assert solve([second, third], b[::-1] * 2) == (pytest.approx(2 / 5), True)
    assert solve(everything, scale * a - b + base, [b]) == (pytest.approx(1 / 6), False)


def test_a_joint_solve_starts_from_the_last_answer():
    problems, _, totals = models.fleet()
    totals = {total: sum(terms) for total, terms in totals.items()}
    answer = solve_jointly(problems, totals=totals).x
    for warm_start, expected in ((True, answer), (False, 0 * answer)):
        with pytest.warns(UserWarning, match="inaccurate"):
            start = solve_jointly(problems, totals=totals, max_iter=0, warm_start=warm_start).x
        assert_allclose(start, expected, atol=1e-9)


@pytest.mark.parametrize("solve", [lambda problem: problem.solve(solver=MAFP()), solve_jointly])
def test_a_refused_value_leaves_nothing_behind(solve):
    problem, x, parameter = agent("cost and constant", np.zeros(3))
    solve(problem)
    parameter.value = np.array([np.inf, 2.0, 2.0])
    with pytest.raises((ValueError, cp.SolverError)):
        solve(problem)
    parameter.value = np.full(3, 2.0)
    solve(problem)
    assert_allclose(x.value, TARGET - 1, atol=1e-3)


def test_a_solved_problem_can_be_pickled():
    problem = agent("limits", VECTORS[0])[0]
    value = problem.solve(solver=MAFP())
    twin = pickle.loads(pickle.dumps(problem))
    twin.parameters()[0].value = VECTORS[1]
    assert twin.solve(solver=MAFP()) == pytest.approx(agent("limits", VECTORS[1])[0].solve("CLARABEL"), rel=1e-5)
    assert problem.solve(solver=MAFP()) == pytest.approx(value, rel=1e-5)


def test_a_deep_copy_of_a_solved_problem_is_another_agent():
    problem, x, _ = agent("cost and constant", np.zeros(3))
    problem.solve(solver=MAFP())
    solve_jointly(problem)
    twin = copy.deepcopy(problem)
    twin.parameters()[0].value = np.full(3, 2.0)
    solve_jointly([problem, twin])
    assert_allclose([x.value, twin.variables()[0].value], [TARGET, TARGET - 1], atol=1e-3)


def test_what_is_kept_goes_with_any_of_its_problems(monkeypatch):
    solvers = []

    def noted(*arguments, **options):
        solvers.append(weakref.ref(solver := mf.Solver(*arguments, **options)))
        return solver

    monkeypatch.setattr(_solves, "Solver", noted)
    lasting, (passing, x, _), alone = (agent("limits", VECTORS[0]) for _ in range(3))
    solve_jointly([lasting[0], passing], callback=lambda _, held=passing: False)
    solve_jointly([lasting[0], passing])
    alone[0].solve(solver=MAFP())
    assert [solver() is None for solver in solvers] == [True, False, False]
    variable = weakref.ref(x)
    del passing, x, _, alone
    gc.collect()
    gc.collect()  # the first frees the problem, and so what was kept for it
    assert [own() for own in (*solvers, variable)] == [None] * 4


def test_few_lists_of_problems_are_kept():
    problems = [agent("limits", VECTORS[0])[0] for _ in range(_kept._MOST_LISTS + 2)]
    for problem in problems:
        solve_jointly(problem)
    assert len(_kept._kept) == _kept._MOST_LISTS
