"""Users' own functions in each form, and `check_piece`."""

import numba
import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose

import mafp_fast as mf
from mafp_fast import reference

CENTER = np.array([3.0, -2.0, 0.5])


def distance(x, center):
    return np.sum((x - center) ** 2)


def distance_grad(x, center):
    for j in range(len(x)):
        x[j] = 2 * (x[j] - center[j])
    return x


def distance_grad_into(x, out, center):
    for j in range(len(x)):
        out[j] = 2 * (x[j] - center[j])


def l1(x):
    return np.abs(x).sum()


def shrink(x, step):
    for j in range(len(x)):
        x[j] -= min(max(x[j], -step), step)
    return x


def shrink_into(x, step, out):
    for j in range(len(x)):
        out[j] = x[j] - min(max(x[j], -step), step)


def clip(x):
    return np.minimum(x, 0.25)


def clip_into(x, out):
    for j in range(len(x)):
        out[j] = min(x[j], 0.25)


def problem_of(smooth, nonsmooth, constraint):
    agents = [
        mf.Agent(smooth, nonsmooth, constraint),
        mf.Agent(mf.Linear(-3.0), nonsmooth, [mf.Ball(), constraint], support=[2, 0]),
        mf.Agent(smooth, None, mf.Prox(nonsmooth)),
    ]
    return mf.Problem(agents, 3)


BUILT_IN = problem_of(mf.SquaredDistance(CENTER), mf.L1(), mf.Box(upper=0.25))


def assert_like_built_in(problem):
    for method in ("incremental", "parallel"):
        options = {"x0": 5.0, "tol": 0, "max_iter": 4, "threads": 2}
        expected = mf.solve(BUILT_IN, method, **options)
        for result in (mf.solve(problem, method, **options), reference.solve(problem, method, **options)):
            assert_allclose(result.x, expected.x, atol=1e-12)
            assert (result.objective, result.violation) == pytest.approx((expected.objective, expected.violation))


@pytest.mark.parametrize("inplace", [False, True])
@pytest.mark.parametrize("compiled", [False, True])
def test_each_form_matches_the_built_in_pieces(compiled, inplace, monkeypatch):
    functions = (distance_grad_into, shrink_into, clip_into) if inplace else (distance_grad, shrink, clip)
    grad, prox, operator = map(numba.njit, functions) if compiled else functions
    if compiled:
        monkeypatch.setattr("mafp_fast.pieces.callbacks._interpreted", lambda _: pytest.fail("left the compiled loop"))
    smooth = mf.Smooth(distance, grad, 2.0, inplace=inplace, data=CENTER)
    assert_like_built_in(
        problem_of(smooth, mf.Nonsmooth(l1, prox, inplace=inplace), mf.Operator(operator, inplace=inplace))
    )


@pytest.mark.parametrize("wrap", [lambda function: function, numba.njit], ids=["plain", "compiled"])
def test_a_function_may_overwrite_its_argument(wrap):
    def grad(x, out, center):
        for j in range(len(x)):
            x[j] -= center[j]
            out[j] = 2 * x[j]

    smooth = mf.Smooth(distance, wrap(grad), 2.0, inplace=True, data=CENTER)
    assert_like_built_in(problem_of(smooth, mf.L1(), mf.Box(upper=0.25)))


def fails_past_one(x):
    if x[0] > 1.0:
        raise KeyError("mine")
    return x


@pytest.mark.parametrize("function", [fails_past_one, numba.njit(fails_past_one)], ids=["plain", "compiled"])
@pytest.mark.parametrize(("method", "threads"), [("incremental", 1), ("parallel", 1), ("parallel", 2)])
def test_an_exception_reaches_the_caller(function, method, threads):
    failing = (mf.Agent(constraint=mf.Operator(function)), mf.Agent(mf.Smooth(np.sum, function, 1.0)))
    for agent in failing:
        problem = mf.Problem([mf.Agent(mf.SquaredDistance(9.0)), agent, agent], 2)
        with pytest.raises(KeyError, match="mine"):
            mf.solve(problem, method, threads=threads, history=False)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: x[:-1], "shape"),
        (lambda x: x[:, None], "shape"),
        (lambda x: 0.0, "shape"),
        (lambda x: None, "inplace=True"),
        (lambda x: x + 0j, "complex"),
        (numba.njit(lambda x: np.zeros(len(x) + 1)), "shape"),
        (numba.njit(lambda x: 0.0), "shape"),
    ],
)
def test_a_wrong_result_is_refused(function, cause):
    problem = mf.Problem(mf.Agent(mf.Linear(1.0), constraint=mf.Operator(function)), 3)
    with pytest.raises((ValueError, TypeError), match=f"Operator: the result of fn.*{cause}"):
        mf.solve(problem, mf.Incremental(schedule=mf.Schedule(step=mf.PowerLaw(1, 1, 0.499))), history=False)


