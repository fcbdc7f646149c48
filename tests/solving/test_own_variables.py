"""Agents with variables of their own, in one process, against Clarabel and closed forms."""

import copy
import json
import pickle

import catalogue
import cvxpy as cp
import numpy as np
import oracle
import pandas as pd
import pytest
import samples
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import mafp_fast as mf
from mafp_fast import cli

WISHES = np.array([[3.0, 1.0], [2.0, 2.0], [1.0, 0.0]])
LIMIT = np.array([3.0, 9.0])
# Each agent gives up a third of the first total's excess of 3, at a marginal cost of 2. A unit from outside costs that.
PLANS, PRICES = WISHES - [1.0, 0.0], np.array([-2.0, 0.0])
EVERY_PIECE = [*catalogue.EVERY_PIECE, *((role, name) for role, own in catalogue.SPECIAL.items() for name in own)]


def sharing(wishes=WISHES, limit=LIMIT, contribution=None, stacked=False, private=2, **options):
    """Agents want their `wishes`, and the totals are at most `limit`."""
    own = {"private": private, "contribution": contribution or mf.Contribution()}
    if stacked:
        agents = [mf.Agents(mf.SquaredDistance.stack(wishes), **own)]
    else:
        agents = [mf.Agent(mf.SquaredDistance(wish), **own) for wish in wishes]
    return mf.Problem([*agents, mf.Agent(constraint=mf.Box(upper=limit))], **options)


def assert_shared(result, atol=1e-5):
    assert result.status == "optimal"
    assert_allclose(result.private[:3], PLANS, atol=atol)
    assert_allclose([result.x, result.prices], [PLANS.sum(axis=0), PRICES], atol=atol)


def dense(contribution, private, dim):
    """The matrix that maps an agent's own variables to what it adds to x, and the coordinates that it names."""
    A = np.eye(private) if contribution.A is None else sp.csr_array(contribution.A).toarray()
    to, whole = np.arange(dim) if contribution.to is None else contribution.to.ravel(), np.zeros((dim, private))
    whole[to] = A
    return whole, to


def clarabels_optimum(problem, outside=0.0):
    """With `outside` contributed to the totals from elsewhere."""
    x = cp.Variable(problem.dim)
    cost, constraints, totals, is_total = problem.constant, [], outside + 0 * x, np.zeros(problem.dim, bool)
    for agent in problem:
        seen = [x[np.asarray(agent.support)]] if agent.support is not None else [] if agent.private else [x]
        own = [cp.Variable(agent.private)] if agent.private else []
        v = cp.hstack(seen + own)
        for term in filter(None, (agent.smooth, agent.nonsmooth)):
            expression, domain = oracle.term_model(term, v)
            cost, constraints = cost + expression, constraints + domain
        constraints += [row for piece in agent.constraints for row in oracle.set_model(piece, v)]
        if agent.contribution is not None:
            A, to = dense(agent.contribution, agent.private, problem.dim)
            totals, is_total[to] = totals + A @ own[0], True
    status, value = oracle.minimise(cost, [*constraints, cp.multiply(is_total, x - totals) == 0])
    assert status == "optimal"
    return -value if problem.maximize else value


def assert_optimal(problem, result=None, like=None):
    """`like` is the same problem with built-in pieces."""
    result = result or mf.solve(problem)
    assert result.status == "optimal", result.message
    assert result.objective == pytest.approx(clarabels_optimum(like or problem), rel=1e-5, abs=1e-5)
    assert problem.objective(result.x, result.private) == pytest.approx(result.objective)
    assert problem.violation(result.x, list(result.private)) <= 1e-5


