"""Interior-point rounds, their presolve and their choice, against planted answers and Clarabel."""

import gc
import json
import signal
import weakref
from typing import NamedTuple

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from oracle import solve_with_clarabel
from scipy.sparse.linalg import aslinearoperator

import mafp_fast as mf
from mafp_fast import applications, cli
from mafp_fast.benchmarks.shared import datasets
from mafp_fast.methods.multiplier import set_up
from mafp_fast.methods.multiplier.subsolvers.interior_point import rounds

INTERIOR = mf.Multiplier("interior-point")


class Program(NamedTuple):
    """Minimise x'Px / 2 + c'x subject to limits on [A; I] x."""

    P: np.ndarray
    c: np.ndarray
    A: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @property
    def rows(self):
        return np.vstack([self.A, np.eye(len(self.c))])

    def problem(self):
        m = len(self.A)
        rows = mf.LinearConstraints(sp.csr_array(self.A), self.lower[:m], self.upper[:m])
        cost = mf.Quadratic(sp.csr_array(self.P), self.c)
        return mf.Problem([mf.Agent(cost, constraint=[rows, mf.Box(self.lower[m:], self.upper[m:])])])

    def objective(self, x):
        return 0.5 * x @ self.P @ x + self.c @ x

    def support(self, y):
        return y[y != 0] @ np.where(y > 0, self.upper, self.lower)[y != 0]


