"""Schedules and Condition 1."""

import numpy as np
import oracle
import pytest
from numpy.linalg import norm

import mafp_fast as mf
from mafp_fast import PowerLaw

GOOD = {
    "alpha": PowerLaw(0.1, 1, 0.5),
    "theta": PowerLaw(0.1, 1, 1.0),
    "step": PowerLaw(0.5, 1, 0.25),
    "beta": PowerLaw(0.1, 1, 1.0),
}
PROBLEM = mf.Problem(mf.Agent(mf.SquaredDistance([1.0, 2.0])))


def test_power_law():
    assert PowerLaw(6.0, 2.0, 0.5)(7) == 2.0


@pytest.mark.parametrize(
    ("change", "clause"),
    [
        ({"alpha": PowerLaw(2, 0, 0.5)}, "alpha must lie"),
        ({"alpha": 0}, "alpha must lie"),
        ({"alpha": PowerLaw(0.1, 1, 1.5)}, "C1"),
        ({"alpha": PowerLaw(0.1, 1, 0.75)}, r"a \+ c < 1"),
        ({"alpha": PowerLaw(0.1, 1, 0.25)}, "a > c"),
        ({"theta": PowerLaw(1, 0, 1)}, "theta must lie"),
        ({"theta": PowerLaw(0.1, 1, 0.75)}, r"b > a \+ c"),
        ({"step": 0.1}, "must fall to 0"),
        ({"step": PowerLaw(0.1, 1, 0.5)}, "c < 1/2"),
        ({"step": PowerLaw(1.01, 0, 0.25)}, "exceeds 2 / Lipschitz"),
        ({"beta": PowerLaw(0.1, 1, 0.5)}, "d > a"),
    ],
)
def test_a_broken_clause_is_named_and_the_solve_goes_on(change, clause):
    with pytest.warns(mf.ConditionWarning, match=clause):
        result = mf.solve(PROBLEM, mf.Incremental(schedule=mf.Schedule(**GOOD | change)), tol=0, max_iter=2)
    assert result.iterations == 2


@pytest.mark.parametrize("laws", [GOOD, GOOD | {"theta": 0, "beta": 0}, {}, {"theta": 0}])
def test_good_and_default_schedules_break_nothing(laws):
    assert mf.Schedule(**laws).broken_clauses(lipschitz=2.0) == []


@pytest.mark.parametrize(
    "build",
    [
        lambda: PowerLaw(-1.0),
        lambda: PowerLaw(1.0, -1.0, 0.5),
        lambda: PowerLaw(1.0, 0.0, np.nan),
        lambda: mf.Schedule(step=0),
        lambda: mf.Schedule(alpha=lambda n: 1 / n),
        lambda: mf.solve(PROBLEM, mf.Parallel(schedule=0.1)),
        lambda: mf.solve(PROBLEM, mf.CGParallel(schedule=mf.Schedule(theta=0.1))),
    ],
)
def test_bad_schedules_are_refused(build):
    with pytest.raises((ValueError, TypeError), match=r"(?i)schedule|PowerLaw"):
        build()


@pytest.mark.parametrize("method", ["incremental", "parallel"])
def test_the_default_schedule_reaches_the_answer_at_any_scale(method):
    rng = np.random.default_rng(0)
    A, b, normals = rng.standard_normal((4, 6, 5)), rng.standard_normal((4, 6)), rng.standard_normal((4, 5))

    def scaled(factor):
        shards = zip(factor * A, factor * b, factor * normals, strict=True)
        return mf.Problem(
            mf.Agent(mf.LeastSquares(rows, targets), mf.L1(0.1 * factor**2), mf.Halfspace(normal, -0.1 * factor))
            for rows, targets, normal in shards
        )

    _, answer, _ = oracle.solve_with_clarabel(scaled(1.0))
    for factor in (1e-6, 1.0, 1e6):
        assert norm(mf.solve(scaled(factor), method, tol=0, max_iter=100_000).x - answer) < 5e-3 * norm(answer)
