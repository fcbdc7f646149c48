"""The state of a solve by one of the paper's methods: the arrays behind a RUN record."""

from typing import Any

import numpy as np

from ... import checks
from ...agents import Agent
from ...checks import Floats, InputError
from ...kernels import layout
from ...kernels.paper.incremental import advance_incremental
from ...kernels.paper.parallel import advance_parallel
from ...kernels.pieces import entries
from ...kernels.runtime.memory import CACHE_LINE, Memory, address, aligned_zeros
from ...packing.assembly import Assembly
from ...packing.records import Packing, Workspace
from ...result import Duals, Status
from ..base import SolveContext, State
from ..multiplier.stalled_point import check_stalled_point
from .plan import Plan

_BOTH = layout.SWEEP | layout.CLOSE
# Values that a thread must touch in an iteration to repay two barriers and the sharing of z.
_LEAST_THREAD_WORK = 16_000
# Starting on an agent takes about as long as touching this many values.
_AGENT_OVERHEAD = 40.0


class PaperState(State):
    def __init__(self, context: SolveContext, plan: Plan, relaxed: bool, threads: int) -> None:
        self._context, self._comm, self._memory = context, context.comm, Memory()
        self._packing = packing = plan.problem._packing
        self._duals: Duals | None = None
        self._failure = ""
        self._run = np.zeros(1, layout.RUN)
        dim = plan.problem.dim
        checks.require_memory(
            packing.direction_size, "keeping a direction for each agent", "Give the agents supports, or use more ranks."
        )
        packing.prepare_to_iterate()
        bounds = [
            self._link_bounds(which, sets) for which, sets in (("y", plan.bounds_y), ("w", plan.bounds_w)) if sets
        ]
        self._workspace = Workspace(packing, threads, bounds)
        self._arrays: dict[str, Floats] = {}
        self.x = self._add_state("x", context.x0)
        # One rank closes an iteration, and sends the others the point with the outcome and the step's length behind it.
        self._message = aligned_zeros(len(self.x) + 2)
        self._point = self._arrays["point"] = self._message[:-2]
        self._point[:] = context.x0
        self._set(point=address(self._point))
        self._outcome, self._iteration, self._step = (self._run[name] for name in ("outcome", "iteration", "step"))
        directions = self._arrays["directions"] = aligned_zeros(packing.direction_size)
        entries.gradients(
            address(packing.agents), len(packing.agents), plan.previous, directions, self._workspace.address
        )
        self._workspace.raise_fault()
        directions *= -1.0
        self._set(
            dim=dim,
            agents=address(packing.agents),
            count=len(packing.agents),
            directions=address(directions),
            anchors=self._memory.hold(_aligned(plan.anchors if len(plan.anchors) else context.x0)),
            anchor_stride=dim if len(plan.anchors) > 1 else 0,
            anchor_is_origin=not plan.anchors.any(),
            schedule=self._memory.hold([[law.scale, law.shift, law.exponent] for law in plan.laws]),
            relaxed=relaxed,
            threads=threads,
            works=self._workspace.address,
            tol=context.tol,
            step_floor=plan.step_floor,
            norm_weight=plan.norm_weight,
            step=np.nan,
        )
        self._address = address(self._run)

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            self._run[name] = value

    def _add_state(self, name: str, start: Floats) -> Floats:
        """An array that changes from one iteration to the next, and so belongs in a checkpoint."""
        array = self._arrays[name] = _aligned(start)
        self._set(**{name: address(array)})
        return array

    def _link_bounds(self, which: str, sets: list[Any]) -> Packing:
        try:
            holders = [Agent(constraint=bound) for bound in sets]
            bounds = Packing(Assembly(holders, self._packing.assembly.dim, names_agents=len(sets) > 1))
            bounds.prepare_to_iterate()
        except InputError as error:
            raise error.within(f"bound_{which}") from None
        self._memory.keep(bounds)
        stride = 3 * layout.PIECE_BYTES if len(sets) > 1 else 0
        self._set(**{f"bounds_{which}": bounds.slot_address(2), f"bound_{which}_stride": stride})
        return bounds

    def advance(self, iterations: int) -> None:
        if self._comm.size == 1:
            self._iterate(iterations, _BOTH)
        else:
            self._advance_across_ranks(iterations)
        self._workspace.raise_fault()
        run = self._run[0]
        self.iteration, self.step = int(run["iteration"]), float(run["step"])
        self.passes = self.iteration
        if run["outcome"] == layout.NOT_FINITE:
            self.status = Status.NUMERICAL_ERROR
        elif run["outcome"] == layout.SMALL_STEP:
            self.status = Status.STALLED

    def _advance_across_ranks(self, iterations: int) -> None:
        for _ in range(iterations):
            self._iterate_across_ranks()
            if self._outcome[0] != layout.RUNNING:
                break

    def _write_outcome(self) -> None:
        self._message[-2], self._message[-1] = self._outcome[0], self._step[0]

    def _read_outcome(self) -> bool:
        """On the ranks that did not close the iteration. Returns whether it counts."""
        self._outcome[0] = outcome = int(self._message[-2])
        self._step[0] = self._message[-1]
        self._iteration[0] += (is_finite := outcome != layout.NOT_FINITE)
        return is_finite

    def _iterate(self, iterations: int, phases: int) -> None:
        raise NotImplementedError

    def _iterate_across_ranks(self) -> None:
        raise NotImplementedError

    def finish(self) -> None:
        """A small step proves nothing. The point is optimal only if it passes the multiplier method's test."""
        if self.status == Status.STALLED:
            findings = check_stalled_point(self._context, self.x, self.iteration)
            self.status, self.optimality, self._duals, self.certificate, self._failure = findings

    def diagnosis(self) -> tuple[str, str]:
        failure, advice = super().diagnosis()
        return self._failure or failure, advice

    def duals(self) -> Duals | None:
        return self._duals

    def snapshot(self) -> dict[str, Any]:
        return {**self._arrays, "step": np.array(self.step)}

    def restore(self, arrays: dict[str, Any]) -> None:
        for name, array in self._arrays.items():
            array[...] = arrays[name]
        self._set(iteration=self.iteration, step=arrays["step"])
        self.step = float(arrays["step"])


