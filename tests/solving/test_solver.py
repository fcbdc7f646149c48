"""`Solver`: every re-solve against a fresh solve, or Clarabel."""

import copy
import dataclasses
import gc
import pickle
import weakref

import numpy as np
import oracle
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import lasso_path

import mafp_fast as mf
from mafp_fast import applications
from mafp_fast.linalg.sparse_ldl import SparseLDL
from mafp_fast.pieces.base import argument_names
from mafp_fast.solving import driver

# Arguments that stay valid when they are scaled a little.
_SCALED = {"A", "Q", "q", "c", "a", "b", "center", "radius", "weight", "l1", "l2", "delta", "width", "total", "upper"}


def assert_as_fresh(solver, problem):
    """`problem` is built without the solver."""
    result, fresh = solver.solve(), mf.solve(problem)
    assert result.status == fresh.status
    if fresh.status == "optimal":
        assert result.objective == pytest.approx(fresh.objective, rel=1e-5, abs=1e-5)
        assert result.objective == pytest.approx(problem.objective(result.x), rel=1e-12, abs=1e-12)
        assert result.violation == pytest.approx(problem.violation(result.x), abs=1e-12)
    return result


@pytest.mark.parametrize("seed", range(40))
def test_any_numeric_argument_of_a_random_problem(seed):
    problem, rng = oracle.random_problem(seed, strongly_convex=True), np.random.default_rng(seed)
    solver, stored = mf.Solver(problem), pickle.dumps(problem)
    solver.solve()
    pieces = [piece for agent in problem.agents for piece in agent._pieces() if piece is not None]
    choices = [(piece, name) for piece in pieces for name in argument_names(piece) if name in _SCALED]
    arguments = {id(piece): {name: getattr(piece, name) for name in argument_names(piece)} for piece in pieces}

    def anew(piece):
        return piece and type(piece)(**arguments[id(piece)])

    for choice in rng.permutation(len(choices))[:4]:
        piece, name = choices[choice]
        changed = arguments[id(piece)] | {name: getattr(piece, name) * rng.uniform(1.0, 1.2)}
        try:
            solver.update(piece, **{name: changed[name]})
        except ValueError as error:
            assert "above" in str(error)  # a negative upper limit has passed the lower one
            continue
        arguments[id(piece)] = changed
        agents = [
            mf.Agent(anew(a.smooth), anew(a.nonsmooth), list(map(anew, a.constraints)), a.support) for a in problem
        ]
        assert_as_fresh(solver, mf.Problem(agents, problem.dim))
    assert mf.solve(problem).objective == mf.solve(pickle.loads(stored)).objective


def test_a_frontier_has_the_closed_form_and_earlier_results_stay():
    variances, returns = np.array([1.0, 2.0, 4.0]), np.array([1.0, 2.0, 3.0])
    problem = applications.portfolio(np.diag(variances), returns, 1.5)
    solver, target = mf.Solver(problem), problem.agents[0].constraint[1]
    rows, results = np.array([np.ones(3), returns]), {}
    for wanted in (1.6, 1.9, 1.7):
        solver.update(target, b=-wanted)
        results[wanted] = solver.solve()
    for wanted, result in results.items():
        prices = np.linalg.solve(rows / variances @ rows.T, [1.0, wanted])
        assert (result.status, result.iterations) == ("optimal", 1)
        assert_allclose(result.x, prices @ rows / variances, atol=1e-12)
        assert result.duals[0][1] == pytest.approx(2 * prices[1])
    assert (target.b, solver.problem.agents[0].constraint[1].b) == (-1.5, -1.7)


def test_a_lasso_path_is_scikit_learns_and_reads_the_data_little():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((60, 3_000))
    b = A[:, :8].sum(axis=1) + 0.1 * rng.standard_normal(60)
    alphas, expected, _ = lasso_path(A, b, eps=0.03, alphas=20, tol=1e-12, max_iter=10**6)
    problem = applications.regression([(A, b)], l1=1.0)
    solver, passes = mf.Solver(problem), 0
    for alpha, x in zip(alphas, expected.T, strict=True):
        solver.update(problem.agents[-1].nonsmooth, weight=60 * alpha)
        result = solver.solve()
        assert result.status == "optimal"
        assert_allclose(result.x, x, atol=1e-4)
        passes += result.history["passes"][-1]
    assert passes < 5 * len(alphas)
    solver.update(problem.agents[0].smooth, b=-b)
    assert_allclose(solver.solve().x, -x, atol=1e-4)
    solver.update(problem.agents[0].smooth, A=A[:, ::-1])
    assert_allclose(solver.solve().x, -x[::-1], atol=1e-4)


