"""The constants of dual ascent."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DualAscentSettings:
    # The passes of a solve.
    passes: float = 20.0
    # It may cost this many interior-point solves: it seldom crawls, while many hinges treble those steps.
    patience: float = 5.0
    # On tall data, Newton steps in the columns win once a multiplier needs more updates than this to cross its range.
    updates: float = 20.0
    # They win sooner in up to so many columns, where their Gram matrix costs a few passes.
    narrow_updates: tuple[float, int] = (2.0, 300)
    # In dual ascent, the rows are solved to this share of a ball's error. Its multiplier grows by at most this factor
    # beyond what a plain ridge would need.
    ball_accuracy: float = 0.03
    ball_growth: float = 4.0


DUAL_ASCENT = DualAscentSettings()