def _aligned(values: Floats) -> Floats:
    array = aligned_zeros(values.size).reshape(values.shape)
    array[...] = values
    return array


class IncrementalState(PaperState):
    def __init__(self, context: SolveContext, plan: Plan, relaxed: bool) -> None:
        problem = plan.problem
        has_inertia = plan.laws[1].scale != 0.0
        if has_inertia:
            checks.require_memory(
                len(problem) * problem.dim + problem._packing.direction_size,
                f"the incremental method with inertia keeps a point for each of {len(problem):,} agents, which",
                'Pass Incremental(schedule=Schedule(theta=0)), or use the method "parallel" or "multiplier".',
            )
        super().__init__(context, plan, relaxed, threads=1)
        if has_inertia:
            self._add_state("received", np.broadcast_to(plan.previous, (len(problem), problem.dim)))
        elif len(plan.anchors) == 1 and not (plan.bounds_y or plan.bounds_w) and self._has_small_supports():
            stamps = self._memory.hold(np.zeros(problem.dim, dtype=np.int64), np.int64)
            self._set(lazy=True, stamps=stamps, decay=self._memory.hold(np.zeros(len(problem) + 1)))

    def _has_small_supports(self) -> bool:
        assembly = self._packing.assembly
        return bool(2 * assembly.sizes.sum() < assembly.count * assembly.dim)

    def _iterate(self, iterations: int, phases: int) -> None:
        advance_incremental(self._address, 0, iterations, phases)

    def _iterate_across_ranks(self) -> None:
        is_last = self._comm.rank == self._comm.size - 1
        self._comm.receive(self._message)
        self._iterate(1, _BOTH if is_last else layout.SWEEP)
        if is_last:
            self._write_outcome()
        self._comm.pass_on(self._message)
        if not is_last and self._read_outcome():
            self.x[:] = self._point


