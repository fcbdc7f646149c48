"""The constants of primal-dual steps."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PrimalDualSettings:
    # Below this many variables a factorisation is cheap.
    least_dim: int = 2000
    # Difference stencils have no more entries in a row than this.
    short_row: int = 5
    # This many power iterations come within a few percent of the largest eigenvalue, from below.
    power_iterations: int = 30
    power_margin: float = 1.1
    # The passes of a solve with no more differences than variables, as on a signal. A change then has one long way to
    # travel, by one variable a step.
    chain_passes: float = 10_000.0
    # A termination check costs about ten steps.
    steps: int = 100
    # Newton rounds take over after this many rounds without progress.
    idle_rounds: int = 8


PRIMAL_DUAL = PrimalDualSettings()
