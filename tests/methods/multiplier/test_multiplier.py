"""The multiplier method's answers, duals and certificates, against Clarabel, closed forms and planted points."""

import catalogue
import cvxpy as cp
import numpy as np
import oracle
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose

import mafp_fast as mf
from mafp_fast.benchmarks.shared import datasets
from mafp_fast.methods.multiplier.subsolvers.dual_ascent.rounds import DualAscent
from mafp_fast.methods.multiplier.subsolvers.dual_newton.rounds import DualNewton
from mafp_fast.methods.multiplier.subsolvers.newton import systems as newton_systems


def solve(problem, **options):
    return mf.solve(problem, time_limit=60, **options)


def solved(problem, **options):
    result = solve(problem, **options)
    assert result.status == "optimal"
    assert result.optimality <= options.get("tol", 1e-6)
    return result


@pytest.mark.parametrize("seed", range(40))
def test_random_problems_agree_with_clarabel(seed):
    problem = oracle.random_problem(seed)
    status, _, objective = oracle.solve_with_clarabel(problem)
    assert status == "optimal"
    for tol, error in ((1e-3, 1e-2), (1e-6, 1e-5), (1e-9, 2e-7)):
        result = solved(problem, tol=tol)
        assert result.objective == pytest.approx(objective, rel=error, abs=error)
        assert result.violation <= 10 * tol


@pytest.mark.parametrize(("role", "name"), catalogue.EVERY_PIECE)
def test_each_piece_in_each_role_agrees_with_clarabel(role, name):
    rng = np.random.default_rng(0)
    piece = catalogue.BY_ROLE[role][name](rng, catalogue.inner_point(rng, 5))
    pull = mf.Agent(mf.SquaredDistance(3 * rng.standard_normal(7)))
    problem = mf.Problem([pull, mf.Agent(**{role: piece}, support=[6, 0, 3, 2, 5])])
    assert_allclose(solved(problem, tol=1e-8).x, oracle.solve_with_clarabel(problem)[1], atol=2e-4)


def normal_of(piece, dual, x):
    """A constraint's term in the gradient of the Lagrangian."""
    match piece:
        case mf.Halfspace(a=a) | mf.Hyperplane(a=a):
            return dual * np.broadcast_to(a, x.shape)
        case mf.Ball(center=center):
            return dual * (x - center) / norm(x - center)
        case mf.Affine(A=A) | mf.Polyhedron(A=A) | mf.LinearConstraints(A=A):
            return A.T @ dual
    return dual


@pytest.mark.parametrize("seed", range(12))
def test_duals_meet_the_kkt_conditions_in_the_users_order(seed):
    rng = np.random.default_rng(seed)
    point, center = catalogue.inner_point(rng, 12), 5 * rng.standard_normal(12)
    names = [*sorted(set(catalogue.SETS) - {"L1Ball"}), "LinearConstraints", "Prox(DeadZone)", "Compromise"]
    agents = [mf.Agent(mf.SquaredDistance(center, 0.5))]
    for _ in range(3):
        support = np.r_[0, 1 + rng.permutation(11)[:7]]
        pieces = [catalogue.CONSTRAINTS[name](rng, point[support]) for name in rng.choice(names, 2)]
        agents.append(mf.Agent(constraint=pieces, support=support))
    result = solved(mf.Problem(agents), tol=1e-9)
    gradient = result.x - center
    assert result.duals[0] == []
    for agent, duals in zip(agents[1:], result.duals[1:], strict=True):
        x = result.x[agent.support]
        for piece, dual in zip(agent.constraints, duals, strict=True):
            normal = normal_of(piece, dual, x)
            gradient[agent.support] += normal
            # A vector is normal to a set at x exactly when x maximises its product over the set.
            z = cp.Variable(len(x))
            _, least = oracle.minimise(-normal @ z, [*oracle.set_model(piece, z), cp.abs(z - x) <= 1], tol=1e-7)
            assert -least == pytest.approx(normal @ x, abs=1e-4)
    assert_allclose(gradient, 0.0, atol=1e-6)


@pytest.mark.parametrize("maximize", [False, True])
def test_an_l1_balls_dual_is_the_threshold_in_either_sense(maximize):
    agent = mf.Agent(mf.SquaredDistance([3.0, -2.5, 0.1], 0.5), constraint=mf.L1Ball(1.5))
    result = solved(mf.Problem([agent], constant=1.0, maximize=maximize), tol=1e-9)
    assert_allclose(result.x, [1.0, -0.5, 0.0], atol=1e-8)
    assert result.duals[0][0] == pytest.approx(2.0)
    assert result.objective == pytest.approx(-5.005 if maximize else 5.005)


