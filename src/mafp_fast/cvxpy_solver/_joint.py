"""`solve_jointly`: its arguments, the ranks' agreement, and the values that it sets."""

import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy import settings
from cvxpy.error import DCPError
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from ..checks import BadType, BadValue
from ..parallel.communicator import Communicator, communicator_of
from ..result import Result
from . import _kept
from ._compiled import Compiled
from ._solves import NAME, Outcome
from ._variables import structure

_OPTIONS = ("tol", "max_iter", "time_limit", "threads", "callback", "callback_every", "history", "progress")
_OWN_OPTIONS = {"warm_start": True, "verbose": False}


def solve_jointly(problems: Any, shared: Any = (), totals: Any = None, comm: Any = None, **options: Any) -> Result:
    """Minimise the sum of these cvxpy problems, and of those of every other rank of `comm`.

    A `Maximize` counts negated. The variables, constraints and problems get their values as from `problem.solve`.

    shared: the variables that are one and the same on all ranks. Every other variable stays on its rank.
    totals: maps a variable to this rank's affine contribution to it, and the variable equals the sum over the ranks.
        Like `shared`, they are matched between ranks by position.
    options: `tol`, `max_iter`, `time_limit`, `threads`, `callback`, `callback_every`, `history` and `progress` as in
        `mafp_fast.solve`; `warm_start` and `verbose` as in cvxpy.

    The result's `x` and `prices` list the shared variables and then the totals, each by columns.
    """
    ranks = communicator_of(comm)
    with ranks.sharing_failure():
        own_options = _split_options(options)
        problems, totals = _listed(problems, cp.Problem, "problems"), _contributions(totals)
        shared = _shared(shared, totals)
        linked, contributions = [*shared, *totals], list(totals.values())
        stated = _agree(ranks, shared, list(totals), len(problems))
        kept, key = _kept.take(problems, linked), _kept.form_of([linked, contributions, stated])
        if kept.compiled is None or not kept.compiled.is_reusable or kept.key != key:
            kept.compiled, kept.key = Compiled(problems, linked, contributions, stated), key
        compiled, data = kept.compiled, kept.compiled.data()
    outcome = kept.solves.solve(data, options, **own_options, blocks=compiled.blocks, comm=comm)
    _kept.put_back(problems, linked, kept)
    with ranks.sharing_failure():
        primal, duals = compiled.values(outcome.status, np.clip(outcome.x, data.lower, data.upper), outcome.z)
        for variable in (*linked, *(variable for own in contributions for variable in own.variables())):
            variable.save_value(primal.get(variable.id))
        for problem in problems:
            _unpack(problem, outcome, primal, duals)
    if outcome.status in settings.INACCURATE:
        warnings.warn(f"Solution may be inaccurate. {outcome.result.message}", stacklevel=2)
    return outcome.result


def _split_options(options: dict[str, Any]) -> dict[str, bool]:
    """Takes out, and returns, those that `Solver` does not get."""
    for name, value in options.items():
        if name not in _OPTIONS and name not in _OWN_OPTIONS:
            known = ", ".join([*_OPTIONS, *_OWN_OPTIONS])
            raise BadType(f"solve_jointly has no option {name!r}; its options are {known}")
        if name in _OWN_OPTIONS and not isinstance(value, int | np.bool_):
            raise BadType(f"{name} must be True or False; got {type(value).__name__}")
    return {name: bool(options.pop(name, default)) for name, default in _OWN_OPTIONS.items()}


def _listed(items: Any, kind: Any, name: str) -> list[Any]:
    items = list(items) if isinstance(items, Iterable) and not isinstance(items, cp.Expression) else [items]
    for item in items:
        if not isinstance(item, kind):
            raise BadType(f"{name} must hold cvxpy {kind.__name__}s; got {type(item).__name__}")
        if kind is cp.Variable and item.is_complex():
            raise BadValue(f"{name} must be real, but {item.name()} is complex; use a real variable for each part")
    return items


def _shared(shared: Any, totals: dict[Any, Any]) -> list[Any]:
    """Without the totals, which all ranks share anyway."""
    shared, of_totals = _listed(() if shared is None else shared, cp.Variable, "shared"), set(map(id, totals))
    if len(set(map(id, shared))) < len(shared):
        raise BadValue("shared lists a variable twice")
    return [variable for variable in shared if id(variable) not in of_totals]


def _contributions(totals: Any) -> dict[Any, Any]:
    if not isinstance(totals, Mapping | None):
        raise BadType(f"totals must map variables to their contributions; got {type(totals).__name__}")
    _listed(totals or (), cp.Variable, "the keys of totals")
    return {total: _contribution(total, given) for total, given in (totals or {}).items()}


def _contribution(total: Any, given: Any) -> Any:
    name = f"the contribution to {total.name()}"
    if isinstance(given, list | tuple) and any(isinstance(own, cp.Expression) for own in given):
        raise BadType(f"{name} is a list of expressions; pass their sum")
    try:
        own = cp.Expression.cast_to_const(given)
        is_numeric = not isinstance(own, cp.Constant) or (given is not None and own.value.dtype.kind in "biufc")
    except (TypeError, ValueError):
        is_numeric = False
    if not is_numeric:
        raise BadType(f"{name} must be a cvxpy expression, an array or a number; got {type(given).__name__}")
    if not own.is_affine():
        raise DCPError(f"{name} is not affine; contribute a variable, and bound that by the expression")
    if own.is_complex():
        raise BadValue(f"{name} is complex")
    if own.size == total.size == 1 or own.shape == total.shape:
        return own
    if own.shape or not own.is_constant():
        raise BadValue(f"{name} has shape {own.shape}, but that total has shape {total.shape}")
    return cp.multiply(np.ones(total.shape), own)  # such as the 0 of an empty sum


def _agree(ranks: Communicator, shared: list[Any], totals: list[Any], problems: int) -> list[bool]:
    """Returns which variables' structure this rank states: rank 0 all, and another what it declares differently."""
    own = {"shared": [v.shape for v in shared], "totals": [v.shape for v in totals]}
    structures = [structure(variable) for variable in (*shared, *totals)]
    shapes, all_structures, counts = zip(*ranks.gather((own, structures, problems)), strict=True)
    for name in own:
        for rank, theirs in enumerate(shapes):
            if theirs[name] != shapes[0][name]:
                raise BadValue(
                    f"{name} must have the same shapes on every rank, "
                    f"but has {shapes[0][name]} on rank 0 and {theirs[name]} on rank {rank}"
                )
    if not any(counts):
        raise BadValue("there are no problems to solve")
    return [ranks.rank == 0 or ours != first for ours, first in zip(structures, all_structures[0], strict=True)]


def _unpack(problem: Any, outcome: Outcome, primal: dict[int, Any], duals: dict[int, Any]) -> None:
    is_worst = (outcome.status == settings.INFEASIBLE) == isinstance(problem.objective, cp.Minimize)
    solution = Solution(outcome.status, math.inf if is_worst else -math.inf, primal, duals, outcome.statistics)
    problem.unpack(solution)
    solution.opt_val, problem._solver_stats = problem.value, SolverStats.from_dict(solution.attr, NAME)
