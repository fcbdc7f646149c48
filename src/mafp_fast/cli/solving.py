"""The `solve` command."""

import itertools
import json
import os
import sys
import warnings
from argparse import Namespace
from typing import Any

import numpy as np

from .. import files, plotting
from ..checks import BadValue
from ..methods.multiplier.method import Multiplier
from ..problem import Problem
from ..result import Result, Status
from ..solving.driver import solve
from . import exits

_SETTINGS = ("tol", "max_iter", "time_limit", "threads", "progress", "checkpoint", "checkpoint_every")


def run(options: Namespace) -> int:
    _check_paths(options)
    if options.subsolver is not None and options.method != Multiplier.name:
        raise BadValue(f"--subsolver is an option of the method {Multiplier.name}, not of {options.method}")
    method = options.method if options.subsolver is None else Multiplier(options.subsolver)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        problem = files.load(options.file)
    for warning in caught:
        print(f"mafp-fast: warning: {warning.message}", file=sys.stderr)
    if not isinstance(problem, Problem):
        raise BadValue(f"{options.file} holds a result, not a problem")
    if options.checkpoint is not None and options.checkpoint.exists():
        print(f"mafp-fast: resuming from {options.checkpoint}", file=sys.stderr)
    settings = {name: value for name in _SETTINGS if (value := getattr(options, name)) is not None}
    result = solve(problem, method, **settings)
    # Neither a closed pipe nor a full disk may cost the other copy of the answer.
    try:
        if options.output is not None:
            files.save(result, options.output, overwrite=options.overwrite)
        if options.plot is not None:
            plotting.plot(result, options.plot, overwrite=options.overwrite)
    finally:
        print(_as_json(result) if options.json else result)
    if result.status == Status.INTERRUPTED:
        return exits.INTERRUPTED
    return exits.SUCCESS if result.status == Status.OPTIMAL else exits.NOT_SOLVED


def _check_paths(options: Namespace) -> None:
    """Refuse now what would otherwise fail, or destroy something, after a long solve."""
    roles = {
        "FILE": options.file,
        "--checkpoint": options.checkpoint,
        "--output": options.output,
        "--plot": options.plot,
    }
    paths = [(role, path) for role, path in roles.items() if path is not None]
    for (role, path), (other_role, other) in itertools.combinations(paths, 2):
        both_exist = path.exists() and other.exists()
        if path.samefile(other) if both_exist else os.path.realpath(path) == os.path.realpath(other):
            raise BadValue(f"{role} and {other_role} are the same file, {path}")
    if options.checkpoint_every is not None and options.checkpoint is None:
        raise BadValue("--checkpoint-every needs --checkpoint")
    if options.output is not None:
        files.require_destination(options.output, "result", options.overwrite)
    if options.plot is not None:
        plotting.require_destination(options.plot, options.overwrite)


def _as_json(result: Result) -> str:
    report = {
        "status": result.status,
        "message": result.message,
        "method": result.method,
        "subsolver": result.subsolver,
        "iterations": int(result.iterations),
        **{name: _strict(getattr(result, name)) for name in ("time", "objective", "violation", "optimality", "x")},
        "duals": None if result.duals is None else [list(map(_strict, agent)) for agent in result.duals],
        "private": list(map(_strict, result.private)) if len(result.private.flat) else None,
        "prices": _strict(result.prices) if len(result.private.flat) else None,
    }
    return json.dumps(report, allow_nan=False)


def _strict(values: Any) -> Any:
    """A number or a list of them, with null for infinity and NaN, which JSON lacks."""
    return np.where(np.isfinite(values), np.asarray(values, dtype=object), np.array(None)).tolist()