def mixed(seed, maximize=False):
    """x has two shared variables, three totals, and one variable that is both seen and contributed to."""
    rng = np.random.default_rng(seed)
    agents = [mf.Agent(mf.SquaredDistance(rng.standard_normal(6)), constraint=mf.Box(-1.0, 0.5))]
    for k in range(5):
        private, support = int(rng.integers(1, 5)), rng.permutation([0, 1, 5])[: k % 3 + 1] if k % 2 else None
        size, to = private + (0 if support is None else len(support)), 2 + rng.permutation(4)[: 1 + k % 4]
        A = rng.standard_normal((len(to), private))
        contribution = None if k == 4 else mf.Contribution(sp.csc_array(A) if k < 2 else A, to)
        pieces = mf.SquaredDistance(2 * rng.standard_normal(size)), mf.L1(0.2), mf.Halfspace(rng.random(size), 0.3)
        agents.append(mf.Agent(*pieces, support, private=private, contribution=contribution))
    centres, to = rng.standard_normal((3, 3)), [[4, 2], [2, 3], [5, 3]]
    contribution = mf.Contribution(rng.standard_normal((2, 2)), to)
    many = mf.SquaredDistance.stack(centres), None, mf.Box(-0.7, 0.7), [[0], [1], [0]]
    agents.insert(2, mf.Agents(*many, private=2, contribution=contribution))
    return mf.Problem(agents, 6, constant=1.5, maximize=maximize)


@pytest.mark.parametrize("stacked", [False, True])
def test_a_limit_on_a_total_is_shared_out_and_priced(stacked):
    result = mf.solve(problem := sharing(stacked=stacked))
    assert_shared(result)
    assert (problem.dim, len(result.private), len(result.private[-1])) == (2, 4, 0)
    assert_allclose(result.duals[3][0], -PRICES, atol=1e-5)
    assert "6 variables of their own" in repr(problem)


@pytest.mark.parametrize("subsolver", ["newton", "interior-point"])
@pytest.mark.parametrize("seed", range(4))
def test_supports_matrices_and_orders_in_any_mix(seed, subsolver):
    assert_optimal(problem := mixed(seed), mf.solve(problem, mf.Multiplier(subsolver)))


@pytest.mark.parametrize("maximize", [False, True])
def test_a_price_is_what_a_unit_from_outside_saves(maximize):
    problem, step = mixed(1, maximize), 1e-4
    rises = [clarabels_optimum(problem, step * unit) - clarabels_optimum(problem, -step * unit) for unit in np.eye(6)]
    prices = mf.solve(problem, tol=1e-9).prices
    assert_allclose(prices, np.array(rises) / (2 * step) * (1 if maximize else -1), atol=1e-4)
    assert np.all(prices[:2] == 0) and np.all(prices[2:] != 0)


def test_duals_and_prices_make_the_lagrangian_stationary():
    result = mf.solve(problem := mixed(2), tol=1e-9)
    in_x = result.prices.copy()  # they multiply the totals less the contributions
    for agent, own, duals in zip(problem, result.private, result.duals, strict=True):
        seen = np.arange(0 if agent.private else 6) if agent.support is None else np.asarray(agent.support)
        v, piece = np.concatenate([result.x[seen], own]), agent.constraint
        gradient = agent.smooth.grad(v) + duals[0] * (piece.a if isinstance(piece, mf.Halfspace) else 1.0)
        gradient += 0.0 if agent.nonsmooth is None else 0.2 * np.sign(v)
        in_x[seen] += gradient[: len(seen)]
        in_own = gradient[len(seen) :]
        if agent.contribution is not None:
            in_own -= result.prices @ dense(agent.contribution, agent.private, 6)[0]
        assert_allclose(in_own[np.abs(own) > 1e-6], 0.0, atol=1e-6)
    assert_allclose(in_x[np.abs(result.x) > 1e-6], 0.0, atol=1e-6)


def piece_at(role, name, rng):
    make = (catalogue.BY_ROLE[role] | catalogue.SPECIAL[role])[name]
    if name == "PSDCone":
        return make(rng, np.eye(2).ravel())
    if name in catalogue.TRIPLES:
        return make(rng, np.array(catalogue.TRIPLES[name][1]))
    for _ in range(100):
        point = catalogue.inner_point(rng, 4) if rng.random() < 0.5 else oracle.feasible_point(rng, 4)
        if (piece := make(rng, point)) is not None:
            return piece
    raise AssertionError(f"no point suits {name}")


