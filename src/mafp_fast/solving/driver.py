"""The one driver: it runs any method in chunks, and between them sees to limits, history, callback and checkpoints."""

import contextlib
import hashlib
import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from ..checks import BadValue, Floats
from ..kernels.runtime.pauses import compile_seconds, time_without_compiling
from ..methods.base import Kept, Method, SolveContext, State
from ..parallel.blas import single_threaded_blas
from ..parallel.communicator import Communicator, communicator_of
from ..problem import Problem
from ..result import Duals, Iterate, OwnVariables, Result, Status
from .checkpoints import Checkpoints
from .messages import message
from .monitors import History, Interrupts, ProgressBar
from .options import Options, checked_options

# Compiled loops cannot hear Ctrl-C, so they return to Python this often.
_CHUNK_SECONDS = 0.1
# A short chunk is timed roughly, so the next may be at most this many times as long.
_CHUNK_GROWTH = 16
_CLOCK_RESOLUTION = 1e-9


def solve(
    problem: Problem,
    method: str | Method = "multiplier",
    *,
    x0: Any = None,
    warm_start: Result | None = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    comm: Any = None,
    callback: Callable[[Iterate], Any] | None = None,
    callback_every: int = 1,
    history: bool | int = True,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: float = 60.0,
) -> Result:
    """Solve a problem.

    method: "multiplier", "incremental", "parallel", a baseline's name, or a method object with options.
    x0: the start point; by default the origin. Agents' own variables start at 0, or from `warm_start`.
    warm_start: an earlier result, of this problem or one with slightly different data, to start from.
    tol: the accuracy of the optimality test, and the step below which the paper's methods stall. With 0, exactly
        `max_iter` iterations are run.
    max_iter, time_limit: by default 100,000 iterations of the paper's methods or 1,000 multiplier rounds, and any time.
    threads: by default, as many as pay; under MPI, one for each rank.
    comm: an mpi4py communicator. Each rank passes its own agents, and all get the same x, prices and status.
    callback: gets an `Iterate` every `callback_every` iterations, and stops the solve by returning True.
    history: True for a row at iterations 1, 2, 4, ... or at each multiplier round; k for every k-th; False for none.
    progress: whether to draw a bar on standard error; by default, for long solves on a terminal.
    checkpoint: a file that gets the state every `checkpoint_every` seconds. If it exists, the solve resumes from it.
    """
    with contextlib.closing(communicator_of(comm, private=True)) as ranks, ranks.sharing_failure():
        options = checked_options(
            problem,
            method,
            ranks,
            x0=x0,
            warm_start=warm_start,
            tol=tol,
            max_iter=max_iter,
            time_limit=time_limit,
            threads=threads,
            callback=callback,
            callback_every=callback_every,
            history=history,
            progress=progress,
            checkpoint=checkpoint,
            checkpoint_every=checkpoint_every,
        )
        return run(problem, options, ranks)


def run(problem: Problem, options: Options, ranks: Communicator, kept: Kept | None = None) -> Result:
    _require_agreement(ranks, problem, options)
    method, log = options.method, History(options.history)
    with contextlib.closing(options.pool), single_threaded_blas(), Interrupts() as interrupts:
        clock = _Clock(ranks, options.time_limit, interrupts)
        start = options.x0, options.tol, ranks, options.pool, options.warm_start
        context = SolveContext(problem, *start, clock.wants_to_stop)
        context.kept = kept
        state = method._start(context)
        saver = Checkpoints(options.checkpoint, options.checkpoint_every, context, method)
        clock.earlier = saver.resume(state, log)
        is_shown = options.progress if ranks.rank == 0 else False
        with contextlib.closing(ProgressBar(is_shown, method.name, options.max_iter, options.tol)) as bar:
            status = _iterate(state, context, clock, log, saver, bar, options)
            if state.status is None:
                saver.save(state, log, clock.elapsed())
            return _result(state, status, context, clock, log, method)


class _Clock:
    """The time limit and Ctrl-C, agreed among the ranks. It stands still while kernels are compiled or loaded."""

    def __init__(self, ranks: Communicator, limit: float, interrupts: Interrupts) -> None:
        self._ranks, self._limit, self._interrupts = ranks, limit, interrupts
        self._started = time_without_compiling()
        self._compile_seconds = compile_seconds()  # at the last agreement
        self._agreed_at = self._started
        self.earlier = 0.0  # spent before the checkpoint that this solve resumed
        self.callback_stopped = False
        self.reason: Status | None = None

    def elapsed(self) -> float:
        return self.earlier + time_without_compiling() - self._started

    def remaining(self) -> float:
        return self._limit - (time_without_compiling() - self._started)

    def wants_to_stop(self) -> bool:
        return self._interrupts.pending or self.remaining() <= 0

    def must_stop(self) -> bool:
        interrupted, late, compiled = self._ranks.largest(
            self._interrupts.pending or self.callback_stopped,
            self.remaining() <= 0,
            compile_seconds() > self._compile_seconds,
        )
        if compiled:
            self.discount_other_ranks()
            (late,) = self._ranks.largest(self.remaining() <= 0)
        self._agreed_at = time_without_compiling()
        self.reason = Status.INTERRUPTED if interrupted else Status.TIME_LIMIT if late else None
        return self.reason is not None

    def discount_other_ranks(self) -> None:
        """Take off the wait for a rank that has compiled for longer since the last agreement. All ranks call this."""
        own = compile_seconds() - self._compile_seconds
        (longest,) = self._ranks.largest(own)
        self._started += min(longest - own, time_without_compiling() - self._agreed_at)
        self._compile_seconds = compile_seconds()