def test_a_stack_takes_new_capacities_routes_and_weights():
    routes, capacities = applications.network("sndlib/abilene")
    problem = applications.bandwidth(routes, capacities)
    solver, links, utility = mf.Solver(problem), problem.agents[0].constraint, problem.agents[1].nonsmooth
    solver.solve()
    for scale in (1.1, 1e-6, 1e4):
        solver.update(links, b=scale * capacities[::-1])
        assert_as_fresh(solver, applications.bandwidth(routes, scale * capacities[::-1]))
    solver.update(links, a=2 * routes, b=capacities)
    solver.update(utility, weight=(weights := np.linspace(1, 2, routes.shape[1])))
    result = assert_as_fresh(solver, applications.bandwidth(2 * routes, capacities, weights))
    assert_allclose(result.x * (2 * routes.T @ result.duals.flat), weights, rtol=1e-3)


@pytest.mark.parametrize("generators", [3, 40])
def test_dispatch_goes_through_infeasible_and_back(generators):
    rng = np.random.default_rng(0)
    costs, demand = rng.uniform(10, 40, generators), generators * rng.uniform(40, 50, 12)
    problem = applications.dispatch(demand, costs, 0.0, 100.0, ramp=15.0)
    solver, balance = mf.Solver(problem), problem.agents[-1].constraint
    statuses = []
    for scale in (1.0, 1.1, 3.0, 0.9):
        solver.update(balance, lower=-scale * demand, upper=-scale * demand)
        statuses.append(
            assert_as_fresh(solver, applications.dispatch(scale * demand, costs, 0.0, 100.0, ramp=15.0)).status
        )
    assert statuses == ["optimal", "optimal", "infeasible", "optimal"]
    solver.update(problem.agents[1].constraints[1], lower=-9.0, upper=9.0)
    assert_as_fresh(
        solver, applications.dispatch(0.9 * demand, costs, 0.0, 100.0, ramp=[15, 9] + [15] * (generators - 2))
    )
    solver.update(problem.agents[1].constraints[1], lower=-15.0, upper=15.0)
    solver.update(problem.agents[0].smooth, q=1.0)
    assert_as_fresh(solver, applications.dispatch(0.9 * demand, np.r_[1.0, costs[1:]], 0.0, 100.0, ramp=15.0))


def test_tiny_limits_are_not_lost_in_the_first_problems_scale():
    rows = mf.LinearConstraints(np.eye(200), lower=1.0)
    solver = mf.Solver(mf.Problem(mf.Agent(mf.SquaredDistance(0.0), constraint=rows)))
    solver.solve()
    solver.update(rows, lower=1e-9)
    assert_allclose(solver.solve().x, 1e-9, rtol=1e-4)


