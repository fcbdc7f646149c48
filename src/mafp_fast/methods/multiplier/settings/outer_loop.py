"""The constants of the outer loop."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OuterLoopSettings:
    # A round makes progress if it cuts the best residual so far by this factor.
    progress: float = 0.5
    # Certificates cost passes, so they are looked for only after this many rounds without progress.
    rounds_before_certificates: int = 2
    # A cone with no limit on its larger side is balanced after this many rounds without progress.
    rounds_before_balancing: int = 5
    # A violation below this share of tol is not worth a search for a Farkas certificate.
    negligible_violation: float = 1e-3
    # A point that passes is tried as a conflict if it misses a constraint by this share of a small limit in a cone.
    visible_conflict: float = 1e-2
    # Rounds with a standing violation before the costs are dropped: the multipliers alone have not shown a conflict.
    rounds_before_feasibility_search: int = 20
    # Sets that can only be called give no other certificate, so they wait less.
    projection_rounds_before_search: int = 8
    # The regularisation of that search reaches its floor in 20 rounds.
    feasibility_search_rounds: int = 40
    # Degenerate programs can take well over 100 rounds between two gains.
    rounds_before_stall: int = 200
    # Fewer will do if rounding limited them. This many lower the regularisation by more than 1e20.
    rounds_at_rounding: int = 25
    # A solve that has failed looks for a recession direction, if a factorisation takes up to about a tenth of a second.
    last_search_flops: float = 2e9
    # One that has stalled tries the interior point, if that is expected to take less than this.
    last_try_seconds: float = 0.2
    # A warm start that has gone this many rounds without progress is worse than none.
    warm_patience: int = 20
    # So is one whose rounding hides the objective, if it lies more than this many typical lengths away.
    far_start: float = 1e3
    # For a point where one of the paper's methods stalled: rounds to find its multipliers, the least number of passes
    # allowed for that, and the share of tol that they aim at, so that their error leaves room for the point's.
    stalled_point_rounds: int = 20
    stalled_point_passes: int = 1000
    stalled_point_accuracy: float = 0.1
