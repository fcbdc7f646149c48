"""The exponential and power cones: their projections, and the multiplier method's answers and proofs with them."""

import math

import cvxpy as cp
import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mafp_fast as mf
from mafp_fast.kernels.multiplier import cones, state
from mafp_fast.reference._sets import projection

# An alpha of 0 stands for the exponential cone.
ALPHAS = [0.0, 0.5, 0.2, 1e-3, 1 - 1e-6]
SUBSOLVERS = ["newton", "interior-point"]


def cone(alpha):
    return mf.PowerCone(alpha) if alpha else mf.ExponentialCone()


def planted(alpha, rng, span):
    """A point on the cone's curved boundary, and a normal there."""
    r = rng.uniform(-span, span)
    if alpha:
        ray = np.array([math.exp((1 - alpha) * r), math.exp(-alpha * r), rng.choice([-1, 1])])
        normal = np.array([-alpha, alpha - 1, 1]) / ray
    else:
        ray, normal = np.array([r, 1, math.exp(r)]), np.array([1, 1 - r, -math.exp(-r)])
    return (part / np.abs(part).max() * 10 ** rng.uniform(-span / 10, 0) for part in (ray, normal))


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("span", [2, 30, 300])
def test_projections_recover_a_planted_answer_to_rounding(alpha, span):
    rng, piece = np.random.default_rng(span), cone(alpha)
    for scale in 10 ** rng.uniform(-100, 100, 40):
        answer, normal = (scale * part for part in planted(alpha, rng, span))
        for project in (piece, projection(piece, 3)):
            assert_allclose(project(answer + normal), answer, rtol=0, atol=1e-13 * np.abs(answer + normal).max())


@pytest.mark.parametrize("alpha", ALPHAS)
def test_projections_agree_with_their_twins_on_faces_and_at_any_scale(alpha):
    rng, piece = np.random.default_rng(0), cone(alpha)
    corners = np.indices((3, 3, 3)).reshape(3, -1).T - 1.0
    for v in [*corners, *(rng.standard_normal((60, 3)) * 10 ** rng.uniform(-40, 40, (60, 3)))]:
        assert_allclose(piece(v), projection(piece, 3)(v), rtol=0, atol=1e-14 * np.abs(v).max())
    for v in 3 * rng.standard_normal((20, 3)):
        assert mf.Indicator(piece)(piece(v)) == 0
    assert mf.check_piece(piece, 3, scales=(1e-6, 1.0, 1e6), samples=5) == []


@pytest.mark.parametrize("alpha", ALPHAS[:3])
def test_projections_agree_with_clarabel(alpha):
    points, y = 2 * np.random.default_rng(1).standard_normal((20, 3)), cp.Variable((20, 3))
    oracle.minimise(cp.sum_squares(y - points), oracle.set_model(cone(alpha), y.T))
    assert_allclose([cone(alpha)(v) for v in points], y.value, atol=1e-3)


def test_points_inside_are_unchanged():
    for piece, inside in [(cone(0), [-2.0, 0.0, 0.0]), (cone(0), [0.1, 0.3, 0.7]), (cone(0.3), [0.0, 0.1, 0.0])]:
        assert_array_equal(piece(inside), inside)