@pytest.mark.parametrize("fall", [0.8, 1e-3])
def test_costs_that_shrink_by_small_or_large_steps_are_not_lost_in_the_first_problems_scale(fall):
    rng = np.random.default_rng(0)
    center, cost, penalty = rng.standard_normal(40), mf.SquaredDistance(0.0), mf.L1(1.0)
    solver = mf.Solver(mf.Problem(mf.Agent(cost, penalty), 40))
    for scale in fall ** np.arange(np.log(1e-12) // np.log(fall)):
        solver.update(cost, center=scale * center)
        solver.update(penalty, weight=scale)
        result = solver.solve()
        assert result.status == "optimal"
        assert np.abs(result.x / scale - (center - np.clip(center, -0.5, 0.5))).max() < 1e-5


def test_limits_may_become_infinite_and_equal():
    rows = mf.LinearConstraints([[1.0, 1.0]], upper=1.0)
    solver = mf.Solver(mf.Problem(mf.Agent(mf.SquaredDistance([2.0, 2.0]), constraint=rows)))
    for lower, upper, x in [(-np.inf, 1, 0.5), (-np.inf, np.inf, 2), (6, 6, 3), (1, 6, 2), (1, 1, 0.5), (1, 9, 2)]:
        solver.update(rows, lower=lower, upper=upper)
        result = solver.solve()
        assert_allclose(result.x, x)
        assert_allclose(result.duals.flat, 2 * (2 - x), atol=1e-12)


@pytest.mark.parametrize(
    "hold",
    [
        lambda box: [mf.Agent(constraint=box)] * 2,
        lambda box: [mf.Agents(constraint=box, support=[[0], [1]])],
        lambda box: [mf.Agent(nonsmooth=mf.Indicator(box))],
        lambda box: [mf.Agent(constraint=mf.Prox(mf.Indicator(box)))],
        lambda box: [mf.Agent(constraint=mf.Composed(box, np.eye(2)))],
        lambda box: [mf.Agent(constraint=mf.Compromise(box, [mf.Box(-9.0, 9.0)]))],
    ],
)
@pytest.mark.parametrize("kind", ["box", "halfspace"])
def test_a_piece_changes_wherever_it_is_held(hold, kind):
    piece, name = (mf.Box(upper=1.0), "upper") if kind == "box" else (mf.Halfspace(1.0, 1.0), "b")
    solver = mf.Solver(mf.Problem([mf.Agent(mf.SquaredDistance([5.0, 5.0])), *hold(piece)]))
    first = solver.solve().x
    for scale in (2.0, 1.5):
        solver.update(piece, **{name: scale})
        assert_allclose(solver.solve().x, scale * first, atol=1e-5)


def test_an_outer_and_an_inner_update_both_hold():
    outer = mf.Composed(box := mf.Box(upper=1.0), np.eye(2))
    solver = mf.Solver(mf.Problem(mf.Agent(mf.SquaredDistance([5.0, 5.0]), constraint=outer)))
    solver.update(outer, b=[1.0, 0.0])
    solver.update(box, upper=3.0)
    solver.update(outer, A=2 * np.eye(2))
    assert_allclose(solver.solve().x, [1.0, 1.5])


@pytest.mark.parametrize("method", ["multiplier", "incremental", "parallel"])
def test_a_users_data_and_each_method(method):
    cap = mf.Operator(np.minimum, data=[1.0, 1.0])
    solver = mf.Solver(mf.Problem(mf.Agent(mf.SquaredDistance([5.0, 0.5]), constraint=cap)), method, max_iter=2_000)
    solver.solve()
    solver.update(cap, data=[2.0, 0.25])
    assert_allclose(solver.solve().x, [2.0, 0.25], atol=1e-3)


class _Model:
    def __init__(self):
        self.cost, self.plane = mf.Quadratic([[2.0, 1.0], [1.0, 2.0]], [1.0, -4.0]), mf.Hyperplane([1.0, 1.0], 1.0)
        self.rows, self.box = mf.LinearConstraints(sp.csr_array([[1.0, 0.0]]), -5.0, 5.0), mf.Box(-1.0, 9.0)
        self.links = mf.Halfspace.stack([[0.0, 1.0], [0.0, 0.0]], [1.5, 1.0])
        self.groups, self.own = mf.GroupL1([[0, 1]], 0.0), mf.Operator(lambda x: x)
        self.inside, self.stranger = mf.Indicator(mf.Ball(0.0, 50.0)), mf.L1()
        first = mf.Agent(self.cost, self.groups, [self.plane, self.rows, self.box])
        self.problem = mf.Problem([first, mf.Agents(constraint=self.links), mf.Agent(None, self.inside, self.own)])


@pytest.mark.parametrize(
    ("name", "arguments", "error", "cause"),
    [
        ("plane", {"b": np.nan}, ValueError, "b must be finite"),
        ("plane", {"b": 2.0, "a": [1.0, 2.0, 3.0]}, ValueError, "keeps the shape"),
        ("plane", {"a": [0.0, 0.0]}, ValueError, "set is empty"),
        ("plane", {"c": 1.0}, TypeError, "no argument 'c'; it takes a, b"),
        ("plane", {"b": "one"}, TypeError, "real numbers"),
        ("cost", {"Q": [[1.0, 3.0], [3.0, 1.0]]}, ValueError, "indefinite"),
        ("cost", {"Q": [1.0, 1.0]}, ValueError, "keeps the shape"),
        ("rows", {"lower": 6.0}, ValueError, "lower is above upper"),
        ("rows", {"A": sp.csr_array([[0.0, 1.0]])}, ValueError, "sparsity pattern"),
        ("rows", {"A": [[1.0, 0.0]]}, ValueError, "dense matrix"),
        ("box", {"upper": -2.0}, ValueError, "lower is above upper"),
        ("box", {"upper": [1.0, 2.0, 3.0]}, ValueError, "for 3 coordinates"),
        ("links", {"b": [1.0, -1.0]}, ValueError, "set is empty"),
        ("links", {"b": [1.0, 1.0, 1.0]}, ValueError, "for 3 agents"),
        ("groups", {"groups": [[0]]}, TypeError, "structure"),
        ("own", {"fn": abs}, TypeError, "structure"),
        ("inside", {"set": mf.Ball()}, TypeError, "the one inside"),
        ("stranger", {"weight": 1.0}, ValueError, "not in the problem"),
        ("problem", {"dim": 3}, TypeError, "pieces or stacks"),
    ],
)
def test_a_refused_update_names_its_cause_and_changes_nothing(name, arguments, error, cause):
    model = _Model()
    solver = mf.Solver(model.problem)
    before = solver.solve()
    with pytest.raises(error, match=cause):
        solver.update(getattr(model, name), **arguments)
    assert_allclose(solver.solve().x, before.x, atol=1e-6)
    assert_array_equal(mf.solve(solver.problem).x, before.x)


def test_later_changes_to_the_users_arrays_do_not_reach_the_solver():
    rows = mf.LinearConstraints(np.eye(2), upper=[1.0, 1.0])
    solver = mf.Solver(mf.Problem(mf.Agent(mf.SquaredDistance([5.0, 5.0]), constraint=rows)))
    solver.solve().x[:] = np.nan
    solver.update(rows, upper=(upper := np.array([1.5, 1.25])))
    upper[:] = 0.0
    assert_allclose(solver.solve().x, [1.5, 1.25])


def test_options_are_checked_at_once_and_a_failed_solve_can_be_repeated(tmp_path):
    problem, answers = _Model().problem, [KeyError("once"), False]
    for options, cause in [
        ({"tol": 2}, "tol"),
        ({"speed": 1}, "speed"),
        ({"checkpoint": tmp_path / "a"}, "checkpoint"),
    ]:
        with pytest.raises((TypeError, ValueError), match=cause):
            mf.Solver(problem, **options)

    def callback(_):
        if len(answers) > 1:
            raise answers.pop(0)

    solver = mf.Solver(problem, callback=callback)
    with pytest.raises(KeyError):
        solver.solve()
    assert_as_fresh(solver, problem)


def test_old_values_are_not_hoarded():
    rng = np.random.default_rng(0)
    loss = mf.LeastSquares(rng.standard_normal((30, 200)), 1.0)
    solver, seen = mf.Solver(mf.Problem(mf.Agent(loss, mf.L1(1.0)))), []
    for _ in range(3):
        solver.update(loss, A=rng.standard_normal((30, 200)))
        solver.solve()
        seen.append(weakref.ref(solver.problem.agents[0].smooth.A))
    gc.collect()
    assert [own() is None for own in seen] == [True, True, False]
    del solver
    assert seen[-1]() is None


@pytest.mark.parametrize("subsolver", ["newton", "interior-point"])
def test_an_ordering_serves_new_values(subsolver, monkeypatch):
    orderings, order = [], SparseLDL._find_patterns
    monkeypatch.setattr(SparseLDL, "_find_patterns", lambda *arguments: orderings.append(order(*arguments)))
    bends = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(2_998, 3_000), format="csr")
    rows, x = mf.LinearConstraints(bends, 1.0, 1.0), np.arange(3_000.0) ** 2 / 2
    problem = mf.Problem(mf.Agent(mf.SquaredDistance(x), constraint=rows))
    solver = mf.Solver(problem, mf.Multiplier(subsolver), x0=0.0)
    solver.update(problem.agents[0].smooth, center=x + np.sin(x))
    solver.solve()
    assert (first := len(orderings))
    solver.update(rows, A=2 * bends)
    solver.update(problem.agents[0].smooth, center=x / 2)
    assert_allclose(solver.solve().x, x / 2, atol=0.1)
    assert len(orderings) == first