def test_repeated_constraints_share_one_multiplier():
    twice = [mf.Halfspace([1.0, 0.0], 1.0), mf.Box(upper=[9.0, 1.0])]
    result = solved(mf.Problem([mf.Agent(mf.Linear([-2.0, -3.0]), constraint=twice), mf.Agent(constraint=twice)]))
    (first_row, first_box), (second_row, second_box) = result.duals
    assert first_row + second_row == pytest.approx(2.0, rel=1e-5)
    assert_allclose([first_box, second_box], [[0.0, 3.0], [0.0, 0.0]], atol=1e-5)


def test_a_stack_gives_what_its_agents_give():
    centers, normals = np.random.default_rng(0).standard_normal((2, 30, 6))
    stack = mf.Agents(mf.SquaredDistance.stack(centers + 2), mf.L1(0.1), mf.Halfspace.stack(normals, 1.0))
    singles = [
        mf.Agent(mf.SquaredDistance(center + 2), mf.L1(0.1), mf.Halfspace(normal, 1.0))
        for center, normal in zip(centers, normals, strict=True)
    ]
    stacked, single = (solved(mf.Problem(agents), tol=1e-9) for agents in ([stack], singles))
    assert_allclose(stacked.x, single.x, atol=1e-8)
    assert_allclose(stacked.duals.flat, single.duals.flat, atol=1e-6)
    assert single.duals.flat.max() > 1.0


def set_and_lowest_product(name, rng, scale):
    """A set, a normal a, and the least a.x over the set."""
    center, a, A = scale * rng.standard_normal(6), rng.standard_normal(6), rng.standard_normal((3, 6))
    steep, mixed = np.r_[1.2 * norm(a[1:]), a[1:]], A.sum(axis=0)
    return {
        "Ball": (mf.Ball(center, scale), a, a @ center - scale * norm(a)),
        "L1Ball": (mf.L1Ball(scale), a, -scale * abs(a).max()),
        "Simplex": (mf.Simplex(scale), a, scale * a.min()),
        "Box": (mf.Box(center - scale, center + scale), a, a @ center - scale * abs(a).sum()),
        "SecondOrderCone": (mf.SecondOrderCone(), steep, 0.0),
        "Affine": (mf.Affine(A, A @ center), mixed, mixed @ center),
        "Polyhedron": (mf.Polyhedron(A, A @ center), -mixed, -mixed @ center),
    }[name]


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("name", ["Ball", "L1Ball", "Simplex", "Box", "SecondOrderCone", "Affine", "Polyhedron"])
def test_a_narrow_miss_is_infeasible_and_a_narrow_overlap_is_solved(name, scale):
    rng = np.random.default_rng(0)
    piece, a, lowest = set_and_lowest_product(name, rng, scale)
    cost = mf.SquaredDistance(scale * rng.standard_normal(6))
    miss, overlap = (
        solve(mf.Problem([mf.Agent(cost, constraint=[piece, mf.Halfspace(a, lowest + room * scale)])]))
        for room in (-1e-3, 1e-3)
    )
    assert (miss.status, miss.duals) == ("infeasible", None)
    assert miss.certificate[0][1] > 0.0
    assert (overlap.status, overlap.certificate) == ("optimal", None)
    assert overlap.violation <= 1e-5 * scale


@pytest.mark.parametrize("seed", range(6))
def test_an_infeasible_lp_comes_with_a_farkas_proof(seed):
    rng = np.random.default_rng(seed)
    A, b, weights = rng.standard_normal((8, 5)), rng.standard_normal(8), rng.uniform(0.5, 1.0, 8)
    normal = rng.uniform(0.0, 1.0, 5) * (seed % 2) - A.T @ weights
    limit = -weights @ b - 0.1
    rows = mf.Agent(mf.Linear(rng.standard_normal(5)), constraint=mf.Polyhedron(A, b))
    result = solve(mf.Problem([rows, mf.Agent(constraint=[mf.Box(lower=0.0), mf.Halfspace(normal, limit)])]))
    assert result.status == "infeasible"
    (y,), (on_box, last) = result.certificate
    assert y.min() >= 0.0 and last >= 0.0 and on_box.max() <= 0.0
    assert_allclose(A.T @ y + last * normal + on_box, 0.0, atol=1e-8 * (y.sum() + last))
    assert y @ b + last * limit == pytest.approx(-1.0, rel=1e-2)


