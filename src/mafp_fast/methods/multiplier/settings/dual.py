"""The constants of dual and primal-dual rounds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DualSettings:
    # --- Dual rounds

    # With fewer variables and no utility, a dense primal Newton step is cheaper.
    dual_least_quadratic_dim: int = 300
    # The proximal step, over the inverse curvature. A utility's curvature changes fast, so it starts with short ones.
    dual_first_step: float = 100.0
    dual_first_utility_step: float = 1.0
    dual_warm_step: float = 1e5
    dual_step_limit: float = 1e10
    # (Newton steps, growth of the proximal step): the easier the round was, the more it grows.
    dual_step_growth: tuple[tuple[int, float], ...] = ((4, 10.0), (12, 3.0))
    dual_newton_steps: int = 30
    # A round cuts its gradient to this over the root of the proximal step, and no further than the second figure.
    dual_inner_accuracy: float = 0.3
    dual_best_inner_accuracy: float = 1e-3
    # Near the end it aims at this share of tol. The margin is for the largest residual, which falls less evenly.
    dual_last_round_share: float = 0.2
    # The active set changes with each step, so its system is solved roughly.
    dual_forcing_term: float = 0.15
    # A step that falls within this factor of its promise shows a settled active set. The next system is then solved
    # far enough to end the round, with this margin.
    dual_good_model: float = 1.5
    dual_forcing_margin: float = 0.7
    dual_iterations: int = 300
    # A projected direction that does not descend is shortened by this factor, up to this many times.
    dual_backtracking: float = 0.25
    dual_backtracks: int = 30
    # Primal rounds, which can factorise, take over after this many unsolved systems or rounds without progress.
    dual_failures: int = 3
    dual_patience: int = 15
    # They start afresh once a constraint is missed by this many times the start's size or a typical length.
    dual_runaway: float = 1e3
    # A prox is recovered only beside rows and bounds on up to this share of the variables. More tend to be degenerate.
    dual_prox_row_share: float = 0.25
    # Variables whose recovery repays waking a thread.
    recovery_thread_variables: int = 50_000
    # Its curvature does not change, so the first step can be long.
    dual_first_prox_step: float = 1e4

    # --- Primal-dual rounds

    # Below this many variables a factorisation is cheap.
    primal_dual_least_dim: int = 2000
    # Difference stencils have no more entries in a row than this.
    short_row: int = 5
    # This many power iterations come within a few percent of the largest eigenvalue, from below.
    power_iterations: int = 30
    power_margin: float = 1.1
    # A termination check costs about ten steps.
    primal_dual_steps: int = 100
    # Primal rounds take over after this many rounds without progress.
    primal_dual_patience: int = 8
