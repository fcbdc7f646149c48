"""The suite `reference`: the compiled methods against the same iterations in numpy."""

from collections.abc import Iterator

from ... import reference
from ..shared.report import Options, Row, Table
from ..shared.timing import seconds_per_iteration
from ..shared.workloads import SHAPES, Distances, iterations_of, relative_difference
from .vectorized import parallel_in_numpy

_AGREEMENT = 1e-10
_CHECKED_ITERATIONS = 5
_METHOD = (
    "Time per iteration, as a long run less a run of one iteration; best of 9, in turns. The reference has "
    f"one thread, and vectorised numpy its default BLAS threads. The iterates must agree to {_AGREEMENT:g}."
)


def reference_suite(options: Options) -> Iterator[Table]:
    rows = (incremental_row(name, options.quick) for name in SHAPES)
    yield Table("Incremental method, one thread", "speed over the reference", _METHOD, rows)
    rows = (parallel_row(name, options.quick) for name in SHAPES)
    yield Table("Parallel method, default threads", "speed over vectorised numpy", _METHOD, rows)


def incremental_row(shape: str, quick: bool) -> Row:
    problem = SHAPES[shape].data(quick).build()
    ours = iterations_of(problem, "incremental", threads=1)
    plain = iterations_of(problem, "incremental", reference.solve)
    difference = relative_difference(ours(_CHECKED_ITERATIONS).x, plain(_CHECKED_ITERATIONS).x)
    seconds = seconds_per_iteration({"compiled": ours, "reference": plain}, quick)
    speed = seconds["reference"] / seconds["compiled"] if difference <= _AGREEMENT else None
    return Row(shape, speed, _microseconds(seconds) | {"difference": difference}, at_least=SHAPES[shape].target)


def parallel_row(shape: str, quick: bool) -> Row:
    data = SHAPES[shape].data(quick)
    problem = data.build()
    runners = {
        "compiled": iterations_of(problem, "parallel"),
        "one thread": iterations_of(problem, "parallel", threads=1),
        "reference": iterations_of(problem, "parallel", reference.solve),
        "vectorised": parallel_in_numpy(data),
    }
    outcomes = [runner(_CHECKED_ITERATIONS) for runner in runners.values()]
    ours, *others = (getattr(outcome, "x", outcome) for outcome in outcomes)
    difference = max(relative_difference(ours, x) for x in others)
    seconds = seconds_per_iteration(runners, quick)
    details = {"difference": difference, "speed over the reference": seconds["reference"] / seconds["compiled"]}
    speed = seconds["vectorised"] / seconds["compiled"] if difference <= _AGREEMENT else None
    return Row(shape, speed, _microseconds(seconds) | details, at_least=4 if isinstance(data, Distances) else None)


def _microseconds(seconds: dict[str, float]) -> dict[str, float]:
    return {f"{name} us": 1e6 * spent for name, spent in seconds.items()}
