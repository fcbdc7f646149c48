"""Which models ADMM can take, and which it suits. All ranks ask together."""

import numpy as np

from .....linalg.arguments import MatrixArgument
from ...model.model import Model
from ...terms.base import Term
from ...terms.black_box import GradientTerm, ProxTerm, UtilityTerm
from ...terms.smooth import LossTerm
from ...terms.totals import TotalsTerm
from .settings import ADMM

_OBSTACLES = (
    None,
    "it needs matrices, not linear operators",
    f"under MPI, it takes at most {ADMM.largest_border:,} shared variables and totals together",
    "it takes no loss without a Lipschitz constant",
)


def _has_entries(term: Term) -> bool:
    argument = getattr(term, "argument", None)
    rows = argument.rows if isinstance(argument, MatrixArgument) else term.rows
    return rows is None or rows.has_entries


def obstacle(model: Model) -> str | None:
    totals = model.find(TotalsTerm)
    border = model.space.shared + (0 if totals is None else totals.rows.count)
    if model.comm.size > 1 and border > ADMM.largest_border:
        return _OBSTACLES[2]
    is_steep = any(isinstance(term, LossTerm) and np.isinf(term.loss.largest_curvature) for term in model.terms)
    return _OBSTACLES[int(model.comm.largest(3 if is_steep else not all(map(_has_entries, model.terms)))[0])]


def _is_differenced(term: Term) -> bool:
    """Whether Newton rounds would take its derivatives from calls."""
    if isinstance(term, ProxTerm):
        return term.exact_prox is None and not isinstance(term, UtilityTerm)
    return isinstance(term, GradientTerm)


def has_many_called_pieces(model: Model) -> bool:
    """Whether pieces that are known only by their calls read agents' own variables, or many disjoint supports in x."""
    if not (model.has_black_boxes or model.has_gradients):
        return False
    space = model.space
    supports = [term.argument.read_columns() for term in model.terms if _is_differenced(term)]  # type: ignore[attr-defined]
    columns, sizes = np.concatenate([np.zeros(0, np.int64), *supports]), [len(own) for own in supports if len(own)]
    if space.any(columns >= space.shared):
        return True
    # Each support is named by its first column. If they are disjoint or equal, no column gets two names.
    names, extremes = np.repeat([own.min() for own in supports if len(own)], sizes), np.full((2, space.shared), -np.inf)
    np.maximum.at(extremes[0], columns, names)
    np.maximum.at(extremes[1], columns, -names)
    largest, negated_least = model.comm.max(extremes)[:, np.isfinite(extremes[0])]
    return np.array_equal(largest, -negated_least) and len(np.unique(largest)) >= ADMM.least_supports
