"""The commands and their options."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import __version__

# Spelt out, because importing the methods loads numba.
METHODS = ("multiplier", "incremental", "parallel", "cg-incremental", "cg-parallel", "prox-halpern", "prox-mann")


def parser() -> argparse.ArgumentParser:
    main = argparse.ArgumentParser(prog="mafp-fast", description="Multi-agent convex optimisation.")
    main.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = main.add_subparsers(dest="command", required=True, metavar="COMMAND", parser_class=_Command)
    for name, summary, add_options in (
        ("solve", "solve the problem in a file", _solve_options),
        ("compile", "compile every kernel into the cache, so that no later run waits", None),
        ("demo", "solve a fleet's charging, and two problems on real data", None),
        ("paper", "rerun the paper's experiments, and write its tables and figures", _paper_options),
        ("bench", "measure speed and accuracy on this machine", _bench_options),
    ):
        commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.", add_options=add_options)
    return main


class _Command(argparse.ArgumentParser):
    """Adds its options only when it is the command chosen, so that no command pays for another's imports."""

    def __init__(self, add_options: Callable[[argparse.ArgumentParser], None] | None, **settings: Any) -> None:
        # An abbreviation in a script would break when an option is added.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings)
        self._add_options = add_options

    def parse_known_args(self, *arguments: Any, **named: Any) -> Any:
        if self._add_options is not None:
            self._add_options(self)
            self._add_options = None
        return super().parse_known_args(*arguments, **named)


def _solve_options(command: argparse.ArgumentParser) -> None:
    command.epilog = "exit codes: 0 optimal, 1 any other status, 2 bad input, 130 interrupted"
    add = command.add_argument
    add("file", type=Path, metavar="FILE", help="a saved problem (.npz), or a .mps or .qps file, gzipped or not")
    add("--method", choices=METHODS, default=METHODS[0], metavar="NAME", help="%(choices)s (default: %(default)s)")
    add("--subsolver", metavar="NAME", help="force the multiplier method's subsolver, such as newton or interior-point")
    add("--tol", type=_tolerance, default=1e-6, help="accuracy of the optimality test (default: 1e-6)")
    add("--max-iter", type=_count(0), metavar="N", help="stop after N iterations")
    add("--time-limit", type=_seconds, metavar="SECONDS", help="stop after this long")
    add("--threads", type=_count(1), metavar="N", help="threads to use (default: as many as pay)")
    add("--checkpoint", type=Path, metavar="FILE", help="keep the state here, and resume from it if it exists")
    add("--checkpoint-every", type=_seconds, metavar="SECONDS", help="time between checkpoints (default: 60)")
    add("--progress", action=argparse.BooleanOptionalAction, help="draw a bar (default: for long solves on a terminal)")
    add("--json", action="store_true", help="print the result as JSON")
    add("--output", type=Path, metavar="FILE", help="save the whole result (.npz)")
    add("--plot", type=Path, metavar="FILE", help="draw the convergence (.png, .svg or .pdf)")
    add("--overwrite", action="store_true", help="let --output and --plot replace files of another kind")


def _paper_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--output", type=Path, default=Path("paper-results"), metavar="DIR", help="(default: %(default)s)")
    add("--quick", action="store_true", help="run a small version")
    add("--overwrite", action="store_true", help="replace earlier results in the folder")


def _bench_options(command: argparse.ArgumentParser) -> None:
    from ..benchmarks import SUITES

    width = max(map(len, SUITES))
    command.epilog = "suites:\n" + "\n".join(f"  {name:<{width}}  {summary}" for name, summary in SUITES.items())
    add = command.add_argument
    add("suites", nargs="*", metavar="SUITE", help="the suites to run, from those below")
    add("--json", action="store_true", help="print the tables as JSON")
    add("--quick", action="store_true", help="run small versions")
    add("--data", type=Path, metavar="DIR", help="the folder of public test problems")
    add("--seed", type=_count(0), default=0, metavar="N", help="draws the problems of agents and cones (default: 0)")


def _number(text: str, holds: Callable[[float], bool], demand: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not holds(value):
        raise argparse.ArgumentTypeError(f"must be {demand}; got {text!r}")
    return value


def _tolerance(text: str) -> float:
    return _number(text, lambda value: 0 <= value < 1, "a number, at least 0 and below 1")


def _seconds(text: str) -> float:
    return _number(text, lambda value: value >= 0, "a number of seconds, 0 or more")


def _count(least: int) -> Callable[[str], int]:
    """1e6 is a whole number too."""
    demand = f"a whole number of at least {least}"
    return lambda text: int(_number(text, lambda value: value.is_integer() and value >= least, demand))
