"""ADMM on users' pieces, against the same pieces built in, which other subsolvers take."""

import dataclasses
import time

import numba
import numpy as np
import pytest
from owners import OWN, PERIODS, owners
from scipy.sparse.linalg import aslinearoperator

import mafp_fast as mf
from mafp_fast.benchmarks.agents.problems import devices
from mafp_fast.methods.multiplier.subsolvers.admm import rounds

ADMM = mf.Multiplier(subsolver="admm")


def solve(agents, *method, **options):
    return mf.solve(mf.Problem(agents, PERIODS), *method, **options)


def assert_matches(agents, twins, *method, subsolver="admm"):
    result, reference = solve(agents, *method), solve(twins, tol=1e-8)
    assert (result.status, result.subsolver, reference.status) == ("optimal", subsolver, "optimal"), result.message
    assert reference.subsolver != "admm"
    assert result.objective == pytest.approx(reference.objective, rel=1e-6)
    return result, reference


def most_calls(projections):
    return max(projection.calls for projection in projections)


@pytest.mark.parametrize("cost", ["quadratic", "linear", "l1", "gradient", "prox"])
@pytest.mark.parametrize("kind", ["box", "ball"])
def test_owners_pieces_give_the_answer_of_the_built_in_ones(kind, cost):
    agents, twins, projections = owners(8, kind, cost)
    result, reference = assert_matches(agents, twins)
    np.testing.assert_allclose(result.prices, reference.prices, atol=1e-4)
    assert most_calls(projections) <= 400


def test_duals_are_normals_that_cancel_the_costs_and_the_prices():
    agents, _, projections = owners(8, cost="linear")
    result = solve(agents)
    assert result.duals[8][0].max() > 0.1  # the limit binds
    for index, project in enumerate(projections):
        (normal,), own = result.duals[index], result.private[index]
        np.testing.assert_allclose(agents[index].smooth.grad(own) + normal - result.prices, 0.0, atol=1e-9)
        np.testing.assert_allclose(project(own + normal), own, atol=1e-5)


def test_thirty_times_the_agents_stay_within_the_same_number_of_calls():
    calls = []
    for count in (10, 300):
        share = devices(count).share()
        result, reference = mf.solve(share.problem()), mf.solve(devices(count, projections=False).share().problem())
        assert result.status == "optimal"
        assert result.objective == pytest.approx(reference.objective, rel=1e-6)
        calls.append(most_calls(share.projections))
    assert max(calls) <= 150


@pytest.mark.parametrize("size", [1e-4, 1e4])
def test_units_cost_few_calls(size):
    agents, twins, projections = owners(8, "ball", "linear", size=size)
    assert_matches(agents, twins)
    assert most_calls(projections) <= 120


def test_disjoint_supports_in_one_long_x_are_agents_too():
    share = devices(10).share()
    result, reference = mf.solve(share.problem_with_supports()), mf.solve(devices(10).share().problem())
    assert (result.status, result.subsolver) == ("optimal", "admm")
    assert result.objective == pytest.approx(reference.objective, rel=1e-6)
    assert most_calls(share.projections) <= 200


def test_sets_on_the_same_variables_stay_with_newton_rounds():
    balls = [mf.Agent(constraint=mf.Projection(mf.Ball(0.1 * k, 2.0))) for k in range(10)]
    assert solve([*balls, mf.Agent(mf.SquaredDistance(5.0))]).subsolver == "newton"


def _built_in_agents():
    rng = np.random.default_rng(1)
    A, b, steps = rng.standard_normal((9, PERIODS)), rng.standard_normal(9), np.diff(np.eye(PERIODS), axis=0)
    on_both = mf.Quadratic(np.eye(PERIODS + 1) + 0.1, np.ones(PERIODS + 1))
    return [
        mf.Agent(mf.Quadratic(A.T @ A, -np.ones(PERIODS)), mf.L1(0.2), mf.LinearConstraints(steps, -0.1, 0.1), **OWN),
        mf.Agent(mf.LeastSquares(A, b), mf.L2Norm(0.3), mf.Ball(0.2, 0.5), **OWN),
        mf.Agent(mf.Logistic(A, np.sign(b), np.arange(9) % 3), mf.Hinge(A, np.sign(b)), mf.Box(-1.0, 1.0), **OWN),
        mf.Agent(mf.Linear(rng.random(PERIODS)), constraint=mf.Simplex(2.0), **OWN),
        mf.Agent(nonsmooth=mf.NegLog(0.5), **OWN),
        mf.Agent(nonsmooth=mf.Entropy(0.5), **OWN),
        mf.Agent(on_both, constraint=mf.Halfspace(-np.ones(PERIODS + 1), -9.0), support=[0], **OWN),
    ]


def test_a_loss_without_a_lipschitz_constant_is_left_to_newton_rounds():
    (agents, twins, _), counts = owners(2), mf.Agent(mf.Poisson(np.eye(PERIODS), 2.0), **OWN)
    assert_matches([*agents, counts], [*twins, counts], subsolver="newton")
    with pytest.raises(ValueError, match="no loss without a Lipschitz constant"):
        solve([*agents, counts], ADMM)


def test_users_pieces_mix_with_built_in_ones():
    agents, twins, _ = owners(5)
    assert_matches(agents + _built_in_agents(), twins + _built_in_agents())


@pytest.mark.parametrize("cost", ["quadratic", "linear"])
def test_users_pieces_on_the_totals(cost):
    agents, twins, _ = owners(6, "ball", cost)
    ball, norm, distance = mf.Ball(6.0, 1.0), mf.L1(0.2), mf.SquaredDistance(5.0, 0.05)
    own = mf.Smooth(distance, distance.grad, 0.1), mf.Nonsmooth(norm, norm.prox), mf.Projection(ball)
    assert_matches([*agents[:-1], mf.Agent(*own)], [*twins[:-1], mf.Agent(distance, norm, ball)])


