"""The sentence in `Result.message`."""

from ..result import Status

_PROOFS = {
    Status.INFEASIBLE: "No point meets all the constraints; those with a nonzero multiplier in `certificate` conflict.",
    Status.UNBOUNDED: "The objective falls without limit along `certificate`; bound the variables that it moves.",
}
# Why the solve ended, and what to try if that does not depend on the method.
_ENDINGS = {
    Status.STALLED: ("The solve stopped making progress", ""),
    Status.MAX_ITER: ("The iteration limit came first", "raise max_iter, or go on with warm_start"),
    Status.TIME_LIMIT: ("The time limit came first", "raise time_limit, or go on with warm_start"),
    Status.INTERRUPTED: ("The solve was interrupted", "go on with warm_start"),
    Status.NUMERICAL_ERROR: (
        "A value overflowed or was NaN",
        "rescale the data, shorten any step that you set, and try check_piece on your own pieces",
    ),
}


def message(status: Status, failure: str, advice: str) -> str:
    """For any status but `optimal`. `failure` and `advice` are the method's diagnosis."""
    if status in _PROOFS:
        return _PROOFS[status]
    ending, remedy = _ENDINGS[status]
    return f"{ending}: {failure}; {remedy or advice}."
