"""The interior point on agents' blocks, in one process."""

import functools

import numpy as np
import pytest
from block_oracle import least_cost, least_cost_of
from block_problems import (
    INTERIOR,
    KINDS,
    coupled,
    prepared_routes,
    settings,
    small_blocks,
    unbounded,
    with_supports,
)
from numpy.testing import assert_allclose

import mafp_fast as mf
from mafp_fast.benchmarks.agents import problems, synthetic
from mafp_fast.linalg.blocks import factor
from mafp_fast.linalg.blocks.factor import BlockLDL


@pytest.fixture
def routes():
    with small_blocks(), prepared_routes() as routes:
        yield routes


def solved(problem, method=INTERIOR, **options):
    result = mf.solve(problem, method, **options)
    assert (result.status, result.subsolver) == ("optimal", "interior-point"), result.message
    return result


def check(share, routes, threads):
    """Both ways of writing it, against its matrices. Returns the routes that were taken."""
    whole, first = share.whole(), len(routes)
    least = pytest.approx(least_cost_of(whole), rel=2e-6)
    for count in threads:
        own, flat = solved(share.problem(), threads=count), solved(share.problem_with_supports(), threads=count)
        for point in (whole.point(own.x, own.private.flat), flat.x):
            assert whole.objective(point) == least
            assert whole.violation(point) <= 1e-6
    return routes[first:]


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_matches_clarabel_on_any_number_of_threads(name, routes):
    taken = check(KINDS[name].share(), routes, (1, 2, 3))
    assert [type(route.factor) for route in taken] == [BlockLDL] * 6
    # The threads share the factorisation of a block that is most of the work.
    assert [route.program.team.threads for route in taken[::2]] == ([1, 1, 1] if name == "one large" else [1, 2, 3])


@pytest.mark.parametrize(
    "make",
    [
        functools.partial(problems.dispatch, day="rts_gmlc", generators=20, periods=6),
        functools.partial(problems.scenarios, program="lands3", count=20),
        functools.partial(problems.scenarios, program="pgp2", count=20),
    ],
    ids=["dispatch", "lands3", "pgp2"],
)
def test_real_data_match_clarabel(make, shared_data, routes):
    assert {type(route.factor) for route in check(make(shared_data).share(), routes, (1, 2))} == {BlockLDL}


def test_flows_on_a_real_network_match_clarabel(routes):
    assert {type(route.factor) for route in check(problems.flows("sndlib/polska").share(), routes, [2])} == {BlockLDL}


def test_variables_that_only_a_ball_reads_are_no_links(routes):
    solved(KINDS["balls"].share().problem_with_supports())
    assert len(routes[0].factor._link_signs) == 4  # the totals' rows


def test_own_variables_choose_it():
    solved(KINDS["fleet"].share().problem(), mf.Multiplier())


@pytest.mark.parametrize("threads", [1, 3])
def test_prices_and_duals_meet_the_kkt_conditions(threads, routes):
    problem = KINDS["linear"].share().problem()
    result = solved(problem, threads=threads)
    assert least_cost(problem, result.prices) == pytest.approx(result.objective, rel=1e-7)
    assert result.prices.max() < -0.01  # the limits bind
    assert_allclose(result.duals[len(problem) - 1][0], -result.prices, atol=1e-9)
    for agent, own, (on_box, on_rows) in zip(list(problem)[:-1], result.private, result.duals, strict=False):
        rows, added = agent.constraints[1], agent.contribution
        assert_allclose(agent.smooth.c + on_box + on_rows @ rows.A, result.prices[added.to] @ added.A, atol=1e-8)
        assert on_rows.min() >= 0.0
        assert_allclose(on_rows * (rows.upper - rows.A @ own), 0.0, atol=1e-8)


def test_ten_times_the_scenarios_take_few_more_steps(shared_data, routes):
    for count in (8, 80):
        solved(problems.scenarios(shared_data, "storm", count).share().problem(), threads=1)
    few, many = (route.program.first for route in routes)
    assert many["iterations"] <= 1.5 * few["iterations"]
    assert many["restarts"] == 0


def test_many_links_that_few_agents_share_have_a_sparse_schur_complement(routes):
    own, _ = check(synthetic.production(300, 6, 400).share(), routes, [2])
    assert len(own.factor._keys) < 0.1 * len(own.factor._link_signs) ** 2


def test_one_factor_of_the_whole_takes_over_if_the_schur_complement_is_too_large(routes, monkeypatch):
    monkeypatch.setattr(factor, "_MOST_SCHUR_ENTRIES", 1)
    assert [route.program.structure for route in check(KINDS["all different"].share(), routes, [1])] == [None, None]


@pytest.mark.parametrize("threads", [1, 2])
def test_infeasible_totals_are_proved(threads, routes):
    share = KINDS["devices"].with_infeasible_totals().share()
    result = mf.solve(share.problem(), INTERIOR, threads=threads)
    assert result.status == mf.solve(share.problem_with_supports(), INTERIOR, threads=threads).status == "infeasible"
    # At the certificate's prices the devices' cheapest plans cost something, and a load of at most 0 is worth nothing.
    prices = -result.prices / np.abs(result.prices).max()
    devices = [mf.Agent(mf.Linear(prices), None, own.constraint, private=12) for own in list(share.problem())[:-1]]
    assert prices.min() >= 0.0
    assert least_cost(mf.Problem(devices, 0)) > 1e-3


@pytest.mark.parametrize("threads", [1, 2])
def test_a_recession_direction_is_proved(threads, routes):
    problem = unbounded([mf.Box(0.0), mf.Halfspace([-1.0, 1.0, 1.0], 0.0)])
    result, flat = mf.solve(problem, INTERIOR, threads=threads), with_supports(problem)
    assert result.status == "unbounded"
    direction = result.certificate / np.abs(result.certificate).max()
    assert flat.violation(direction) <= 1e-9
    assert sum(agent.smooth(direction[agent.support]) for agent in list(flat)[:7]) < -1e-3


@pytest.mark.parametrize(("before", "after"), [(1, 3), (2, 1)])
@pytest.mark.parametrize("name", ["fleet", "l1", "balls", "utility", "every cone"])
def test_a_checkpoint_resumes_on_another_number_of_threads(name, before, after, routes, tmp_path):
    mixed = ["exponential", "semidefinite", "long second-order", "logistic", "entropy"]
    problem, path = KINDS[name].share().problem() if name in KINDS else coupled(mixed, 10), tmp_path / "run.npz"
    with settings(round_steps=(2, 2)):
        unbroken = solved(problem, threads=before)
        assert mf.solve(problem, INTERIOR, threads=before, max_iter=2, checkpoint=path).status == "max_iter"
        resumed = solved(problem, threads=after, checkpoint=path)
    assert resumed.objective == pytest.approx(unbroken.objective, rel=1e-6)
    assert routes[2].program.first["iterations"] <= routes[0].program.first["iterations"] - 2


@pytest.mark.parametrize("threads", [1, 2])
def test_a_solver_keeps_the_analysis(threads, routes):
    problem = coupled(["ball", "log"], 12)
    solver = mf.Solver(problem, INTERIOR, threads=threads)
    for limit in (0.6, 0.3):
        solver.update(list(problem)[-1].constraint, upper=12 * limit)
        least = least_cost(coupled(["ball", "log"], 12, limit=limit))
        assert solver.solve().objective == pytest.approx(least, rel=2e-6)
    assert routes[0].factor is routes[1].factor