def test_the_proof_for_a_ball_is_its_scalar_multiplier():
    result = solve(mf.Problem([mf.Agent(constraint=[mf.Ball(0.0, 1.0), mf.Halfspace([3.0, 4.0], -6.0)])]))
    on_ball, on_row = result.certificate[0]
    # The least of on_ball (norm(x) - 1) + on_row (a.x + 6) over the ball.
    assert min(on_ball - 5 * on_row, 0.0) - on_ball + 6 * on_row > 0.5


@pytest.mark.parametrize("name", ["cone", "quadratic", "squares", "huber", "logistic", "hinge", "norm", "rows"])
def test_an_unbounded_problem_comes_with_a_feasible_point_and_a_ray(name):
    rng = np.random.default_rng(0)
    flat = catalogue.inner_point(rng, 6)
    flat /= norm(flat)
    A = rng.standard_normal((8, 6)) @ (np.eye(6) - np.outer(flat, flat))
    agent = {
        "cone": mf.Agent(constraint=mf.SecondOrderCone()),
        "quadratic": mf.Agent(mf.Quadratic(A.T @ A)),
        "squares": mf.Agent(mf.LeastSquares(A, 1.0)),
        "huber": mf.Agent(mf.Huber(A, 1.0)),
        "logistic": mf.Agent(mf.Logistic(A, np.ones(8))),
        "hinge": mf.Agent(nonsmooth=mf.Hinge(A, np.ones(8))),
        "norm": mf.Agent(nonsmooth=mf.L2Norm(0.5)),
        "rows": mf.Agent(constraint=[mf.Affine(A[:2], 1.0), mf.Polyhedron(A[2:4], -1.0)]),
    }[name]
    problem = mf.Problem([mf.Agent(mf.Linear(0.1 * A[0] - flat)), agent])
    result = solve(problem)
    assert (result.status, result.duals) == ("unbounded", None)
    points = [result.x + length * result.certificate for length in (0.0, 1e3, 1e6)]
    assert max(map(problem.violation, points)) < 1e-5
    assert problem.objective(points[2]) < 100 * problem.objective(points[1]) < -1e3


def planted_sparse(kind, dim, *, chain=False):
    """Equalities, inequalities and a box around a known answer, under a cost of the given kind."""
    rng, count = np.random.default_rng(0), dim // 2
    if chain:
        A = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(count, dim))
    else:
        A = sp.random_array((count, dim), density=3 / dim, rng=rng) + sp.eye_array(count, dim)
    x, role, pressed = rng.uniform(0.5, 2.0, dim), rng.integers(0, 3, count), rng.random(dim) < 0.1
    y = np.choose(role, [rng.standard_normal(count), rng.uniform(0.1, 1.0, count), 0.0])
    rows = mf.LinearConstraints(A, np.where(role == 0, A @ x, -np.inf), A @ x + (role == 2))
    margins = sp.random_array((20, dim), density=5 / dim, rng=rng, data_sampler=rng.standard_normal)
    agents = [
        mf.Agent(None, mf.L1(0.3), [rows, mf.Box(-5.0, x + ~pressed)]),
        mf.Agent(None, mf.Hinge(margins, np.ones(20))),
    ]
    slope = margins.T @ (margins @ x < 1) - A.T @ y - pressed - 0.3
    if kind == "diagonal":
        curvatures = rng.uniform(0.5, 2.0, dim)
        agents.append(mf.Agent(mf.Quadratic(curvatures, slope - curvatures * x)))
    elif kind == "banded in a ball":
        Q = sp.diags_array([-1.0, 2.01, -1.0], offsets=[-1, 0, 1], shape=(dim, dim))
        agents.append(mf.Agent(mf.Quadratic(Q, slope - Q @ x - 0.5 * x), constraint=mf.Ball(0.0, norm(x))))
    else:
        alpha = {"log": 1.0, "fair": 2.0}[kind]
        agents.append(mf.Agent(mf.Linear(slope + x**-alpha), mf.AlphaFair(alpha)))
    return mf.Problem(agents), x


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("kind", "dim", "owner", "step"),
    [
        ("diagonal", 400, DualAscent, "solve_round"),
        ("diagonal", 1200, DualNewton, "solve_round"),
        ("log", 400, DualNewton, "solve_round"),
        ("fair", 100, DualNewton, "solve_round"),
        ("banded in a ball", 1500, newton_systems.NewtonSystems, "_by_iteration"),
        ("banded in a ball", 1500, newton_systems.NewtonSystems, "_by_sparse_factor"),
    ],
)
def test_each_path_for_large_problems_finds_the_planted_answer(kind, dim, owner, step, threads, monkeypatch):
    calls, original = [], getattr(owner, step)
    monkeypatch.setattr(owner, step, lambda *arguments: calls.append(None) or original(*arguments))
    problem, answer = planted_sparse(kind, dim, chain=step == "_by_sparse_factor")
    result = solved(problem, threads=threads, method=mf.Multiplier(getattr(owner, "name", "newton")))
    assert calls
    assert_allclose(result.x, answer, atol=1e-4)
    assert solved(problem, warm_start=result).iterations <= 2