def _iterate(
    state: State,
    context: SolveContext,
    clock: _Clock,
    log: History,
    saver: Checkpoints,
    bar: ProgressBar,
    options: Options,
) -> Status:
    max_iter, callback, callback_every = options.max_iter, options.callback, options.callback_every
    affordable = 1.0
    while state.status is None:
        single_threaded_blas.refresh()  # a user's function may have imported another BLAS
        if (stopped := clock.must_stop()) and (clock.reason == Status.INTERRUPTED or state.iteration < max_iter):
            break
        if stopped or state.iteration >= max_iter:
            return Status.MAX_ITER
        before = state.iteration
        chunk = min(1 if state.has_rounds else affordable, max_iter - before, log.next_due(state) - before)
        if callback is not None:
            chunk = min(chunk, callback_every - before % callback_every)
        chunk = int(-context.comm.largest(-chunk)[0])

        began = time_without_compiling()
        state.advance(chunk)
        seconds_each = max(time_without_compiling() - began, _CLOCK_RESOLUTION) / chunk
        affordable = max(1.0, min(min(_CHUNK_SECONDS, clock.remaining()) / seconds_each, _CHUNK_GROWTH * affordable))

        if state.iteration > before:
            if state.status is None and log.is_due(state):
                log.add(state, clock.elapsed(), *(state.estimate() or context.measure(state.x)))
            if callback is not None and state.iteration % callback_every == 0:
                x = state.x[: context.problem.dim].copy()
                answer = callback(Iterate(state.iteration, x, state.step, clock.elapsed()))
                clock.callback_stopped = isinstance(answer, bool | np.bool_) and bool(answer)
            saver.save_if_due(state, log, clock.elapsed())
        bar.show(state)
    status = state.status or clock.reason
    assert status is not None
    return status


def _result(state: State, status: Status, context: SolveContext, clock: _Clock, log: History, method: Method) -> Result:
    state.finish()
    status = state.status or status
    variables, problem = state.x.copy(), context.problem
    context.comm.adopt_first(x := variables[: problem.dim])
    objective, violation = context.measure(variables)
    duals = state.duals()
    clock.discount_other_ranks()
    if status == Status.OPTIMAL and not (math.isfinite(objective) and math.isfinite(violation)):
        status = Status.NUMERICAL_ERROR
    log.add(state, seconds := clock.elapsed(), objective, violation)
    return Result(
        x=x,
        status=status,
        objective=objective,
        violation=violation,
        optimality=state.optimality,
        iterations=state.iteration,
        time=seconds,
        duals=duals,
        history=log.table(),
        certificate=state.certificate,
        method=method.name,
        _warm=state.warm_hints(),
        message=message(status, *state.diagnosis()) if status != Status.OPTIMAL else "",
        subsolver=state.subsolver,
        private=_own_variables(problem, variables),
        prices=_prices(context, state.certificate if duals is None else duals),
        _nearby_error=state.nearby_error,
    )


def _own_variables(problem: Problem, variables: Floats) -> OwnVariables:
    if problem._assembly.private is None:
        return OwnVariables(len(problem))
    return OwnVariables(len(problem), variables[problem.dim :], problem._assembly.own_starts - problem.dim)


def _prices(context: SolveContext, multipliers: Any) -> Floats:
    prices = np.zeros(context.problem.dim)
    if len(context.totals):
        prices[context.totals] = multipliers._prices if isinstance(multipliers, Duals) else math.nan
        context.comm.adopt_first(prices)
    return prices


def _require_agreement(ranks: Communicator, problem: Problem, options: Options) -> None:
    """Ranks that differ in these would take different paths, and wait for each other for ever."""
    if not ranks.total(len(problem))[0]:
        raise BadValue("the problem has no agents")
    if ranks.size == 1:
        return
    own = {
        "dim": problem.dim,
        "maximize": problem.maximize,
        "the method": options.method.name,
        "the method's options": options.method._shared_options(),
        "x0": hashlib.sha256(options.x0[: problem.dim].tobytes()).hexdigest(),
        "tol": options.tol,
        "max_iter": options.max_iter,
        "history": repr(options.history),
        "the use of checkpoint": options.checkpoint is None,
        "the use of warm_start": options.warm_start is None,
    }
    everyone = ranks.gather(own)
    for name in own:
        for rank, theirs in enumerate(everyone):
            if theirs[name] != everyone[0][name]:
                raise BadValue(f"{name} must be the same on every rank, but differs between ranks 0 and {rank}")
