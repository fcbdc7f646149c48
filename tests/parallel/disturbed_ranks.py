"""Every subsolver that runs under MPI, with one rank's last bits disturbed. test_agreement.py launches this.

A last bit seldom turns a branch in so small a solve. So beside the answers, the ranks compare what steers them: the
trials of each line search, the state that they all hold, and the iterates that the callback sees.
"""

# ruff: noqa: E402
import contextlib
import sys
from unittest import mock

import other_rounding

other_rounding.install()

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI
from scipy.sparse.linalg import aslinearoperator
from tuning import tuned

import mafp_fast as mf
from mafp_fast import applications
from mafp_fast.methods.multiplier.subsolvers.dual_newton import rounds as dual
from mafp_fast.methods.multiplier.subsolvers.newton import least_distances
from mafp_fast.methods.multiplier.subsolvers.newton import steps as newton
from mafp_fast.methods.multiplier.subsolvers.newton import systems as newton_systems
from mafp_fast.methods.multiplier.subsolvers.primal_dual.rounds import PrimalDual
from mafp_fast.methods.multiplier.subsolvers.shared import line_search
from mafp_fast.methods.multiplier.subsolvers.shared.proximal_newton import steps as proximal_newton
from mafp_fast.methods.multiplier.subsolvers.shared.proximal_newton import subproblem, subspace

comm = MPI.COMM_WORLD
IS_DISTURBED = comm.rank == (1 if comm.size == 2 else 0)
SHARED_STATE = (
    "coordinates.multipliers",
    "coordinates.penalties",
    "totals.multipliers",
    "totals.penalties",
    "primal weight",
)
seen = []


def _recorded_step_length(derivatives, slope, *arguments, **options):
    def recorded(length):
        seen.append((slope, length, found := derivatives(length)))
        return found

    return line_search.step_length(recorded, slope, *arguments, **options)


dual.step_length = newton.step_length = proximal_newton.step_length = _recorded_step_length


def share(problem):
    """Uneven. Of three ranks, the second has no agents."""
    count = len(problem)
    ends = [0, (count + 1) // 3, count] if comm.size == 2 else [0, (count + 1) // 3, (count + 1) // 3, count]
    return mf.Problem(list(problem)[ends[comm.rank] : ends[comm.rank + 1]], problem.dim, maximize=problem.maximize)


def check(problem, method, *reached, status="optimal", settings=(), **options):
    """`reached` are the functions, each as an owner and a name, that the solve must call on some rank."""
    alone = mf.solve(problem, mf.Multiplier() if isinstance(method, mf.Multiplier) else method, **options)
    assert alone.status == status
    seen.clear()
    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.object(other_rounding, "enabled", IS_DISTURBED))
        stack.enter_context(tuned(settings))
        spies = [
            stack.enter_context(mock.patch.object(owner, name, autospec=True, side_effect=getattr(owner, name)))
            for owner, name in reached
        ]
        result = mf.solve(
            share(problem), method, comm=comm, callback=lambda at: seen.append((at.x.tobytes(), at.step)), **options
        )
    state = [result._warm[name][: problem.dim].tobytes() for name in SHARED_STATE if name in result._warm]
    outcome = result.x.tobytes(), result.status, result.iterations, result.objective, *state, *seen
    assert len(set(comm.allgather(outcome))) == 1, "the ranks disagree"
    assert all(comm.allreduce(spy.call_count) for spy in spies), [spy.call_count for spy in spies]
    assert result.status == status, result.message
    if status not in ("infeasible", "unbounded"):
        assert result.objective == pytest.approx(alone.objective, rel=1e-5, abs=1e-8)


def _labelled(rng, rows, dim, scales=1.0):
    A = rng.standard_normal((rows, dim))
    return A * scales, np.sign(A[:, 0] + rng.standard_normal(rows))


def _mixed(dim=12, rows=20):
    rng = np.random.default_rng(0)
    return mf.Problem(
        [
            mf.Agent(mf.Logistic(*_labelled(rng, rows, dim)), mf.L1(0.3), mf.Box(-0.3, 0.4)),
            mf.Agent(mf.SquaredDistance(rng.standard_normal(dim), 0.1), None, mf.Ball(0.1, 0.6)),
            mf.Agent(mf.Huber(*_labelled(rng, 15, dim)), None, mf.Polyhedron(rng.standard_normal((5, dim)), 0.1)),
        ]
    )


NEWTON, SYSTEMS = mf.Multiplier(subsolver="newton"), newton_systems.NewtonSystems
WORKING_SETS, NO_DENSE = mf.Multiplier(subsolver="working-sets"), {"dense_limit": 0}


def newton_by_cholesky():
    check(_mixed(), NEWTON, (SYSTEMS, "_by_cholesky"))


def newton_by_conjugate_gradients():
    check(_mixed(), NEWTON, (SYSTEMS, "_by_iteration"), settings=NO_DENSE)


def newton_on_a_quadratic_model():
    reached = newton.SemismoothNewton, "_step_on_model"
    check(_mixed(), NEWTON, reached, settings={"quadratic_model_gain": 0.0})


def newton_with_dependent_columns():
    rng = np.random.default_rng(1)
    shards = [rng.standard_normal((6, 3)) @ np.c_[np.eye(3), np.ones(3), np.arange(3)] for _ in range(3)]
    problem = mf.Problem([mf.Agent(mf.LeastSquares(A, rng.standard_normal(6))) for A in shards])
    check(problem, NEWTON, (SYSTEMS, "_refined"), settings={"least_pivot": 1e-3})