class ParallelState(PaperState):
    def __init__(self, context: SolveContext, plan: Plan, relaxed: bool) -> None:
        problem, comm = plan.problem, context.comm
        work = np.concatenate([[0.0], np.cumsum(_work_of_agents(problem._packing, plan))])
        self._threads = context.pool.worth(work[-1], _LEAST_THREAD_WORK + 2 * problem.dim, len(problem))
        super().__init__(context, plan, relaxed, self._threads)
        # If loading were interrupted in one thread, the others would wait at the barrier for ever.
        advance_parallel.load()
        middles = 0.5 * (work[1:] + work[:-1])
        shares = np.searchsorted(middles, np.linspace(0.0, work[-1], self._threads + 1))
        (agents,) = comm.total(len(problem))
        anchors = comm.sum(plan.anchors.sum(axis=0) * (len(problem) if len(plan.anchors) == 1 else 1))
        self._previous = self._add_state("previous", plan.previous)
        self._point += plan.laws[1](1) * (self.x - self._previous)
        self._thread_count = self._run["threads"]
        self._totals = self._workspace.vectors("total", problem.dim)
        self._set(
            all_agents=agents,
            mean_anchor=self._memory.hold(_aligned(anchors / agents)),
            shares=self._memory.hold(shares, np.int64),
            barrier=self._memory.hold(aligned_zeros(CACHE_LINE)),  # a counter, alone on its cache line
        )
        if comm.largest(bool(plan.bounds_w))[0] and not plan.bounds_w:
            if len(problem):
                raise checks.BadValue("bound_w must be given on every rank or on none")
            self._set(bounds_w=1)  # read as a flag alone, since this rank has no agents

    def advance(self, iterations: int) -> None:
        super().advance(iterations)
        if self.status == Status.NUMERICAL_ERROR:
            self.x[:] = self._previous

    def _iterate(self, iterations: int, phases: int) -> None:
        self._context.pool.run(
            lambda thread: advance_parallel(self._address, thread, iterations, phases), self._threads
        )

    def _iterate_across_ranks(self) -> None:
        self._iterate(1, layout.SWEEP)
        if self._threads > 1:
            self._totals[0] = self._totals.sum(axis=0)
        self._comm.collect_in_step(self._totals[0])
        if self._comm.rank == 0:
            self._thread_count[0] = 1  # the threads' totals are already summed
            advance_parallel(self._address, 0, 1, layout.CLOSE)
            self._thread_count[0] = self._threads
            self._write_outcome()
        self._comm.spread_in_step(self._message)
        if self._comm.rank:
            self._read_outcome()

    def _advance_across_ranks(self, iterations: int) -> None:
        """The agents read the point alone, so the iterates are sent only at the end."""
        super()._advance_across_ranks(iterations)
        self._comm.spread_in_step(self.x)
        self._comm.spread_in_step(self._previous)


def _work_of_agents(packing: Packing, plan: Plan) -> Floats:
    """Roughly how many values each agent touches in an iteration."""
    assembly = packing.assembly
    sizes = np.full(assembly.count, assembly.dim) if plan.bounds_y or plan.bounds_w else assembly.sizes
    passes = np.where(packing.agents["fused"], 1, 2)
    work = _AGENT_OVERHEAD + sizes * np.maximum(assembly.constraint_counts, 1.0) * passes
    for batch in assembly.batches:
        if batch.pieces and not batch.vectors and not batch.numbers:
            np.add.at(work, batch.agents, [piece._work() for piece in batch.pieces])
    return work.astype(float, copy=False)
