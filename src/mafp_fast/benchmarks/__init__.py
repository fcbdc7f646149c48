"""The benchmark suites. Each measures the package against its targets, side by side with what it is compared to."""

import contextlib
import importlib
import signal
import threading
from collections.abc import Iterator
from pathlib import Path

from .shared.report import Options, as_json_text, as_markdown, collect, machine

__all__ = ["SUITES", "run"]

SUITES = {
    "reference": "the paper's methods against the numpy reference, and against numpy vectorised across agents",
    "startup": "compiling on an empty cache, and a new process against importing numba",
    "peers": "time to a verified 1e-6 against Clarabel, SCS, OSQP and PIQP (a9a needs --data)",
    "structured": "correlation matrices, total variation and matrix completion, against SCS, Clarabel and others",
    "learning": "penalised linear models against liblinear, scikit-learn, skglm and celer (a9a needs --data)",
    "utilities": "bandwidth at other alphas, with load costs, on two threads, and by the paper's methods",
    "repeated": "Solver on frontiers, lasso paths and changing capacities, and very small problems",
    "dispatch": "three real days of economic dispatch, against PIQP, HiGHS and Clarabel (needs --data)",
    "maros-meszaros": "the Maros-Meszaros problems, 30 s each, against PIQP (needs --data)",
    "maros-meszaros-large": "those of them with over 1,000 variables (needs --data)",
    "netlib": "Netlib's linear programs, 10 s each, against HiGHS (needs --data)",
    "netlib-infeasible": "the infeasible ones among them, against HiGHS (needs --data)",
    "frontiers": "OR-Library portfolio frontiers, swept cold and warm (needs --data)",
    "infeasible": "infeasible linear programs from MPS files (needs --data)",
    "scaling": "time and memory at 1x and 10x size, up to a million agents and a million flows",
    "hardware": "memory bandwidth, threads and vector instructions",
    "user-pieces": "your own compiled or plain functions against the built-in pieces",
    "operators": "constraints given as plain Python functions, from 10 to 100,000 variables",
    "mpi": "two ranks against one, on this machine",
    "agents": "agents with variables of their own: the seven suites below (dispatch and scenarios need --data)",
    "agents-peers": "one thread against the fastest of PIQP, HiGHS and Clarabel",
    "agents-cores": "two threads and two ranks against one thread",
    "agents-growth": "time at ten times the agents",
    "agents-memory": "peak memory of one of two ranks against one process",
    "agents-projections": "calls of agents' Python projections, and their gain from two ranks",
    "agents-ranks": "the same answer on 1, 2, 3 and 7 ranks",
    "agents-messages": "the collectives and bytes of one interior-point step",
    "cones": "cone programs through cvxpy, against Clarabel: the three suites below (two need --data)",
    "cones-cblib": "CBLIB's second-order, exponential and power cone programs (needs --data)",
    "cones-sdplib": "SDPLIB's semidefinite programs (needs --data)",
    "cones-models": "fourteen kinds of model, as users write them",
    "cvxpy-models": "agents in cvxpy solved jointly, and solves after a parameter changes, against Clarabel",
}
# Each stands for the suites whose names it begins.
_FAMILIES = ("agents", "cones")

_DATA_FOLDERS = {
    "dispatch": "dispatch",
    "maros-meszaros": "maros_meszaros",
    "maros-meszaros-large": "maros_meszaros",
    "netlib": "netlib",
    "netlib-infeasible": "netlib",
    "frontiers": "orlib",
    "infeasible": "infeasible",
    "cones-cblib": "cblib",
    "cones-sdplib": "sdplib",
}
# A suite is in the module of its own name, or in `suite` within the folder of that name. These are the exceptions.
_MODULES = {
    "dispatch": "published.dispatch",
    "maros-meszaros": "published.programs",
    "maros-meszaros-large": "published.programs",
    "netlib": "published.programs",
    "netlib-infeasible": "published.programs",
    "frontiers": "published.answers",
    "infeasible": "published.answers",
}


def run(
    suites: list[str], *, as_json: bool = False, quick: bool = False, data: Path | None = None, seed: int = 0
) -> None:
    """Run suites, by default the first. Tables or JSON go to standard output, and progress to standard error.

    `quick` shrinks every problem, which checks the harness and measures nothing. `data` is the folder of public sets.
    `seed` draws the sizes and the data of the agents' suites, and of the cone and cvxpy models.
    """
    names = list(dict.fromkeys(part for name in suites for part in _parts_of(name))) or [next(iter(SUITES))]
    options = Options(quick, None if data is None else Path(data), seed)
    _check(names, options.data)
    host, results = machine(), {}
    try:
        for name in names:
            module = importlib.import_module(f"{__name__}.{_module_of(name)}")
            with _ended_by_ctrl_c():
                results[name] = collect(name, getattr(module, f"{name.replace('-', '_')}_suite")(options))
    finally:  # a failure or Ctrl-C does not lose the suites that had finished
        if results:
            print((as_json_text if as_json else as_markdown)(host, quick, results))


def _parts_of(suite: str) -> list[str]:
    return [name for name in SUITES if name.startswith(f"{suite}-")] if suite in _FAMILIES else [suite]


def _module_of(suite: str) -> str:
    family = suite.partition("-")[0]
    name = family if family in _FAMILIES else _MODULES.get(suite, suite.replace("-", "_"))
    return f"{name}.suite" if Path(__file__).with_name(name).is_dir() else name


@contextlib.contextmanager
def _ended_by_ctrl_c() -> Iterator[None]:
    """Under Python's own handler a solve would take Ctrl-C and return early, and that would pass for a fast time."""
    with contextlib.ExitStack() as stack:
        on_main_thread = threading.current_thread() is threading.main_thread()
        if on_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, lambda *caught: signal.default_int_handler(*caught))
            stack.callback(signal.signal, signal.SIGINT, signal.default_int_handler)
        yield


def _check(names: list[str], data: Path | None) -> None:
    """Refuse a mistake now, and not after minutes of measuring."""
    if data is not None and not data.is_dir():
        raise ValueError(f"the data folder {data} does not exist")
    for name in names:
        if name not in SUITES:
            raise ValueError(f"there is no suite {name!r}; choose from {', '.join(SUITES)}")
        if name in _DATA_FOLDERS and (data is None or not (data / _DATA_FOLDERS[name]).is_dir()):
            raise ValueError(f"the suite {name} needs --data, a folder that holds {_DATA_FOLDERS[name]}/")