@pytest.mark.parametrize("place", ["own", "own and shared", "Agents", "totals"])
@pytest.mark.parametrize(("role", "name"), EVERY_PIECE)
def test_every_piece(role, name, place):
    rng, size = np.random.default_rng(0), 3 if name in catalogue.TRIPLES else 4
    piece, wishes = {role: piece_at(role, name, rng)}, rng.standard_normal((3, size))
    agents = [mf.Agents(mf.SquaredDistance.stack(wishes), private=size, contribution=mf.Contribution())]
    if place == "totals":
        agents.append(mf.Agent(**piece))
    else:
        support, private = ([2], size - 1) if place == "own and shared" else (None, size)
        to = [rng.permutation(size)[:private] for _ in range(2)]
        kind, to = (mf.Agents, to) if place == "Agents" else (mf.Agent, to[0])
        if place == "Agents":  # two agents with linear costs could trade without limit
            piece = {"smooth": mf.SquaredDistance(0.0), "constraint": mf.Box(-9.0, 9.0)} | piece
        agents.append(kind(**piece, support=support, private=private, contribution=mf.Contribution(to=to)))
        agents.append(mf.Agent(mf.SquaredDistance(1.0)))
    assert_optimal(mf.Problem(agents, size))


def soft_threshold(v, step):
    return np.sign(v) * np.maximum(np.abs(v) - step, 0.0)


USERS_PIECES = {
    "Smooth": ("smooth", mf.Smooth(lambda v: v @ v, lambda v: 2 * v, 2.0), mf.SquaredDistance(0.0)),
    "Nonsmooth": ("nonsmooth", mf.Nonsmooth(lambda v: np.abs(v).sum(), soft_threshold), mf.L1()),
    "Projection": ("constraint", mf.Projection(lambda v: v / max(1.0, np.linalg.norm(v))), mf.Ball()),
    "Operator": ("constraint", mf.Operator(lambda v: (v + np.clip(v, 0.0, 0.5)) / 2), mf.Box(0.0, 0.5)),
}


@pytest.mark.parametrize("on_totals", [False, True])
@pytest.mark.parametrize("name", USERS_PIECES)
def test_users_pieces(name, on_totals):
    role, *pieces = USERS_PIECES[name]

    def build(piece):
        own = {} if on_totals else {"private": 2, "contribution": mf.Contribution(to=[1, 0])}
        return mf.Problem([*sharing().agents, mf.Agent(**{role: piece}, **own)])

    assert_optimal(build(pieces[0]), like=build(pieces[1]))


@pytest.mark.parametrize("method", ["multiplier", "incremental", "parallel"])
def test_agents_may_share_nothing(method):
    agents = mf.Agents(mf.SquaredDistance.stack(WISHES), constraint=mf.Box(upper=1.5), private=2)
    result = mf.solve(mf.Problem(agents, 0), method, max_iter=50_000)
    assert result.x.shape == result.prices.shape == (0,)
    assert_allclose(result.private[:], np.minimum(WISHES, 1.5), atol=0.02)
    assert "x           []" in repr(result)


def test_neighbours_with_one_matrix_keep_their_own_coordinates():
    A = sp.csr_array([[1.0, 2.0], [0.0, 3.0]])
    places = [[0, 1], [2, 0], [[1], [2]], None, [2, 1], [1, 0]]
    agents = [
        mf.Agent(mf.SquaredDistance(k), private=2, contribution=to and mf.Contribution(A, to))
        for k, to in enumerate(places)
    ]
    for members in ([[1, 2]], [[0, 2], [2, 1]]):
        many = mf.Agents(mf.SquaredDistance(1.0), private=2, contribution=mf.Contribution(A, members))
        agents += [many, agents[1]]
    assert_optimal(mf.Problem([*agents, mf.Agent(mf.SquaredDistance([1.0, -2.0, 3.0]))]))


def test_a_total_with_a_zero_row_is_zero_and_others_stay_free():
    agent = mf.Agent(mf.SquaredDistance(1.0), private=1, contribution=mf.Contribution([[1.0], [0.0]], [2, 0]))
    result = mf.solve(mf.Problem([agent, mf.Agent(mf.SquaredDistance(3.0))], 3))
    assert_allclose([result.x, result.prices], [[0.0, 3.0, 2.0], [6.0, 0.0, 2.0]], atol=1e-5)


