"""A user's subclass of a built-in piece works as that piece, or is refused if it computes something else."""

import catalogue
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mafp_fast as mf

EVALUATIONS = {
    "smooth": ["__call__", "grad", "lipschitz"],
    "nonsmooth": ["__call__", "prox"],
    "constraint": ["__call__"],
}


class Positive(mf.L1):
    def prox(self, x, step=1.0):
        return np.maximum(super().prox(x, step), 0.0)


class Doubling:
    def __call__(self, x):
        return 2 * super().__call__(x)


class OddBall(Doubling, mf.Ball):
    pass


@pytest.mark.parametrize(("role", "name"), catalogue.EVERY_PIECE)
def test_an_override_is_refused_and_a_plain_subclass_works(role, name):
    rng = np.random.default_rng(0)
    piece = catalogue.BY_ROLE[role][name](rng, catalogue.inner_point(rng, 3))

    def problem_with(**members):
        subclass = type("Mine", (type(piece),), members)
        return mf.Problem(mf.Agent(**{role: subclass(**piece._arguments())}), 3)

    for method in EVALUATIONS[role]:
        with pytest.raises(TypeError, match=f"agent 0, {role}: Mine overrides {method} .* Wrap its methods"):
            problem_with(**{method: lambda *_: None})
    problems = problem_with(describe=lambda _: "mine"), mf.Problem(mf.Agent(**{role: piece}), 3)
    method = catalogue.incremental_for(piece)
    assert_array_equal(*(mf.solve(problem, method, x0=1.0, tol=0, max_iter=3).x for problem in problems))


class OwnOperator(mf.Operator):
    def __call__(self, x):
        return x


@pytest.mark.parametrize(
    "agent",
    [
        lambda: mf.Agent(constraint=mf.Prox(Positive())),
        lambda: mf.Agent(nonsmooth=mf.Indicator(OddBall())),
        lambda: mf.Agent(constraint=mf.Compromise(mf.Box(), [OddBall()])),
        lambda: mf.Agent(constraint=OwnOperator(abs)),
        lambda: mf.Agents(nonsmooth=Positive.stack([1.0, 2.0])),
        lambda: mf.Agents(constraint=mf.Prox(Positive.stack([1.0, 2.0]))),
        lambda: mf.Agents(nonsmooth=Positive(), support=[[0], [1]]),
    ],
)
def test_an_override_is_refused_inside_other_pieces_and_stacks(agent):
    with pytest.raises(TypeError, match="overrides"):
        mf.Problem(agent(), 2)


@pytest.mark.parametrize("solve", [mf.solve, mf.reference.solve])
def test_an_override_is_refused_as_a_bound(solve):
    with pytest.raises(TypeError, match="OddBall overrides __call__"):
        solve(mf.Problem(mf.Agent(mf.Linear(1.0)), 2), mf.Incremental(bound_y=OddBall()))


def test_the_way_out_honours_the_override():
    piece = Positive(1.0)
    problem = mf.Problem(mf.Agent(mf.SquaredDistance([2.0, -2.0]), mf.Nonsmooth(piece, piece.prox)))
    assert_allclose(mf.solve(problem).x, [1.5, 0.0], atol=1e-5)


def test_a_subclass_with_a_built_in_name_is_not_saved(tmp_path):
    subclass = type("L1", (mf.L1,), {})
    with pytest.raises(TypeError, match="not a built-in piece"):
        mf.save(mf.Problem(mf.Agent(nonsmooth=subclass()), 2), tmp_path / "problem.npz")