def _with_operator(operator):
    centre = np.random.default_rng(2).standard_normal(6)
    sets = [mf.Halfspace(np.ones(6), -0.2), None, operator]
    return mf.Problem([mf.Agent(mf.SquaredDistance(centre * k), mf.L1(0.1), own) for k, own in enumerate(sets)])


def newton_with_a_low_rank_preconditioner():
    problem = _with_operator(mf.Projection(mf.Ball(0.1, 0.5)))
    check(problem, NEWTON, (newton_systems, "woodbury"), settings=NO_DENSE)


def continuation_by_gmres():
    first, second = mf.Ball(0.1, 0.5), mf.Halfspace(np.arange(6.0), -1.0)
    problem = _with_operator(mf.Operator(lambda x: 0.5 * (x + first(second(x)))))
    check(problem, NEWTON, (newton_systems, "gmres"))
    check(problem, NEWTON, (newton_systems, "gmres"), settings=NO_DENSE)


def proofs():
    rng = np.random.default_rng(3)
    cost, centre = mf.Agent(mf.Linear(rng.standard_normal(5))), rng.standard_normal(5)
    apart = [mf.Agent(constraint=mf.Ball(sign * centre, 0.9 * np.linalg.norm(centre))) for sign in (1, -1)]
    check(mf.Problem([apart[0], cost, apart[1]]), NEWTON, status="infeasible")
    walls = [mf.Agent(constraint=mf.Halfspace(rng.standard_normal(5), -1.3)) for _ in range(2)]
    check(mf.Problem([*walls, cost]), NEWTON, (least_distances.LeastDistances, "solve_round"), status="unbounded")


def own_variables():
    rng = np.random.default_rng(5)
    sets = [mf.Simplex(1.3), mf.Projection(mf.Ball(0.4, 0.5)), [mf.Box(0.0, 0.7), mf.Halfspace(-np.ones(4), -1.1)]]
    own = {"private": 4, "contribution": mf.Contribution()}
    agents = [mf.Agent(mf.SquaredDistance(rng.random(4), 0.1), None, each, **own) for each in sets]
    problem = mf.Problem([*agents, mf.Agent(mf.SquaredDistance(-rng.random(4)), None, mf.Box(upper=0.9))], 4)
    check(problem, NEWTON, (SYSTEMS, "_by_schur_complement"))
    check(problem, NEWTON, (SYSTEMS, "_by_iteration"), settings=NO_DENSE)


def dual_newton():
    check(applications.bandwidth(*applications.network("sndlib/abilene")), mf.Multiplier(subsolver="dual-newton"))


def primal_dual():
    steps = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(59, 60), format="csr")
    halves = [mf.Agent(nonsmooth=mf.Composed(mf.L1(0.3), A)) for A in (steps[::2], aslinearoperator(steps[1::2]))]
    problem = mf.Problem([halves[0], mf.Agent(mf.SquaredDistance(np.random.default_rng(0).random(60))), halves[1]])
    balance = PrimalDual._balance

    def recorded_balance(self, x_step, y_steps):
        seen.append(x_step.tobytes())
        balance(self, x_step, y_steps)

    with mock.patch.object(PrimalDual, "_balance", recorded_balance):
        check(problem, mf.Multiplier(subsolver="primal-dual"), settings={"least_dim": 0})


def hinges_in_unscaled_columns():
    rng = np.random.default_rng(0)
    scales, ridge = 10.0 ** rng.uniform(-1, 2, 60), mf.SquaredDistance(np.zeros(60), 1e-3)
    problem = mf.Problem([mf.Agent(ridge, mf.Hinge(*_labelled(rng, 50, 60, scales))) for _ in range(2)])
    check(problem, WORKING_SETS, (subproblem.Subproblem, "_direct_step"))


def _sparse_fit(penalty):
    rng = np.random.default_rng(4)
    shards = [_labelled(rng, 10, 80) for _ in range(3)]
    return mf.Problem([mf.Agent(mf.LeastSquares(A + A[:, :1], y), penalty) for A, y in shards])


BY_COLUMNS = {"gram_sweep_premium": 0.0, "whole_gram_seconds": -1.0, "least_added": 10}
GROUPS = mf.GroupL1(np.arange(80).reshape(20, 4), 0.7)


def working_sets_with_groups():
    check(_sparse_fit(GROUPS), WORKING_SETS, (subproblem.Subproblem, "_sweep"))


def working_sets_by_gradient_steps():
    gradient_step = subproblem.Subproblem, "_gradient_step"
    check(_sparse_fit(mf.L1(0.5)), WORKING_SETS, gradient_step, (subspace.Subspace, "minimum"), settings=BY_COLUMNS)
    check(_sparse_fit(GROUPS), WORKING_SETS, gradient_step, (subspace.Subspace, "by_factor"), settings=BY_COLUMNS)


def working_sets_by_conjugate_gradients():
    settings = BY_COLUMNS | {"subspace_limit": 0}
    check(_sparse_fit(mf.L1(0.5)), WORKING_SETS, (subspace.Subspace, "by_iteration"), settings=settings)


def _paper(method):
    check(_mixed(), method, status="max_iter", tol=0, max_iter=20)
    agent = mf.Agent(mf.SquaredDistance([1.1, 2.3]), None, mf.Ball([0.3, 0.1], 0.7))
    check(mf.Problem([agent] * 3), method, status="stalled", tol=1e-3, x0=[0.5, 0.7])


def incremental():
    _paper("incremental")


def parallel():
    _paper("parallel")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        globals()[name]()
    print("passed", flush=True)
