"""Modelled seconds, by which ways to solve are compared. Costs are counted and not timed, so that a solve repeats.

The figures were measured on one core. Only their ratios matter.
"""

# A flop of a sparse factorisation.
FLOP_SECONDS = 4e-11
# A pass: Python's share, and that of each entry of a matrix and each variable.
_CALL_SECONDS, _ENTRY_SECONDS, _VARIABLE_SECONDS = 3e-5, 7e-10, 5e-9


def pass_seconds(entries: float, dim: float) -> float:
    """Of a product with a matrix and its transpose, as in one iteration of conjugate gradients."""
    return _CALL_SECONDS + _ENTRY_SECONDS * entries + _VARIABLE_SECONDS * dim