def envelope(alpha, centre, offset):
    """Its gradient and Hessian, at a penalty of 1."""
    table, output, multiples = np.zeros((state.SPLIT_ROWS, 3)), np.empty((3, 3)), np.empty((2, 1))
    table[state.CENTRE], table[state.OFFSET] = centre, offset
    kinds = np.array([cones.POWER_CONE if alpha else cones.EXPONENTIAL_CONE])
    data = np.array([[0.0], [math.inf], [alpha]])
    cones.cone_envelope(kinds, np.array([0, 3]), data, table, np.ones(1), output, multiples, 0.0)
    axes = output[[cones.FIRST_AXIS, cones.SECOND_AXIS]]
    return output[cones.TRIAL_GRADIENT], np.diag(table[state.CURVATURE]) + axes.T @ (multiples * axes)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_the_envelope_has_the_derivatives_of_the_projection(alpha):
    rng, piece = np.random.default_rng(2), cone(alpha)
    for v in rng.standard_normal((40, 3)):
        differences = [(envelope(alpha, v, move)[0] - envelope(alpha, v, -move)[0]) / 2e-7 for move in 1e-7 * np.eye(3)]
        assert_allclose(envelope(alpha, v, 0.0)[1], differences, atol=1e-5)
    for v in rng.standard_normal((200, 3)) * 10 ** rng.uniform(-5, 5, (200, 3)):
        assert_allclose(envelope(alpha, v, 0.0)[0], v - piece(v), rtol=0, atol=1e-14 * np.abs(v).max())


@pytest.mark.parametrize("method", [mf.Multiplier(subsolver=name) for name in SUBSOLVERS])
def test_stacks_give_each_agent_its_projection_and_normal(method, tmp_path):
    rng = np.random.default_rng(3)
    targets, alphas, support = rng.standard_normal(60), rng.uniform(0.1, 0.9, 10), rng.permutation(60).reshape(20, 3)
    agents = [
        mf.Agents(constraint=mf.PowerCone.stack(alphas), support=support[:10]),
        mf.Agents(constraint=mf.ExponentialCone.stack(), support=support[10:]),
        mf.Agent(mf.SquaredDistance(targets, 0.5)),
    ]
    mf.save(mf.Problem(agents), tmp_path / "problem.npz")
    result = mf.solve(mf.load(tmp_path / "problem.npz"), method, tol=1e-9)
    assert result.status == "optimal"
    gradient = agents[-1].smooth.grad(result.x)
    for k, (alpha, seen) in enumerate(zip([*alphas, *[0] * 10], support, strict=True)):
        assert_allclose(result.x[seen], cone(alpha)(targets[seen]), atol=1e-4)
        assert_allclose(result.duals[k][0], -gradient[seen], atol=1e-6)


@pytest.mark.parametrize("subsolver", SUBSOLVERS)
def test_a_solver_follows_new_exponents(subsolver):
    """The greatest z with x + y <= 1 is at x = alpha."""
    stack, support = mf.PowerCone.stack([0.5, 0.5]), np.arange(6).reshape(2, 3)
    agents = mf.Agents(mf.Linear([0, 0, -1]), constraint=[stack, mf.Halfspace([1, 1, 0], 1)], support=support)
    solver = mf.Solver(mf.Problem(agents, 6), mf.Multiplier(subsolver=subsolver))
    for alphas in ([0.5, 0.5], [0.4, 0.6], [0.9, 0.2]):
        solver.update(stack, alpha=alphas)
        result = solver.solve()
        assert result.status == "optimal"
        assert_allclose(result.x[::3], alphas, atol=2e-3)


@pytest.mark.parametrize("method", ["incremental", "parallel"])
def test_the_papers_methods_take_a_stack_as_the_reference_does(method):
    rng = np.random.default_rng(4)
    costs, support = mf.SquaredDistance.stack(rng.standard_normal((2, 3))), np.array([[0, 1, 2], [3, 2, 0]])
    agents = mf.Agents(costs, mf.Indicator(cone(0)), mf.PowerCone.stack([0.3, 0.6]), support=support)
    ours, theirs = (
        solve(mf.Problem(agents, 4), method, tol=0, max_iter=20) for solve in (mf.solve, mf.reference.solve)
    )
    assert_allclose(ours.x, theirs.x, atol=1e-10)


def solved(alpha, cost, lower, upper, subsolver):
    agent = mf.Agent(mf.Linear(cost), constraint=[cone(alpha), mf.Box(lower, upper)])
    return mf.solve(mf.Problem(agent), mf.Multiplier(subsolver=subsolver), max_iter=60)


