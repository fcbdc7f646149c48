"""scipy.optimize's constraint objects as pieces."""

from typing import Any

import numpy as np

from ..checks import BadType
from .rows import LinearConstraints
from .sets import Box


def from_scipy(constraint: Any) -> Any:
    """The piece for one of scipy's constraints. Anything else is returned as it is."""
    if not type(constraint).__module__.startswith("scipy.optimize"):
        return constraint
    from scipy.optimize import Bounds, LinearConstraint

    if isinstance(constraint, LinearConstraint):
        return LinearConstraints(constraint.A, constraint.lb, constraint.ub)
    if isinstance(constraint, Bounds):
        # scipy stores a scalar bound as a vector of one.
        return Box(
            *(bound[0] if np.size(bound) == 1 else bound for bound in map(np.ravel, (constraint.lb, constraint.ub)))
        )
    raise BadType(f"of scipy's constraints, LinearConstraint and Bounds are accepted; got {type(constraint).__name__}")
