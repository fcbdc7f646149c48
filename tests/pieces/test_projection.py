"""A user's `Projection` goes wherever a set goes."""

import pickle

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mafp_fast as mf

A = np.random.default_rng(0).standard_normal((40, 3))  # more rows than any piece has coordinates
LIMIT = 0.3


def clip(x):
    return np.clip(x, -LIMIT, LIMIT)


@numba.njit
def clip_in_place(x, out, limits):
    for j in range(len(x)):
        out[j] = min(max(x[j], -limits[0]), limits[0])


@numba.njit
def compiled_failure(x):
    if x[0] < 1e9:
        raise KeyError("mine")
    return x


def failure(x):
    raise KeyError("mine")


FORMS = {"plain": mf.Projection(clip), "compiled": mf.Projection(clip_in_place, inplace=True, data=[LIMIT])}
PLACES = {
    "constraint": lambda box: mf.Agent(constraint=box),
    "list": lambda box: mf.Agent(constraint=[box, mf.Ball()], support=[2, 0]),
    "Indicator": lambda box: mf.Agent(nonsmooth=mf.Indicator(box)),
    "Prox": lambda box: mf.Agent(constraint=mf.Prox(mf.Indicator(box))),
    "hard": lambda box: mf.Agent(constraint=mf.Compromise(box, [mf.Halfspace([-1, 0, 0], -1)])),
    "soft": lambda box: mf.Agent(constraint=mf.Compromise(mf.Halfspace([-1, 0, 0], -1), [box])),
    "Composed": lambda box: mf.Agent(constraint=mf.Composed(box, A, 0.1)),
}
SOLVERS = [(solve, method) for solve in (mf.solve, mf.reference.solve) for method in ("incremental", "parallel")]


def problem_with(place, box):
    return mf.Problem([mf.Agent(mf.SquaredDistance([2.0, -1.0, 0.1])), PLACES[place](box)])


def bounded(method, bound, box):
    """The one agent sees fewer coordinates than the bound does."""
    problem = mf.Problem(mf.Agent(mf.SquaredDistance(2.0), support=[1]), 300)
    return problem, {"incremental": mf.Incremental, "parallel": mf.Parallel}[method](**{bound: box})


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("place", PLACES)
def test_it_iterates_as_the_built_in_set_does(place, form):
    for solve, method in SOLVERS:
        own, built_in = (
            solve(problem_with(place, box), method, x0=1.0, tol=0, max_iter=5)
            for box in (FORMS[form], mf.Box(-LIMIT, LIMIT))
        )
        assert_allclose([*own.x, own.objective, own.violation], [*built_in.x, built_in.objective, built_in.violation])


@pytest.mark.parametrize("place", PLACES)
def test_the_multiplier_method_finds_the_built_in_sets_answer(place):
    own, built_in = (mf.solve(problem_with(place, box)) for box in (FORMS["plain"], mf.Box(-LIMIT, LIMIT)))
    assert own.status == built_in.status == "optimal"
    assert_allclose(own.x, built_in.x, atol=1e-4)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("bound", ["bound_y", "bound_w"])
def test_it_bounds_the_iterates(bound, form):
    for solve, method in SOLVERS:
        own, built_in = (
            solve(*bounded(method, bound, box), x0=1.0, tol=0, max_iter=5).x
            for box in (FORMS[form], mf.Box(-LIMIT, LIMIT))
        )
        assert_allclose(own, built_in)


@pytest.mark.parametrize("function", [failure, compiled_failure])
def test_its_exception_reaches_the_caller_from_every_place(function):
    box = mf.Projection(function)
    calls = [lambda: mf.Indicator(box).prox([1.0]), lambda: mf.Compromise(box, [mf.Ball()])([1.0])]
    calls.append(lambda: mf.Composed(box, A)(np.ones(3)))
    for place in PLACES:
        problem = problem_with(place, box)
        calls.append(lambda problem=problem: problem.violation(np.ones(3)))
        calls += [lambda problem=problem, s=s, m=m: s(problem, m) for s, m in [*SOLVERS, (mf.solve, "multiplier")]]
    for bound in ("bound_y", "bound_w"):
        calls += [lambda bound=bound, s=s, m=m: s(*bounded(m, bound, box)) for s, m in SOLVERS]
    for call in calls:
        with pytest.raises(KeyError, match="mine"):
            call()


def test_its_indicator_is_zero_on_the_set_alone():
    indicator = mf.Indicator(FORMS["plain"])
    assert (indicator([0.3, -0.1]), indicator([0.31, 0.0])) == (0.0, np.inf)
    assert_allclose(indicator.prox([2.0, 0.1], 7.0), [0.3, 0.1])


def test_check_piece_tells_a_projection_from_an_operator():
    def halfway(x):
        return 0.5 * (x + clip(x))

    assert mf.check_piece(FORMS["plain"], 3) == mf.check_piece(mf.Operator(halfway), 3) == []
    for piece in (mf.Projection(halfway), mf.Composed(mf.Projection(halfway), A)):
        assert [finding.kind for finding in mf.check_piece(piece, 3)] == ["idempotent"]


def test_it_can_be_pickled_and_not_saved(tmp_path):
    problem = problem_with("hard", FORMS["plain"])
    assert pickle.loads(pickle.dumps(problem)).violation([1, 2, 3]) == problem.violation([1, 2, 3]) > 0
    with pytest.raises(TypeError, match="agent 1: Projection holds a function"):
        mf.save(problem, tmp_path / "problem.npz")


def test_an_operator_in_a_sets_place_is_pointed_to_it():
    with pytest.raises(TypeError, match=r"got Operator; if its function is a projection, use Projection\(fn\)"):
        mf.Problem(mf.Agent(nonsmooth=mf.Indicator(mf.Operator(clip))), 2)