def test_a_point_is_measured_with_its_own_variables():
    problem = sharing()
    assert problem.objective([0.0, 0.0], [*WISHES, []]) == 0.0
    assert problem.violation([0.0, 0.0], [*WISHES, []]) == pytest.approx(6.0 / 2.0)
    with pytest.raises(ValueError, match="agent 0 has variables of its own"):
        problem.objective([0.0, 0.0])
    with pytest.raises(ValueError, match="each of the 4 agents"):
        problem.objective([0.0, 0.0], WISHES)


def short_supply():
    """Three agents give at most 1 each, and the second total must be 4."""
    suppliers = mf.Agents(mf.Linear.stack(WISHES), None, mf.Box(0.0, 1.0), private=2, contribution=mf.Contribution())
    return mf.Problem([suppliers, mf.Agent(constraint=mf.Box([1.0, 4.0]))])


@pytest.mark.parametrize("method", ["multiplier", mf.Multiplier("newton"), mf.Multiplier("interior-point"), "parallel"])
def test_infeasible_totals_have_a_certificate(method):
    result = mf.solve(short_supply(), method, tol=1e-4)
    assert (result.status, result.duals) == ("infeasible", None)
    *own, on_totals = (agent[0] for agent in result.certificate)
    assert_allclose(own, np.tile(result.prices, (3, 1)), atol=1e-8)
    assert_allclose(on_totals, -result.prices, atol=1e-8)
    assert np.all(on_totals <= 0) and np.maximum(own, 0.0).sum() + on_totals @ [1.0, 4.0] < 0
    assert "certificate" in result.message


def test_an_unbounded_direction_has_x_and_then_the_own_variables():
    seller = mf.Agent(mf.Linear(1.0), constraint=mf.Box(0.0), private=1, contribution=mf.Contribution([[2.0]]))
    buyer = mf.Agent(mf.Linear(-3.0), constraint=mf.Box(0.0), private=1, contribution=mf.Contribution([[-1.0]]))
    result = mf.solve(mf.Problem([seller, buyer, mf.Agent(constraint=mf.Box(0.0, 0.0))]))
    assert result.status == "unbounded" and np.isnan(result.prices).all()
    assert_allclose(result.certificate / result.certificate[1], [0.0, 1.0, 2.0], atol=1e-8)


def test_a_solve_that_is_cut_short_says_so_and_has_no_prices():
    result = mf.solve(sharing(), max_iter=0)
    assert result.status == "max_iter" and result.message and np.isnan(result.prices).all()
    assert_array_equal(result.private.flat, np.zeros(6))


def test_a_message_names_a_total_that_is_not_balanced():
    assert "the contributions to column" in mf.solve(mixed(0), mf.Multiplier("newton"), max_iter=2).message


def test_callbacks_and_x0_deal_in_x_alone():
    shapes = set()
    assert_shared(mf.solve(sharing(), x0=[5.0, 5.0], callback=lambda iterate: shapes.add(iterate.x.shape)))
    assert shapes == {(2,)}


@pytest.mark.parametrize("subsolver", [None, "newton", "interior-point"])
def test_updates_of_costs_limits_and_contributions(subsolver):
    wishes, cap, limit = mf.SquaredDistance.stack(WISHES), mf.Halfspace([1.0, 1.0], 2.0), mf.Halfspace([1.0, 0.0], 3.0)
    contribution = mf.Contribution(sp.csr_array([[1.0, 0.5], [0.0, 1.0]]))
    agents = [
        mf.Agents(wishes, private=2, contribution=contribution),
        mf.Agent(mf.SquaredDistance(4.0), constraint=cap, private=2, contribution=contribution),
        mf.Agent(constraint=limit),
    ]
    solver, seen = mf.Solver(mf.Problem(agents), *([mf.Multiplier(subsolver)] if subsolver else [])), set()
    for piece, change in [
        (limit, {"b": 3.0}),
        (limit, {"b": 1.0}),
        (cap, {"b": -1.0}),
        (wishes, {"center": 2 * WISHES}),
        (contribution, {"A": sp.csr_array([[1.25, 0.5], [0.0, 1.0]])}),
        (contribution, {"A": sp.csr_array([[30.0, -1.0], [0.0, 1.0]])}),
        (limit, {"b": 2.0}),
    ]:
        solver.update(piece, **change)
        assert_optimal(solver.problem, result := solver.solve())
        assert_allclose(result.prices, mf.solve(solver.problem).prices, atol=1e-4)
        seen.add(round(result.objective, 3))
    assert len(seen) == 7
    assert_optimal(solver.problem, pickle.loads(pickle.dumps(solver)).solve())


