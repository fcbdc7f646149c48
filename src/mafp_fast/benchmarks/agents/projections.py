"""A device's set, as its owner would write it in numpy."""

import numpy as np

from ...checks import Floats


class BoxWithTotal:
    """The projection on lower <= v <= upper with sum(v) = total. It counts its calls."""

    def __init__(self, lower: Floats, upper: Floats, total: float) -> None:
        self.lower, self.upper, self.total, self.calls = lower, upper, total, 0

    def __call__(self, v: Floats) -> Floats:
        """The answer is clip(v + shift), whose sum is piecewise linear in the shift."""
        self.calls += 1
        kinks = np.concatenate([self.lower - v, self.upper - v])
        order = np.argsort(kinks, kind="stable")
        kinks, slopes = kinks[order], np.cumsum(np.where(order < len(v), 1.0, -1.0))
        sums = self.lower.sum() + np.concatenate([[0.0], np.cumsum(slopes[:-1] * np.diff(kinks))])
        return np.clip(v + np.interp(self.total, sums, kinks), self.lower, self.upper)