def test_a_projection_of_a_matrix_times_the_own_variables():
    rng, (agents, twins, _) = np.random.default_rng(2), owners(3, "ball", "linear")
    A, ball, cost = np.eye(PERIODS) + 0.3 * rng.random((PERIODS, PERIODS)), mf.Ball(0.2, 1.0), mf.Linear(-0.5)
    own, twin = (mf.Agent(cost, constraint=mf.Composed(each, A), **OWN) for each in (mf.Projection(ball), ball))
    many = mf.Agent(mf.SquaredDistance(1.0), private=1000)  # so that the matrix reads few of the variables
    assert_matches([*agents, own], [*twins, twin])
    assert_matches([*agents, own, many], [*twins, twin, many])


@pytest.mark.parametrize(("share", "cost"), [(1.0, "linear"), (0.5, "quadratic"), (0.5, "linear"), (0.02, "quadratic")])
def test_operators_that_go_a_share_of_the_way_to_their_sets(share, cost):
    def wrap(project):
        return mf.Operator(lambda v: v + share * (project(v) - v))

    agents, twins, _ = owners(4, "box", cost, wrap=wrap)
    result, reference = assert_matches(agents, twins)
    np.testing.assert_allclose(result.x, reference.x, atol=1e-4)


def test_a_compiled_projection_with_data():
    @numba.njit
    def clip(x, out, upper):
        for j in range(len(x)):
            out[j] = min(max(x[j], 0.0), upper[j])

    uppers, cost = np.random.default_rng(3).uniform(0.5, 2.0, (5, PERIODS)), mf.SquaredDistance(1.5)
    grid = mf.Agent(constraint=mf.Box(upper=5.0))
    agents = [mf.Agent(cost, constraint=mf.Projection(clip, inplace=True, data=upper), **OWN) for upper in uppers]
    assert_matches([*agents, grid], [*(mf.Agent(cost, None, mf.Box(0.0, upper), **OWN) for upper in uppers), grid])


@pytest.mark.parametrize("cost", ["quadratic", "linear", "gradient", "prox"])
def test_totals_out_of_reach_are_proved_so(cost):
    agents, _, projections = owners(8, cost=cost, limit=0.99)
    result, limits = solve(agents), agents[-1].constraints[0].upper
    assert result.status == "infeasible"
    assert most_calls(projections) <= 400
    normals, (on_limits,) = [result.certificate[index][0] for index in range(8)], result.certificate[8]
    np.testing.assert_allclose(normals + on_limits, 0.0, atol=1e-9 * on_limits.max())
    supports = [normal @ project(1e6 * normal) for normal, project in zip(normals, projections, strict=True)]
    assert on_limits.min() >= 0.0 > sum(supports) + on_limits @ limits


def test_totals_that_are_just_within_reach_are_solved():
    assert_matches(*owners(8, limit=1.0)[:2])


def test_an_unbounded_set_does_not_hide_a_slight_slope():
    """The cost falls by 1e-8 a unit up to a bound that is 1e7 away."""
    box = mf.Box(0.0, [1.0, 1e7])
    agent = mf.Agent(mf.Linear([-1.0, -1e-8]), constraint=mf.Projection(box), private=2)
    result = mf.solve(mf.Problem([agent, mf.Agent(mf.SquaredDistance(0.0))], 1))
    assert result.status != "optimal" or result.objective == pytest.approx(-1.1, rel=1e-5)
    assert result.objective <= -1.0 + 1e-5


def test_a_warm_start_saves_calls():
    agents, _, projections = owners(8, cost="linear")
    first, cold = solve(agents), most_calls(projections)
    again = solve(agents, warm_start=first)
    assert (again.status, again.subsolver) == ("optimal", "admm")
    assert most_calls(projections) - cold <= cold / 5


def test_a_checkpoint_resumes(tmp_path):
    agents, _, projections = owners(8, cost="linear")
    whole, cold = solve(agents), most_calls(projections)
    assert solve(agents, max_iter=1, checkpoint=tmp_path / "state").status == "max_iter"
    resumed = solve(agents, checkpoint=tmp_path / "state")
    assert (resumed.status, resumed.subsolver) == ("optimal", "admm")
    assert resumed.objective == pytest.approx(whole.objective, rel=1e-6)
    assert most_calls(projections) - cold <= cold + 40


def test_a_time_limit_ends_a_round():
    agents, _, (first, *_) = owners(3, cost="linear")
    project = first.function
    first.function = lambda v: (time.sleep(0.6 * (first.calls == 3)), project(v))[1]
    result = solve(agents, time_limit=0.5)
    assert (result.status, first.calls < 8) == ("time_limit", True)


def test_a_projection_that_gives_nan_is_a_numerical_error():
    agents, _, (first, *_) = owners(3)
    first.function = lambda v: np.full(len(v), np.nan)
    assert solve(agents).status == "numerical_error"


def test_newton_rounds_take_over_without_progress(monkeypatch):
    monkeypatch.setattr(rounds, "ADMM", dataclasses.replace(rounds.ADMM, round_iterations=1, idle_rounds=1))
    assert_matches(*owners(3, "ball")[:2], subsolver="newton")


def test_it_can_be_named_for_built_in_pieces_but_not_for_linear_operators():
    twins = owners(4)[1]
    assert_matches(twins, twins, ADMM)
    with pytest.raises(ValueError, match="it needs matrices"):
        solve([mf.Agent(mf.LeastSquares(aslinearoperator(np.eye(PERIODS)), np.ones(PERIODS)))], ADMM)