def test_a_refused_update_changes_nothing():
    solver = mf.Solver(sharing(contribution=(contribution := mf.Contribution(np.eye(2)))))
    for change, cause in [({"to": [1, 0]}, "only an A"), ({"A": np.eye(3)}, "shape"), ({"A": [np.nan]}, "finite")]:
        with pytest.raises((TypeError, ValueError), match=cause):
            solver.update(contribution, **change)
    assert_shared(solver.solve())


def test_a_solver_recovers_from_infeasible_totals():
    solver = mf.Solver(problem := short_supply())
    assert solver.solve().status == "infeasible"
    solver.update(problem.agents[1].constraint, lower=[1.0, 2.0])
    assert_allclose(solver.solve().private[:3], [[0, 1], [0, 0], [1, 1]], atol=1e-6)


def test_a_warm_start_brings_own_variables_and_prices(tmp_path):
    problem, newton = mixed(0), mf.Multiplier("newton")
    cold = mf.solve(problem, newton)
    assert_array_equal(mf.solve(problem, warm_start=cold, max_iter=0).private.flat, cold.private.flat)
    mf.save(cold, tmp_path / "result.npz")
    for start in (cold, pickle.loads(pickle.dumps(cold)), mf.load(tmp_path / "result.npz")):
        assert_optimal(problem, warm := mf.solve(problem, newton, warm_start=start))
        assert warm.iterations < cold.iterations


def test_a_warm_start_may_come_from_a_problem_with_other_agents():
    first = mf.solve(sharing())
    wider = mf.Problem([mf.Agent(nonsmooth=mf.L1(0.1)), *sharing().agents])
    assert_array_equal(mf.solve(wider, warm_start=first, max_iter=0).private.flat, first.private.flat)
    assert_optimal(wider, mf.solve(wider, warm_start=first))
    with pytest.raises(ValueError, match="warm_start"):
        mf.solve(sharing(WISHES[:2]), warm_start=first)


def saved_and_loaded(value, folder):
    mf.save(value, folder / "saved.npz", overwrite=True)
    return mf.load(folder / "saved.npz")


COPIES = [saved_and_loaded, lambda value, _: pickle.loads(pickle.dumps(value)), lambda value, _: copy.deepcopy(value)]


@pytest.mark.parametrize("copied", COPIES, ids=["file", "pickle", "deepcopy"])
def test_problems_and_results_survive_copying(copied, tmp_path):
    alone = mf.Problem(mf.Agent(mf.SquaredDistance(1.0), private=2), 0)
    for problem in (mixed(3, maximize=True), sharing(), short_supply(), alone):
        result, again = mf.solve(problem), copied(problem, tmp_path)
        assert samples.digest(again) == samples.digest(problem)
        assert_array_equal(mf.solve(again).private.flat, result.private.flat)
        samples.assert_same_result(copied(result, tmp_path), result)


def test_a_shared_contribution_is_saved_once(tmp_path):
    contribution = mf.Contribution(np.arange(1.0, 2_001.0).reshape(40, 50))
    agents = [mf.Agent(mf.SquaredDistance(1.0), private=50, contribution=contribution) for _ in range(20)]
    first, *others = saved_and_loaded(mf.Problem(agents), tmp_path).agents
    assert all(agent.contribution is first.contribution for agent in others)
    assert (tmp_path / "saved.npz").stat().st_size < 2 * contribution.A.nbytes


