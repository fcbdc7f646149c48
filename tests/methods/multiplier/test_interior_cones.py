"""Cones and smooth terms in the interior point, alone and inside agents' blocks."""

import numpy as np
import oracle
import pytest
from block_oracle import least_cost
from block_problems import (
    COSTS,
    INTERIOR,
    PIECES,
    SETS,
    coupled,
    prepared_routes,
    random_coupled,
    settings,
    small_blocks,
    unbounded,
    with_supports,
)
from numpy.testing import assert_allclose

import mafp_fast as mf


def solved(problem, **options):
    with small_blocks():
        result = mf.solve(problem, INTERIOR, **options)
    assert (result.status, result.subsolver) == ("optimal", "interior-point"), result.message
    return result


def near(value):
    return pytest.approx(value, rel=2e-6, abs=2e-6)


def alone(name, seed):
    size, *pieces = PIECES[name](np.random.default_rng(seed))
    return mf.Agent(*pieces), size


@pytest.mark.parametrize("name", SETS)
def test_the_nearest_point_of_a_set_is_its_projection_and_the_dual_is_the_move(name):
    for seed in range(3):
        agent, size = alone(name, seed)
        result, centre = solved(mf.Problem([agent], size), tol=1e-8), agent.smooth.center
        move = centre - agent.constraint(centre)
        assert_allclose(result.x, centre - move, atol=1e-3)
        dual = {"ball": np.linalg.norm(move), "l1 ball": np.abs(move).max()}.get(name, move)
        assert_allclose(result.duals[0][0], dual, atol=1e-3)


@pytest.mark.parametrize("name", COSTS)
def test_a_cost_beside_a_squared_distance_gives_its_prox(name):
    for seed in range(3):
        agent, size = alone(name, seed)
        result = solved(mf.Problem([agent], size), tol=1e-8)
        assert_allclose(result.x, agent.nonsmooth.prox(agent.smooth.center, 1.0), atol=1e-3)


@pytest.mark.parametrize("name", [name for name in PIECES if name not in SETS | COSTS])
def test_losses_composed_pieces_and_linear_costs_match_clarabel(name):
    agent, size = alone(name, 0)
    problem = mf.Problem([agent], size)
    assert solved(problem).objective == near(oracle.solve_with_clarabel(problem)[2])


@pytest.mark.parametrize("name", PIECES)
def test_inside_blocks_with_own_variables_and_with_supports(name):
    problem = coupled([name], 6)
    least = least_cost(problem)
    with prepared_routes() as routes:
        result, flat = solved(problem, threads=2), solved(with_supports(problem), threads=1)
    assert routes[0].program.team.threads == 2
    assert (result.objective, flat.objective) == (near(least), near(least))
    assert problem.violation(result.x, result.private) <= 1e-6
    # The last agent's gradient and dual balance the prices.
    assert_allclose(list(problem)[-1].smooth.grad(result.x) + result.duals[6][0], -result.prices, atol=1e-4)
    assert_allclose(flat.duals[7][0], -result.prices, atol=2e-3)


@pytest.mark.parametrize("name", ["second-order", "exponential", "power", "semidefinite"])
def test_the_dual_of_a_cone_in_a_block_is_polar_and_cancels_the_gradient(name):
    problem = coupled([name], 6)
    result = solved(problem, threads=3)
    for agent, own, (dual,) in zip(list(problem)[:-1], result.private, result.duals, strict=False):
        assert_allclose(agent.smooth.grad(own) + dual, result.prices @ agent.contribution.A, atol=1e-4)
        assert_allclose(agent.constraint(dual), 0.0, atol=1e-6)
        assert abs(dual @ own) <= 1e-5 * abs(result.objective)


@pytest.mark.parametrize("name", ["log", "alpha 2", "composed log", "entropy"])
def test_a_round_may_end_outside_the_domain_of_a_utility(name):
    problem = coupled([name], 6, limit=0.01)
    with settings(round_steps=(1, 1)):
        assert solved(problem).objective == near(least_cost(problem))