def test_nan_from_a_function_is_a_numerical_error():
    agent = mf.Agent(mf.SquaredDistance(9.0), constraint=mf.Operator(lambda x: np.where(x > 3, np.nan, x)))
    result = mf.solve(mf.Problem(agent, 2), "incremental")
    assert result.status == "numerical_error"
    assert np.isfinite(result.x).all()


def to_ball(x):
    return x / max(norm(x), 1.0)


def softmax(x):
    weights = np.exp(x - x.max())
    return weights / weights.sum()


def along_first(x, factor):
    """A fault in one direction of many."""
    return np.concatenate([factor * x[:1], x[1:]])


CORRECT = {
    "quadratic with a large constant": mf.Smooth(lambda x: x @ x + 1e9, lambda x: 2 * x, 2.0),
    "tiny quadratic": mf.Smooth(lambda x: 1e-12 * (x @ x), lambda x: 2e-12 * x, 2e-12),
    "linear": mf.Smooth(np.sum, np.ones_like, 0.0),
    "zero": mf.Smooth(lambda x: 0.0, np.zeros_like, 0.0),
    "log cosh": mf.Smooth(lambda x: np.sum(np.logaddexp(x, -x) - np.log(2)), np.tanh, 1.0),
    "log sum exp": mf.Smooth(np.logaddexp.reduce, softmax, 0.5),
    "squared hinge": mf.Smooth(lambda x: np.sum(np.maximum(x, 0) ** 2), lambda x: 2 * np.maximum(x, 0), 2.0),
    "l1": mf.Nonsmooth(l1, shrink),
    "strict indicator": mf.Nonsmooth(lambda x: 0.0 if norm(x) <= 1 else np.inf, lambda x, step: to_ball(x)),
    "lenient indicator": mf.Nonsmooth(lambda x: 0.0 if abs(x.sum()) < 1e-9 else np.inf, lambda x, step: x - x.mean()),
    "projection": mf.Operator(to_ball),
    "identity": mf.Operator(lambda x: x),
    "constant": mf.Operator(np.ones_like),
    "averaged rotation": mf.Operator(lambda x: (x + np.roll(x, 1)) / 2),
    "in place": mf.Operator(clip_into, inplace=True),
}

FAULTY = [
    (mf.Smooth(lambda x: x @ x, lambda x: x, 2.0), {"gradient"}),
    (mf.Smooth(lambda x: x @ x, lambda x: along_first(2 * x, 0.99), 2.0), {"gradient"}),
    (mf.Smooth(lambda x: x @ along_first(x, 1.1), lambda x: along_first(2 * x, 1.1), 2.1), {"lipschitz"}),
    (mf.Smooth(lambda x: x @ along_first(x, -0.2), lambda x: along_first(2 * x, -0.2), 2.0), {"convexity"}),
    (mf.Smooth(lambda x: np.cos(x).sum(), lambda x: -np.sin(x), 1.0), {"convexity"}),
    (mf.Smooth(np.sum, lambda x: np.where(x > 50, np.nan, 1.0), 0.0), {"finite"}),
    (mf.Nonsmooth(l1, lambda x, step: shrink(x, 1.0)), {"prox"}),
    (mf.Nonsmooth(l1, lambda x, step: shrink(x, 0.9 * step)), {"prox"}),
    (mf.Nonsmooth(l1, lambda x, step: shrink(x, 1.1 * step)), {"prox"}),
    (mf.Nonsmooth(l1, lambda x, step: x * (np.abs(x) > step)), {"prox", "nonexpansive"}),
    (mf.Nonsmooth(lambda x: 0.0 if x.max() <= 0 else np.inf, lambda x, step: clip(x)), {"prox"}),
    (mf.Operator(lambda x: np.roll(x, 1)), {"nonexpansive"}),
    (mf.Operator(lambda x: along_first(x, 1.05)), {"nonexpansive"}),
    (mf.Operator(lambda x: along_first(x, -0.05)), {"nonexpansive"}),
    (mf.Operator(lambda x: x / max(l1(x), 1.0)), {"nonexpansive"}),
    (mf.Operator(lambda x, out: out[1:].fill(0.0), inplace=True), {"finite"}),
]


@pytest.mark.parametrize("name", CORRECT)
def test_check_piece_passes_correct_pieces(name):
    for dim in (1, 40):
        assert mf.check_piece(CORRECT[name], dim, scales=(1e-6, 1e-2, 1, 1e3), samples=4) == []


@pytest.mark.parametrize(("piece", "kinds"), FAULTY)
def test_check_piece_names_the_fault(piece, kinds):
    assert {finding.kind for finding in mf.check_piece(piece, 40)} == kinds


def test_a_finding_holds_the_points_that_show_it():
    (finding,) = mf.check_piece(mf.Operator(lambda x: -x), 3, around=1e3)
    x, y = finding.points
    assert "not firmly nonexpansive" in finding.detail
    assert norm(x - 1e3) < 1 and norm(x - y) > 0


def test_check_piece_refuses_what_is_not_a_piece():
    with pytest.raises(TypeError, match=r"Operator\(fn\)"):
        mf.check_piece(to_ball, 3)
