"""The constants of Newton steps in the multipliers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DualNewtonSettings:
    # The passes of a solve; and of one in which agents have rows of their own, which the links make ill-conditioned.
    passes: float = 50.0
    block_passes: float = 1000.0
    # It may cost this many interior-point solves.
    patience: float = 2.0
    # With fewer variables and no utility, a dense primal Newton step is cheaper.
    least_quadratic_dim: int = 300
    # The proximal step, over the inverse curvature. A utility's curvature changes fast, so it starts with short ones.
    first_step: float = 100.0
    first_utility_step: float = 1.0
    warm_step: float = 1e5
    step_limit: float = 1e10
    # (Newton steps, growth of the proximal step): the easier the round was, the more it grows.
    step_growth: tuple[tuple[int, float], ...] = ((4, 10.0), (12, 3.0))
    newton_steps: int = 30
    # A round cuts its gradient to this over the root of the proximal step, and no further than the second figure.
    inner_accuracy: float = 0.3
    best_inner_accuracy: float = 1e-3
    # Near the end it aims at this share of tol. The margin is for the largest residual, which falls less evenly.
    last_round_share: float = 0.2
    # The active set changes with each step, so its system is solved roughly.
    forcing_term: float = 0.15
    # A step that falls within this factor of its promise shows a settled active set. The next system is then solved
    # far enough to end the round, with this margin.
    good_model: float = 1.5
    forcing_margin: float = 0.7
    iterations: int = 300
    # A projected direction that does not descend is shortened by this factor, up to this many times.
    backtracking: float = 0.25
    backtracks: int = 30
    # Newton rounds, which can factorise, take over after this many unsolved systems or rounds without progress.
    failures: int = 3
    idle_rounds: int = 15
    # They start afresh once a constraint is missed by this many times the start's size or a typical length.
    runaway: float = 1e3
    # A prox is recovered only beside rows and bounds on up to this share of the variables. More tend to be degenerate.
    prox_row_share: float = 0.25
    # Its curvature does not change, so the first step can be long.
    first_prox_step: float = 1e4


DUAL_NEWTON = DualNewtonSettings()