@pytest.mark.parametrize("scale", [1e6, 1e10, 1e14])
@pytest.mark.parametrize("subsolver", [None, "newton"])
def test_a_far_answer_does_not_spoil_the_next(scale, subsolver):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((12, 3)), rng.standard_normal(12)
    loss = mf.LeastSquares(np.c_[A, -A[:, 0]], b)  # flat along (1, 0, 0, 1)
    floor = mf.Box([scale, -np.inf, -np.inf, -np.inf])
    solver = mf.Solver(mf.Problem(mf.Agent(loss, constraint=floor)), mf.Multiplier(subsolver))
    solver.solve()
    solver.update(floor, lower=np.full(4, -np.inf))
    result = solver.solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(np.linalg.lstsq(A, b)[1][0] / 2, rel=1e-6))


@pytest.mark.parametrize("inplace", [False, True])
def test_the_data_of_a_users_costs(inplace):
    def filling(function):
        return (lambda *given: np.copyto(given[-2], function(*given[:-2], given[-1]))) if inplace else function

    def prox(x, step, d):
        return d + mf.L1().prox(x - d, step)

    pull = mf.Smooth(lambda x, d: (x - d) @ (x - d), filling(lambda x, d: 2 * (x - d)), 2, inplace=inplace, data=[1, 2])
    kink = mf.Nonsmooth(lambda x, d: np.abs(x - d).sum(), filling(prox), inplace=inplace, data=[0.0, 0.0])
    solver = mf.Solver(mf.Problem(mf.Agent(pull, kink), 2))
    solver.update(pull, data=[3.0, 4.0], lipschitz=3.0)
    solver.update(kink, data=[0.0, 9.0])
    assert_allclose(solver.solve().x, [2.5, 4.5], atol=1e-5)