@pytest.mark.parametrize("subsolver", SUBSOLVERS)
@pytest.mark.parametrize(
    ("alpha", "lower", "upper"), [(0, [1, 1, -9], [9, 1, 2]), (0.3, [-math.inf, -math.inf, 2], [1, 2, math.inf])]
)
def test_infeasibility_comes_with_a_normal_in_the_polar_cone(alpha, lower, upper, subsolver):
    result = solved(alpha, [1, 1, 1], lower, upper, subsolver)
    assert result.status == "infeasible"
    normal, on_box = result.certificate[0]
    assert_allclose(cone(alpha)(normal), 0, atol=1e-9 * np.abs(normal).max())
    assert_allclose(normal + on_box, 0, atol=1e-8 * np.abs(normal).max())
    assert on_box @ np.where(on_box > 0, upper, lower) < 0


@pytest.mark.parametrize("subsolver", SUBSOLVERS)
@pytest.mark.parametrize(("alpha", "cost"), [(0, [0, -2, 1]), (0.3, [1, 1, -3])])
def test_unboundedness_comes_with_a_direction_in_the_cone(alpha, cost, subsolver):
    result = solved(alpha, cost, [0, -math.inf, -math.inf], math.inf, subsolver)
    assert result.status == "unbounded"
    assert result.certificate @ cost < 0
    assert_allclose(cone(alpha)(result.certificate), result.certificate, atol=1e-9)


@pytest.mark.parametrize("subsolver", SUBSOLVERS)
@pytest.mark.parametrize(
    ("alpha", "cost", "lower", "upper", "optimum"),
    [
        (0, [0, 0, 1], [20, 1, 0], [99, 1, math.inf], math.exp(20)),
        (0, [0, 0, 1], [30, 1, 0], [99, 1, math.inf], math.exp(30)),
        (0, [-1, 0, 0], [-99, 1, 0], [99, 1, 1e-9], -math.log(1e-9)),
        (0, [0, 0, 0], [30, 1, 0], [99, 1, 1e12], math.inf),
        (0.02, [0, 0.5, -1], [1, 0, 0], [1, math.inf, math.inf], -0.02 * 1.96**49),
    ],
)
def test_entries_of_unlike_size_lead_to_no_wrong_claim(alpha, cost, lower, upper, optimum, subsolver):
    """In each, some wrong point or direction is very near the cone, relative to its norm."""
    result = solved(alpha, cost, lower, upper, subsolver)
    assert result.status != "unbounded"
    assert result.status != "infeasible" or optimum == math.inf
    assert result.status != "optimal" or result.objective == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("alpha", [0, 1, -0.5, 2, math.nan])
def test_an_exponent_outside_the_unit_interval_is_refused(alpha):
    with pytest.raises(ValueError, match=r"agent 0, constraint.*PowerCone.*alpha must be"):
        mf.Problem(mf.Agent(constraint=mf.PowerCone(alpha)))
    with pytest.raises(ValueError, match=r"agent 1, constraint PowerCone.*alpha must be"):
        mf.Problem(mf.Agents(constraint=mf.PowerCone.stack([0.5, alpha])))


@pytest.mark.parametrize("piece", [cone(0), cone(0.5)])
def test_the_cones_fix_three_variables(piece):
    assert mf.Problem(mf.Agent(constraint=piece)).dim == 3
    for build in (
        lambda: piece([1.0, 2.0]),
        lambda: mf.Problem(mf.Agent(nonsmooth=mf.Indicator(piece)), 4),
        lambda: mf.Problem(mf.Agents(constraint=piece, support=[[0, 1], [1, 2]]), 3),
        lambda: mf.Problem(mf.Agent(constraint=mf.Composed(piece, np.ones((2, 3))))),
    ):
        with pytest.raises(ValueError, match="the cone is for 3 coordinates, but the piece sees"):
            build()
