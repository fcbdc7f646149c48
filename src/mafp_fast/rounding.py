"""The one rule for rounding in the data.

Two limits that miss each other agree if the miss is at most `SHARE` of their own magnitudes plus the problem's size.
The problem's size counts because a limit that should be 0, such as 0.1 + 0.2 - 0.3, has lost that of its terms.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

# Far more than the rounding of a long sum, and far less than any tolerance.
SHARE = 1e-11
# The problem's size counts up to this, so that large data elsewhere excuse no miss above 1e-7.
LARGEST_SIZE = 1e4
# Data with no size of their own are given this one. A miss of 1e-13 passes, as sums of ordinary numbers leave.
UNKNOWN_SIZE = 1e-2
# A value below this share of the largest, taken as at most the second, is a rounded zero and gives no size.
_ROUNDED_ZERO, _LARGEST_REFERENCE = 1e-13, 1e3
# Larger limits stand for infinity in many files, and give no size either.
INFINITE_SIZE = 1e19
# A curvature is 0 down to this share of the largest. It is less than `SHARE`, as curvatures are squares of sizes.
CURVATURE_SHARE = 1e-12
# Columns of unit length are dependent if a combination of unit length is this short. Unix times a second apart, beside
# an intercept, give 3e-10.
DEPENDENCE = 1e-12


def allowance(own: Any, size: float) -> Any:
    """The most by which limits may miss, given the sum of their magnitudes and the problem's size."""
    return SHARE * (own + min(size, LARGEST_SIZE))


def excess(lower: Any, upper: Any) -> Any:
    """How far `lower` is above `upper`, beyond what their own magnitudes allow; or 0."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.fmax(lower - upper - allowance(np.abs(lower) + np.abs(upper), 0.0), 0.0)


def joined(lower: Any, upper: Any) -> tuple[Any, Any]:
    """Crossed limits meet at the value between them that is nearest 0, so that a rounded zero becomes exact."""
    crossed, meeting = lower > upper, np.minimum(np.maximum(upper, 0.0), lower)
    return np.where(crossed, meeting, lower), np.where(crossed, meeting, upper)


def rounded_zero(largest: float) -> float:
    return _ROUNDED_ZERO * min(largest, _LARGEST_REFERENCE)


def beyond_rounding(excesses: Any, data: Iterable[Any]) -> Any:
    """Which excesses are conflicts. The problem's size is the median of its `data` that are larger than they are."""
    values = np.abs(np.concatenate([np.zeros(0), *map(np.ravel, data)]))
    doubtful = np.max(excesses, where=excesses <= allowance(0.0, LARGEST_SIZE), initial=0.0)
    values = values[(values > 2.0 * doubtful) & (values < INFINITE_SIZE)]
    values = values[values > rounded_zero(values.max(initial=1.0))]
    return excesses > allowance(0.0, float(np.median(values)) if len(values) else UNKNOWN_SIZE)