def test_stored_zeros_of_a_quadratic_can_be_filled():
    def stored(entries):
        return sp.csr_array((np.ravel(entries), [0, 1, 0, 1], [0, 2, 4]))

    cost = mf.Quadratic(stored([[1.0, 0.0], [0.0, 1.0]]), [-3.0, -3.0])
    solver = mf.Solver(mf.Problem(mf.Agent(cost)))
    for coupling in (0.5, 0.0):
        solver.update(cost, Q=stored([[1.0, coupling], [coupling, 1.0]]))
        assert_allclose(solver.solve().x, 3 / (1 + coupling))


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_a_copy_goes_its_own_way(copied):
    limit, cost = mf.Halfspace([1.0], 1.0), mf.SquaredDistance([5.0])
    solver = mf.Solver(mf.Problem(mf.Agent(cost, constraint=limit)))
    solver.solve()
    solver.update(limit, a=[2.0])
    other, its_limit = copied((solver, limit))
    other.update(its_limit, b=3.0)
    assert (other.solve().x[0], solver.solve().x[0]) == pytest.approx((1.5, 0.5))


def test_a_hinge_can_be_switched_off():
    hinge = mf.Hinge([[1.0, 2.0]], [1])
    solver = mf.Solver(mf.Problem(mf.Agent(mf.SquaredDistance([-1.0, -1.0]), hinge)), "parallel")
    solver.update(hinge, weight=0.0)
    assert_allclose(solver.solve().x, -1.0, atol=1e-3)


@pytest.mark.parametrize(
    "cost", [mf.SquaredDistance(3.0), mf.Smooth(lambda x: (x - 3) @ (x - 3), lambda x: 2 * (x - 3), 2.0)]
)
def test_after_warm_starts_that_end_in_the_interior_point_it_goes_first(cost, monkeypatch):
    """It cannot take the second cost, as may happen after an update."""
    firsts, run = [], driver.run

    def ending_there(problem, options, *others):
        firsts.append("i" if options.method.subsolver == "interior-point" else "w")
        return dataclasses.replace(run(problem, options, *others), subsolver="interior-point")

    monkeypatch.setattr(driver, "run", ending_there)
    limit = mf.Halfspace([1.0, 1.0], 1.0)
    solver = mf.Solver(mf.Problem(mf.Agent(cost, constraint=limit)))
    for b in np.linspace(1.0, 2.0, 9):
        solver.update(limit, b=b)
        assert solver.solve().x == pytest.approx(b / 2, abs=1e-5)
    solver.solve()  # nothing has changed
    assert "".join(firsts) == "wwiiiwiiiw"