# Each cone with a direction c in its dual cone, so that c.x <= -1 misses it.
MISSED = {
    "second-order": (mf.SecondOrderCone(), [1.0, 0.3, -0.4]),
    "exponential": (mf.ExponentialCone(), [-1.0, 1.0, 1.0]),
    "power": (mf.PowerCone(0.3), [1.0, 1.0, 0.5]),
    "semidefinite": (mf.PSDCone(2), [1.0, 0.2, 0.2, 1.0]),
}


@pytest.mark.parametrize("name", MISSED)
def test_a_halfspace_that_misses_a_cone_is_proved_to(name):
    cone, c = MISSED[name]
    result = mf.solve(mf.Problem([mf.Agent(mf.Linear(c), None, [cone, mf.Halfspace(c, -1.0)])]), INTERIOR)
    assert result.status == "infeasible"
    of_cone, of_row = result.certificate[0]
    assert of_row > 0.0
    assert_allclose(of_cone / of_row, -np.array(c), atol=1e-6)


@pytest.mark.parametrize("name", ["ball", "l1 ball", "linear, semidefinite", "log", "alpha 2", "entropy"])
def test_totals_that_the_blocks_cannot_reach_are_proved_infeasible(name):
    with small_blocks():
        result = mf.solve(coupled([name], 6, limit=-3.0), INTERIOR, threads=2)
    assert result.status == "infeasible"
    assert result.prices.max() <= 0.0 > result.prices.min()


@pytest.mark.parametrize(
    "cone",
    [mf.SecondOrderCone(), mf.Composed(mf.ExponentialCone(), np.eye(3)[::-1], 0.0), mf.PowerCone(0.4)],
    ids=["second-order", "exponential", "power"],
)
def test_a_recession_direction_lies_in_the_cones(cone):
    problem = unbounded(cone)
    with small_blocks():
        result = mf.solve(problem, INTERIOR)
    assert result.status == "unbounded"
    flat, direction = with_supports(problem), result.certificate / np.abs(result.certificate).max()
    assert flat.violation(direction) <= 1e-7
    assert sum(agent.smooth(direction[agent.support]) for agent in list(flat)[:7]) < -1e-3


@pytest.mark.parametrize("seed", range(20))
def test_random_mixtures_get_no_wrong_claim(seed):
    problem = random_coupled(seed)
    flat = with_supports(problem)
    status, _, least = oracle.solve_with_clarabel(flat)
    for stated in (problem, flat):
        with small_blocks():
            result = mf.solve(stated, INTERIOR, threads=1 + seed % 2)
        assert result.status == status, result.message
        assert status != "optimal" or result.objective == near(least)


@pytest.mark.parametrize("seed", range(3))
def test_many_long_active_cones_reach_a_tight_gap_without_newton_rounds(seed):
    """Near the answer, each cone's scaling has eigenvalues some twenty digits apart."""
    slopes = np.random.default_rng(seed).standard_normal((40, 30))
    agents = [
        mf.Agent(mf.Linear(q), constraint=mf.Ball(0.0, 1.0), private=30, contribution=mf.Contribution()) for q in slopes
    ]
    result = solved(mf.Problem([*agents, mf.Agent(constraint=mf.Box(-100.0, 100.0))], 30), tol=1e-9)
    assert result.objective == pytest.approx(-np.linalg.norm(slopes, axis=1).sum(), abs=1e-8)


def test_bounds_a_rounding_apart_do_not_spoil_the_start():
    lower, upper = np.r_[0.3, -np.ones(29)], np.r_[0.1 + 0.2, np.ones(29)]
    result = solved(
        mf.Problem([mf.Agent(mf.Linear(np.ones(30)), constraint=[mf.Ball(0.0, 1.0), mf.Box(lower, upper)])])
    )
    assert result.objective == near(0.3 - np.sqrt(29 * 0.91))
