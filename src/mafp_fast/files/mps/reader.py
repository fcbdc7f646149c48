"""MPS and QPS files as problems, read by HiGHS."""

import math
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ... import rounding
from ...agents import Agent
from ...checks import BadValue, InputError
from ...extras import require
from ...pieces.quadratics import Linear, Quadratic
from ...pieces.rows import LinearConstraints
from ...pieces.sets import Box
from ...problem import Problem
from .screen import TINY, Screen, screen

_OPTIONS = {"output_flag": False, "small_matrix_value": TINY, "large_matrix_value": math.inf}
_NAMES_SHOWN = 10


def read(path: Path) -> Problem:
    """One agent, whose constraints are the rows and then the bounds, each in the file's order."""
    highspy = require("highspy", "mps")
    try:
        screened = screen(path)
        model = _model(highspy, screened)
        problem = _problem(model, screened, maximize=model.lp_.sense_ == highspy.ObjSense.kMaximize)
    except InputError as error:
        raise BadValue(f"{path}: {error}") from None
    if screened.undeclared:
        warnings.warn(f"{path}: {_undeclared_warning(screened.undeclared)}", stacklevel=3)
    return problem


def _undeclared_warning(names: list[str]) -> str:
    shown = ", ".join(map(repr, names[:_NAMES_SHOWN]))
    if len(names) > _NAMES_SHOWN:
        shown += f" and {len(names) - _NAMES_SHOWN:,} more"
    subject = f"the column {shown} is" if len(names) == 1 else f"the columns {shown} are"
    return f"{subject} in BOUNDS but not in COLUMNS, and added after the other variables; check the spelling"


def _model(highspy: Any, screened: Screen) -> Any:
    highs = highspy.Highs()
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy.mps")
        with copy.open("w", encoding="ascii") as stream:
            screened.write(stream)
        status = highs.readModel(str(copy))
    if status == highspy.HighsStatus.kError:
        raise BadValue("HiGHS could not read it; look for an infinite right-hand side that no point can meet")
    model = highs.getModel()
    if (model.lp_.num_row_, model.lp_.num_col_) != (len(screened.row_names), len(screened.columns)):
        raise BadValue("HiGHS did not read all of its rows and columns")
    return model


def _problem(model: Any, screened: Screen, maximize: bool) -> Problem:
    lp, sign = model.lp_, -1.0 if maximize else 1.0
    A = _matrix(lp.a_matrix_, screened.tiny_entries, (lp.num_row_, lp.num_col_))
    lower, upper = np.array(lp.row_lower_), np.array(lp.row_upper_)
    # A smaller miss is left to the rows, which know the problem's size.
    if (impossible := (np.diff(A.indptr) == 0) & (np.maximum(lower, -upper) > rounding.allowance(0.0, math.inf))).any():
        name = screened.row_names[np.argmax(impossible)]
        raise BadValue(f"the row {name!r} has no entries and its limits exclude 0, so no point can meet it")
    triangle = sign * _matrix(model.hessian_, screened.tiny_quadratic, (lp.num_col_, lp.num_col_))
    c = sign * np.array(lp.col_cost_)
    cost = Quadratic(triangle + sp.tril(triangle, -1).T, c) if triangle.nnz else Linear(c)
    if maximize and cost._fault is not None:
        raise cost._fault.within("a maximised objective must be concave, but with its sign turned")
    agent = Agent(cost, constraint=[LinearConstraints(A, lower, upper), Box(lp.col_lower_, lp.col_upper_)])
    return Problem(agent, lp.num_col_, constant=sign * lp.offset_ + 0.0, maximize=maximize)


def _matrix(columns: Any, tiny: dict[tuple[int, int], float], shape: tuple[int, int]) -> Any:
    """HiGHS's matrix, with the entries that it would have dropped."""
    places = np.array(list(tiny), dtype=np.int64).reshape(-1, 2)
    matrix = sp.csr_array((list(tiny.values()), (places[:, 0], places[:, 1])), shape=shape, dtype=np.float64)
    if values := columns.value_:
        matrix = matrix + sp.csc_array((values, columns.index_, columns.start_), shape=shape).tocsr()
    matrix.eliminate_zeros()
    return matrix