def planted_program(seed):
    """A degenerate program and its answer. Small integers keep both exact, and give presolve its every case."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 40, 2)
    A = rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < rng.choice([0.05, 0.15, 0.6], (m, 1)))
    A = np.vstack([A, A[rng.integers(m, size=3)] * rng.choice([-2, 1, 4], (3, 1))]).astype(float)
    rows, x = np.vstack([A, np.eye(n)]), rng.integers(-3, 4, n).astype(float)
    below, above = rng.choice([0.0, 1.0, np.inf], (2, len(rows)), p=rng.dirichlet([3, 2, 3]))
    y = rng.integers(0, 3, len(rows)) * (above == 0) - rng.integers(0, 3, len(rows)) * (below == 0)
    factor = rng.integers(-2, 3, (seed % 2 * rng.integers(1, n), n)) * (rng.random(n) < 0.5)
    P = 1.0 * factor.T @ factor
    return Program(P, -P @ x - rows.T @ y, A, rows @ x - below, rows @ x + above), x


def rescaled(program, seed):
    """By powers of 2, from 1e-3 to 1e3."""
    rng = np.random.default_rng(seed)
    rows, columns = (2.0 ** rng.integers(-10, 11, size) for size in program.A.shape)
    limits = np.r_[rows, 1 / columns]
    P, A = program.P * columns * columns[:, None], program.A * columns * rows[:, None]
    return Program(P, program.c * columns, A, program.lower * limits, program.upper * limits)


@pytest.mark.parametrize("seed", range(150))
def test_planted_programs_are_solved_with_duals_in_the_stated_rows(seed):
    program, answer = planted_program(seed)
    optimum = program.objective(answer)
    program = rescaled(program, seed) if seed % 3 == 0 else program
    result = mf.solve(program.problem(), INTERIOR)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-6, abs=1e-6)
    x, y, rows = result.x, result.duals.flat, program.rows
    assert np.all(np.maximum(program.lower - rows @ x, rows @ x - program.upper) <= 1e-6 * (1 + abs(rows) @ abs(x)))
    sizes = 1 + abs(program.P) @ abs(x) + abs(program.c) + abs(rows.T) @ abs(y)
    assert np.all(abs(program.P @ x + program.c + rows.T @ y) <= 1e-6 * sizes)
    assert program.support(y) - y @ rows @ x <= 1e-6 * (1 + abs(optimum))


@pytest.mark.parametrize("seed", range(60))
def test_a_planted_conflict_is_proved_in_the_stated_rows(seed):
    program, x = planted_program(seed)
    rng, m = np.random.default_rng(seed), len(program.A)
    # A sum of some limits that x meets exactly, and a new row that asks for more.
    y = (1.0 * (program.rows @ x == program.upper) - (program.rows @ x == program.lower)) * (
        rng.random(m + len(x)) < 0.5
    )
    if not (row := y @ program.rows).any():
        row, y = program.rows[-1], None
        program.upper[-1] = x[-1]
    limits = np.r_[row @ x + 0.25, program.lower], np.r_[np.inf, program.upper]
    program = Program(program.P, program.c, np.vstack([row, program.A]), *limits)
    result = mf.solve(program.problem(), INTERIOR)
    assert result.status == "infeasible"
    y = result.certificate.flat
    # The manual promises cancellation to 1e-9 of the terms.
    assert_allclose(program.rows.T @ y, 0.0, atol=1e-9 * (abs(program.rows).T @ abs(y)).max())
    assert program.support(y) == pytest.approx(-1.0)


@pytest.mark.parametrize("seed", range(40))
def test_a_planted_recession_direction_is_proved(seed):
    program, _ = planted_program(2 * seed)
    d = np.random.default_rng(seed).choice([-1.0, 0.0, 1.0], len(program.c))
    d[0] = 1.0
    rates = program.rows @ d
    program.upper[rates > 0], program.lower[rates < 0] = np.inf, -np.inf
    program.c[0] -= program.c @ d + 0.5
    result = mf.solve(program.problem(), INTERIOR)
    assert result.status == "unbounded" and result.violation <= 1e-6
    rates = program.rows @ result.certificate
    assert program.c @ result.certificate < 0
    assert np.all(np.isinf(np.where(rates > 0, program.upper, program.lower)) | (abs(rates) < 1e-10))


@pytest.mark.parametrize("subsolver", [None, "interior-point"])
@pytest.mark.parametrize(("limit", "status"), [(-2e-16, "optimal"), (-1e-4, "infeasible")])
def test_a_limit_that_is_0_but_for_rounding_is_no_conflict(subsolver, limit, status):
    rows = mf.LinearConstraints([[1.0, 1.0] + [0.0] * 98, [1.0] * 100], upper=[limit, 5.0])
    problem = mf.Problem([mf.Agent(mf.Linear(-np.arange(100.0)), constraint=[rows, mf.Box(0.0, 1.0)])])
    assert mf.solve(problem, mf.Multiplier(subsolver)).status == status


@pytest.mark.parametrize("seed", range(24))
def test_hinges_l1_terms_and_losses_match_clarabel(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(3, 30), rng.integers(5, 50)
    A, b = sp.random_array((m, n), density=0.4, rng=rng, format="csr"), rng.standard_normal(m)
    fits = [
        mf.Agent(nonsmooth=mf.Hinge(A, np.sign(b))),
        mf.Agent(mf.Huber(A, b, 0.3)),
        mf.Agent(mf.LeastSquares(A.toarray(), b), mf.DeadZone(0.2)),
        mf.Agent(nonsmooth=mf.Composed(mf.L1(1.0), A, b)),
    ]
    sets = [None, mf.Simplex(), [mf.Box(rng.choice([-np.inf, -0.1, 0.0], n), 1.0), mf.Halfspace(b[0] + np.ones(n), 1)]]
    problem = mf.Problem([fits[seed % 4], mf.Agent(nonsmooth=mf.L1(rng.random(n)), constraint=sets[seed % 3])])
    result = mf.solve(problem, INTERIOR)
    assert (result.status, result.subsolver) == ("optimal", "interior-point")
    assert result.objective == pytest.approx(solve_with_clarabel(problem)[2], rel=1e-6)


def test_multipliers_may_be_millions_of_times_the_gradient():
    """The nearest convex sequence to a concave one is its least-squares line."""
    n = 8000
    t, scales = np.linspace(0, 1, n), 10 ** np.random.default_rng(0).uniform(-2, 2, n)
    second = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n)) @ sp.diags_array(scales)
    cost = mf.SquaredDistance(np.sin(np.pi * t) / scales, scales**2)
    result = mf.solve(mf.Problem([mf.Agent(cost, constraint=mf.LinearConstraints(second, 0.0))]), INTERIOR, max_iter=8)
    assert result.status == "optimal"
    assert_allclose(scales * result.x, np.sin(np.pi * t).mean(), atol=1e-4)


def day(generators=40, periods=24, scale=1.0, quadratic=0.0):
    rng = np.random.default_rng(0)
    capacity = rng.uniform(10, 100, generators)
    demand = scale * capacity.sum() * (0.5 + 0.2 * np.sin(np.arange(periods) / 4))
    return applications.dispatch(demand, rng.uniform(1, 50, generators), quadratic, capacity, ramp=0.1 * capacity)


@pytest.fixture(scope="module")
def least_cost():
    return solve_with_clarabel(day())[2]


def test_linear_costs_choose_it_and_the_prices_are_the_slopes_of_the_least_cost(least_cost):
    cold = mf.solve(day())
    assert (cold.status, cold.subsolver) == ("optimal", "interior-point")
    assert cold.objective == pytest.approx(least_cost, rel=1e-8)
    warm, demand = mf.solve(day(scale=1.0 + 1e-6), warm_start=cold), -day().agents[-1].constraint.lower
    assert warm.objective - cold.objective == pytest.approx(1e-6 * cold.duals[-1][0] @ demand, rel=0.05)


def test_newton_takes_a_warm_start_from_its_answer():
    rng = np.random.default_rng(0)
    factor, returns = rng.standard_normal((400, 300)), rng.random(300)
    first, second = (applications.portfolio(factor.T @ factor, returns, target) for target in (0.7, 0.7001))
    warm = mf.solve(second, warm_start=mf.solve(first, INTERIOR))
    assert (warm.status, warm.subsolver) == ("optimal", "newton") and warm.iterations <= 2
    assert warm.objective == pytest.approx(mf.solve(second, INTERIOR).objective, rel=1e-6)


def test_newton_keeps_a_problem_whose_factor_would_be_dense():
    rng = np.random.default_rng(0)
    half = sp.random_array((3000, 3000), density=0.001, rng=rng)
    cost = mf.Quadratic(half @ half.T + sp.eye_array(3000), rng.standard_normal(3000))
    result = mf.solve(mf.Problem([mf.Agent(cost, constraint=mf.Box(-0.3, 0.3))]))
    assert (result.status, result.subsolver) == ("optimal", "newton")


def test_it_takes_over_from_working_sets_on_a_large_support():
    rng = np.random.default_rng(0)
    A = sp.random_array((400, 2000), density=0.01, rng=rng, format="csr")
    problem = mf.Problem([mf.Agent(nonsmooth=mf.Hinge(A, rng.choice([-1, 1], 400))), mf.Agent(nonsmooth=mf.L1(0.02))])
    result = mf.solve(problem)
    assert (result.status, result.subsolver) == ("optimal", "interior-point")
    assert result.objective == pytest.approx(solve_with_clarabel(problem)[2], rel=1e-6)
    assert np.count_nonzero(result.x) <= 400


def test_newton_takes_over_from_stuck_steps(monkeypatch, least_cost):
    monkeypatch.setattr(rounds.InteriorPoint, "_iterate", lambda _: rounds.records.STUCK)
    result = mf.solve(day())
    assert (result.status, result.subsolver) == ("optimal", "newton")
    assert result.objective == pytest.approx(least_cost, rel=1e-6)


@pytest.fixture
def factors(monkeypatch):
    """Those that interior-point solves have used."""
    used, prepare = [], rounds.InteriorPoint._prepare
    monkeypatch.setattr(
        rounds.InteriorPoint, "_prepare", lambda own: used.append(own._analysis.route.factor) or prepare(own)
    )
    return used


@pytest.mark.parametrize("tall", [False, True])
def test_the_smaller_normal_equations_are_factorised(tall, factors):
    """Eliminating the 20 first would leave a dense matrix of order 600, with 7e7 flops."""
    rng = np.random.default_rng(0)
    A = sp.random_array((600, 20), density=0.05, rng=rng, format="csr") + sp.eye_array(600, 20)
    rows = mf.LinearConstraints(A, -1.0, 1.0) if tall else mf.Affine(A.T, A.T @ np.ones(600))
    problem = mf.Problem([mf.Agent(mf.Linear(1.0), constraint=[rows, mf.Box(-9.0, 9.0)])])
    assert mf.solve(problem, INTERIOR).status == "optimal"
    assert factors[0].flops < 1e6


def test_a_solver_keeps_the_analysis_until_presolve_leaves_another_pattern(factors):
    problem = day()
    solver, balance = mf.Solver(problem, INTERIOR, threads=2), problem.agents[-1].constraint
    solver.solve()
    solver.update(balance, lower=1.1 * balance.lower, upper=1.1 * balance.upper)
    assert solver.solve().objective == pytest.approx(solve_with_clarabel(day(scale=1.1))[2], rel=1e-8)
    assert len(set(factors)) == 1
    solver.update(problem.agents[0].constraints[0], upper=0.0)
    assert solver.solve().objective == pytest.approx(solve_with_clarabel(solver.problem)[2], rel=1e-8)
    assert len(set(factors)) == 2


@pytest.fixture
def short_rounds(monkeypatch):
    monkeypatch.setitem(vars(rounds.INTERIOR), "round_steps", (3, 3))


def test_a_checkpoint_resumes_from_the_iterate(tmp_path, short_rounds, least_cost):
    whole, path = mf.solve(day()), tmp_path / "run.npz"
    assert mf.solve(day(), max_iter=2, checkpoint=path).status == "max_iter"
    rest = mf.solve(day(), checkpoint=path)
    assert (rest.status, rest.subsolver, rest.iterations) == ("optimal", "interior-point", whole.iterations)
    assert rest.objective == pytest.approx(least_cost, rel=1e-8)


def test_ctrl_c_is_heard_inside_a_round(monkeypatch):
    steps, iterate = [], rounds.iterate

    def one_step(address, _):
        steps.append(None)
        if len(steps) == 3:
            signal.raise_signal(signal.SIGINT)
        return iterate(address, 1)

    one_step.load = iterate.load
    monkeypatch.setattr(rounds, "iterate", one_step)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = mf.solve(day())
    finally:
        signal.signal(signal.SIGINT, before)
    assert (result.status, len(steps)) == ("interrupted", 3) and np.isfinite(result.x).all()


def test_two_threads_reach_the_same_answer():
    problem = day(120, 48)
    one, two = (mf.solve(problem, INTERIOR, threads=threads) for threads in (1, 2))
    assert one.status == two.status == "optimal"
    assert_allclose(one.x, two.x, atol=1e-7)


@pytest.mark.parametrize("quadratic", [0.0, 0.1])
def test_a_solve_leaves_no_cycle_that_holds_its_model(monkeypatch, quadratic):
    models, equilibrate = [], set_up.equilibrate
    monkeypatch.setattr(set_up, "equilibrate", lambda *a: models.append(weakref.ref(a[0])) or equilibrate(*a))
    gc.disable()
    try:
        mf.solve(day(quadratic=quadratic))
        assert models[0]() is None
    finally:
        gc.enable()


@pytest.mark.parametrize(
    ("agent", "cause"),
    [
        (mf.Agent(mf.Linear([1.0, 1.0]), constraint=mf.Projection(lambda x: x.clip(0, 1))), "known only by its calls"),
        (mf.Agent(mf.Smooth(lambda x: x @ x, lambda x: 2 * x, 2.0), mf.L1([1.0, 1.0])), "known only by its calls"),
        (mf.Agent(mf.LeastSquares(aslinearoperator(np.eye(2)), [1, 1]), mf.L1(1.0)), "linear operators"),
    ],
)
def test_forcing_it_on_another_problem_names_the_cause(agent, cause):
    with pytest.raises(ValueError, match=cause):
        mf.solve(mf.Problem([agent]), INTERIOR)


@pytest.mark.parametrize(("name", "error"), [("simplex", ValueError), (1, TypeError)])
def test_an_unknown_subsolver_is_refused(name, error):
    with pytest.raises(error, match="subsolver"):
        mf.Multiplier(name)


@pytest.mark.parametrize("subsolver", ["newton", "interior-point"])
def test_the_command_line_forces_it_and_a_saved_result_names_it(tmp_path, capsys, subsolver):
    mf.save(day(3, 4), tmp_path / "day.npz")
    options = ["--subsolver", subsolver, "--json", "--output", str(tmp_path / "result.npz")]
    assert cli.main(["solve", str(tmp_path / "day.npz"), *options]) == 0
    printed, saved = json.loads(capsys.readouterr().out), mf.load(tmp_path / "result.npz")
    assert printed["subsolver"] == saved.subsolver == subsolver
    assert_array_equal(printed["x"], saved.x)


@pytest.mark.parametrize("name", ["25FV47", "DEGEN3", "GANGES", "GREENBEA", "PILOT-WE", "gran", "klein2", "vol1"])
def test_netlib(shared_data, name):
    optimum = datasets.optima(shared_data / "netlib")[name].optimum
    result = mf.solve(datasets.netlib_program(shared_data / "netlib", name).problem())
    assert result.status == ("infeasible" if optimum == np.inf else "optimal")
    assert optimum == np.inf or result.objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("name", ["QBORE3D", "QETAMACR", "QPILOTNO", "LISWET9"])
def test_maros_meszaros(shared_data, name):
    folder = shared_data / "maros_meszaros"
    result = mf.solve(datasets.maros_meszaros(folder, name))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(datasets.optima(folder)[name].optimum, rel=1e-5)
