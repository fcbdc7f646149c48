"""Constraints given as plain Python functions."""

from mafp_fast.benchmarks.operators import suite as operators

from .settings import QUICK, Compiled

_SIZES = [10] if QUICK else [10, 100, 1_000, 10_000]


class OperatorFamily(Compiled):
    param_names = ("variables",)
    params = (_SIZES,)
    timeout = 3600

    def setup_cache(self):
        super().setup_cache()
        return {
            size: [(o.is_solved, o.calls, o.seconds) for o in operators.family_outcomes(size, QUICK)] for size in _SIZES
        }

    def track_share_unsolved(self, outcomes, size):
        return sum(not is_solved for is_solved, _, _ in outcomes[size]) / len(outcomes[size])

    def track_most_calls(self, outcomes, size):
        return max(calls for _, calls, _ in outcomes[size])

    def track_most_seconds(self, outcomes, size):
        return max(seconds for _, _, seconds in outcomes[size])

    track_share_unsolved.unit = "share"
    track_most_calls.unit = "calls"
    track_most_seconds.unit = "seconds"