@pytest.mark.parametrize("method", [mf.Multiplier("newton"), "multiplier", "incremental", "parallel"])
def test_a_checkpoint_resumes_and_knows_its_contributions(method, tmp_path):
    path, problem = tmp_path / "state.npz", mixed(0)
    mf.solve(problem, method, tol=0, max_iter=2, checkpoint=path)
    assert mf.solve(problem, method, tol=0, max_iter=0, checkpoint=path).iterations > 0
    resumed = mf.solve(problem, method, tol=0, max_iter=4, checkpoint=path)
    assert_allclose(resumed.private.flat, mf.solve(problem, method, tol=0, max_iter=4).private.flat, atol=1e-4)
    mf.solve(sharing(), method, tol=0, max_iter=1, checkpoint=(path := tmp_path / "other.npz"))
    with pytest.raises(ValueError, match="problem"):
        mf.solve(sharing(contribution=mf.Contribution(to=[1, 0])), method, tol=0, max_iter=2, checkpoint=path)


def test_the_command_line_prints_own_variables_and_prices(tmp_path, capsys):
    mf.save(sharing(), tmp_path / "problem.npz")
    assert cli.main(["solve", str(tmp_path / "problem.npz"), "--json", "--output", str(tmp_path / "result.npz")]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert_allclose([*printed["private"][:3], printed["prices"]], [*PLANS, PRICES], atol=1e-5)
    assert printed["private"][3] == []
    assert_shared(mf.load(tmp_path / "result.npz"))


@pytest.mark.parametrize("method", cli.arguments.METHODS[1:])
def test_the_papers_methods_take_the_references_steps(method):
    role = "nonsmooth" if method.startswith("prox") else "smooth"  # a baseline takes one kind of cost
    own = {"constraint": mf.Ball(), "private": 2, "contribution": mf.Contribution([[1.0, 2.0]], [[1], [0], [1]])}
    problem = mixed(0) if "-" not in method else mf.Problem(mf.Agents(**{role: mf.Linear.stack(WISHES)}, **own), 2)
    ours, theirs = (solve(problem, method, tol=0, max_iter=20) for solve in (mf.solve, mf.reference.solve))
    assert np.any(ours.private.flat)
    assert_allclose(np.r_[ours.x, ours.private.flat], np.r_[theirs.x, theirs.private.flat], atol=1e-10)
    assert_allclose([ours.objective, ours.violation], [theirs.objective, theirs.violation], atol=1e-9)


@pytest.mark.parametrize("method", ["incremental", "parallel"])
def test_the_papers_methods_come_near_the_answer(method):
    result = mf.solve(sharing(stacked=True), method, tol=0, max_iter=200_000)
    assert_allclose([*result.private[:3], result.x], [*PLANS, PLANS.sum(axis=0)], atol=0.05)


@pytest.mark.parametrize(
    "convert",
    [np.ndarray.tolist, pd.DataFrame, sp.coo_matrix, sp.csc_array, sp.lil_array, np.asfortranarray]
    + [lambda A, kind=kind: A.astype(kind) for kind in (np.float32, np.int8, bool)],
)
def test_a_matrix_of_any_type(convert):
    assert_shared(mf.solve(sharing(contribution=mf.Contribution(convert(np.eye(2)[::-1]), [1, 0]), dim=2)))


@pytest.mark.parametrize(
    "to", [(0, 1), range(2), pd.Series([0, 1], [7, 3]), np.array([0, 1], np.uint8), [0.0, 1.0], [[0], [1]], [[0, 1]]]
)
@pytest.mark.parametrize("private", [np.int32(2), 2.0])
def test_indices_and_counts_of_any_type(to, private, tmp_path):
    problem = sharing(contribution=mf.Contribution(to=to), private=private)
    assert_shared(mf.solve(problem))
    assert_shared(mf.solve(saved_and_loaded(problem, tmp_path)))
    assert len(mf.solve(problem, "parallel", max_iter=1).private.flat) == 6


def test_a_vector_is_one_row_and_a_number_one_coordinate():
    agent = mf.Agent(mf.SquaredDistance([1.0, 2.0]), private=2, contribution=mf.Contribution([1.0, 10.0], to=1))
    assert_allclose(mf.solve(mf.Problem(agent, 2)).x, [0.0, 21.0], atol=1e-5)


def test_a_contribution_is_a_copy_that_cannot_change():
    A, to = np.eye(2), np.arange(2)
    problem = sharing(contribution=(contribution := mf.Contribution(A, to)))
    A[:], to[:] = 7.0, 0
    assert_shared(mf.solve(problem))
    with pytest.raises(AttributeError):
        contribution.A = A
    for own in (contribution, pickle.loads(pickle.dumps(contribution))):
        assert not own.A.flags.writeable and not own.to.flags.writeable


REFUSALS = {
    "no variables of its own": {"private": 0, "contribution": mf.Contribution()},
    "private must be a whole number of": {"private": -1},
    "private must be a whole number of at least": {"private": 1.5},
    "private must be a whole number; got bool": {"private": True},
    "private must be a whole number; got list": {"private": [2, 2]},
    "must be a Contribution": {"contribution": np.eye(2)},
    "A has 3 columns, but private is 2": {"contribution": mf.Contribution(np.ones((2, 3)))},
    "A has 3 rows, but x has 2": {"contribution": mf.Contribution(np.ones((3, 2)))},
    "private is 3, but x has 2": {"private": 3, "contribution": mf.Contribution()},
    "A must be finite": {"contribution": mf.Contribution([[1.0, np.nan], [0.0, 1.0]])},
    "A must be finite, but holds inf": {"contribution": mf.Contribution(sp.diags_array([1.0, np.inf]))},
    "A must be real": {"contribution": mf.Contribution(1j * np.eye(2))},
    "A must be a matrix": {"contribution": mf.Contribution(2.0)},
    "too large": {"contribution": mf.Contribution(1e200 * np.eye(2))},
    "to lists 1 coordinates": {"contribution": mf.Contribution(to=[0])},
    "to repeats": {"contribution": mf.Contribution(to=[1, 1])},
    "to reaches 2": {"contribution": mf.Contribution(to=[2, 0])},
    "indices from 0, but holds -1": {"contribution": mf.Contribution(to=[-1, 0])},
    "indices from 0, but holds 0.5": {"contribution": mf.Contribution(to=[0.5, 1])},
    "not a mask": {"contribution": mf.Contribution(to=[True, False])},
    "is for 3 coordinates, but the piece sees 2": {"constraint": mf.Ball(np.zeros(3))},
}


@pytest.mark.parametrize("stacked", [False, True])
@pytest.mark.parametrize("cause", REFUSALS)
def test_a_refusal_names_the_agent(cause, stacked):
    kind, cost = (mf.Agents, mf.Linear.stack([1.0, 2.0])) if stacked else (mf.Agent, mf.Linear(1.0))
    faulty = kind(cost, **{"private": 2} | REFUSALS[cause])
    with pytest.raises((ValueError, TypeError), match=f"^agent 4.*{cause}"):
        mf.Problem([*sharing(stacked=True).agents, faulty], 2)


@pytest.mark.parametrize(("row", "cause"), [([1, 1], "repeats"), ([0, 2], "reaches 2")])
@pytest.mark.parametrize("stacked", [False, True])
def test_a_bad_row_of_to_names_its_own_agent(row, cause, stacked):
    agents = mf.Agents(mf.Linear(1.0), private=2, contribution=mf.Contribution(to=[[0, 1], [1, 0], row]))
    with pytest.raises(ValueError, match=f"^agent 3: Contribution: to {cause}"):
        mf.Problem([mf.Agent(), *([agents] if stacked else agents)], 2)


def test_agents_that_are_counted_by_a_faulty_to_give_its_fault():
    with pytest.raises(ValueError, match="to must be indices from 0"):
        mf.Agents(mf.Linear(1.0), private=2, contribution=mf.Contribution(to=[[0, 1], [1, -1]]))
    with pytest.raises(ValueError, match="one number of agents"):
        mf.Agents(mf.Linear.stack(WISHES), private=2, contribution=mf.Contribution(to=[[0, 1], [1, 0]]))