def test_utilities_of_different_alphas_share_a_coordinate_and_a_zero_weight_gets_nothing():
    link = mf.Halfspace([1.0, 1.0, 1.0], 3.0)
    # At (1, 2, 0) the first two marginal utilities are both 2.
    agents = [mf.Agent(None, mf.NegLog([1.0, 2.0, 0.0]), link), mf.Agent(None, mf.AlphaFair(2.0, [1.0, 4.0, 0.0]))]
    result = solved(mf.Problem(agents), tol=1e-8)
    assert_allclose(result.x, [1.0, 2.0, 0.0], atol=1e-6)
    assert result.duals[0][0] == pytest.approx(2.0)


@pytest.mark.parametrize("seed", range(4))
def test_a_hidden_ball_and_halfspaces(seed):
    rng = np.random.default_rng(seed)
    sets = [mf.Ball(0.1 * rng.standard_normal(10), 1.0), *(mf.Halfspace(a, 0.2) for a in rng.standard_normal((4, 10)))]
    cost = mf.Agent(mf.LeastSquares(rng.standard_normal((15, 10)), 5 * rng.standard_normal(15)), mf.L1(0.1))
    _, answer, _ = oracle.solve_with_clarabel(mf.Problem([cost, mf.Agent(constraint=sets)]))
    hidden = [mf.Agent(constraint=mf.Operator(lambda x, piece=piece: piece(x))) for piece in sets]
    assert norm(answer - sets[0].center) == pytest.approx(1.0)
    assert norm(solved(mf.Problem([cost, *hidden])).x - answer) < 1e-4


def test_an_operator_is_not_mistaken_for_a_projection():
    first, second = mf.Halfspace([1.0, 0.0], 0.0), mf.Halfspace([1.0, 1.0], -1.0)
    slow = mf.Operator(lambda x: x + 1e-3 * (first(second(x)) - x))
    result = solved(mf.Problem([mf.Agent(mf.SquaredDistance([3.0, 0.0]), constraint=slow)]))
    assert_allclose(result.x, [0.0, -1.0], atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_users_costs_match_the_built_in_ones(seed):
    rng = np.random.default_rng(seed)
    loss = mf.Logistic(rng.standard_normal((30, 5)), rng.choice([-1.0, 1.0], 30))
    penalty, row = mf.L1(0.5), mf.Hyperplane(np.ones(5), 1.0)
    own = mf.Agent(mf.Smooth(loss, loss.grad, loss.lipschitz), mf.Nonsmooth(penalty, penalty.prox), row)
    _, answer, _ = oracle.solve_with_clarabel(mf.Problem([mf.Agent(loss, penalty, row)]))
    assert_allclose(solved(mf.Problem([own])).x, answer, atol=1e-4)


@pytest.mark.parametrize("name", ["HS118", "HS52", "DUALC2", "CVXQP1_S", "QADLITTL", "PRIMALC2"])
def test_maros_meszaros_optima(shared_data, name):
    folder = shared_data / "maros_meszaros"
    program = datasets.maros_meszaros_program(folder, name)
    x = solved(program.problem()).x
    assert program.objective(x) == pytest.approx(datasets.optima(folder)[name].optimum, rel=1e-5)
    assert program.violation(x) < 1e-5


def test_a_warm_sweep_follows_a_published_frontier(shared_data):
    frontier = datasets.orlib(next(shared_data.glob("*/port1.txt")).parent, 1).at(slice(500, 520))
    result, warm_rounds, cold_rounds = None, 0, 0
    for mean_return, variance in zip(frontier.returns, frontier.variances, strict=True):
        result = solved(frontier.problem(mean_return), warm_start=result)
        assert result.objective == pytest.approx(variance, rel=1e-5)
        warm_rounds += result.iterations
        cold_rounds += solved(frontier.problem(mean_return), method=mf.Multiplier("newton")).iterations
    assert warm_rounds < 0.7 * cold_rounds


@pytest.mark.parametrize("name", ["galenet", "box1", "forest6"])
def test_published_infeasible_lps(shared_data, name):
    pytest.importorskip("highspy")
    assert solve(mf.load(shared_data / "infeasible" / f"{name}.mps")).status == "infeasible"
