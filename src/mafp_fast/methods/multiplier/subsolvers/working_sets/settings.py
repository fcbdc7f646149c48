"""The constants of working sets."""

from dataclasses import dataclass


@dataclass(frozen=True)
class WorkingSetSettings:
    # --- When they are used

    # With fewer entries and variables any subsolver is fast, and these kernels would lengthen the first compilation.
    least_entries: int = 1000
    # Coordinate descent copes with a few penalised constraints. Many make it slow.
    constraints: int = 500
    # Fewer are allowed in up to so many variables, where Newton steps in all of them are cheap.
    narrow_constraints: tuple[int, int] = (10, 300)
    # The passes of a solve.
    passes: float = 30.0
    # It may cost this many interior-point solves; and fewer with hinges, on which coordinate descent can crawl.
    patience: float = 10.0
    hinge_patience: float = 2.0

    # --- Working sets

    # The set can triple each time, so this many reach any size.
    working_sets_per_round: int = 20
    # The first set has this share of the columns, within these limits. Later ones add this many times the support.
    first_working_share: float = 0.15
    first_working_set: tuple[int, int] = (20, 100)
    working_set_growth: float = 2.0
    # A column within this share of its threshold is likely to be needed, so it enters or stays.
    near_threshold: float = 0.1
    # Dropping columns is worth its copies once this share is idle.
    idle_columns: float = 0.3
    # A set is solved until its residual is this share of that outside it.
    working_set_accuracy: float = 0.03
    # It is solved fully if it has less than this share of the entries, or gained less than this share of columns.
    # That costs less than another pass over the data.
    cheap_working_set: float = 0.02
    few_violators: float = 0.02
    # Until the first check measures them, the gradient's terms are taken to fall to this share of their first size.
    size_at_answer: float = 0.1
    # The share of the tolerance that a round aims at, and the factor on it after a check that still failed.
    aim_fall: float = 0.03
    # All columns are used if their Gram matrix takes at most this long an entry, plus the second figure.
    whole_gram_entry_seconds: float = 4e-9
    whole_gram_seconds: float = 3e-4
    # One that never changes may take this many times as long.
    constant_gram_gain: float = 2.0

    # --- Multipliers on a working set

    # An equation has no kink to overshoot, so it starts stiffer than an inequality. Hinges have very many kinks.
    first_stiffness: float = 100.0
    first_equality_stiffness: float = 3000.0
    first_cost_stiffness: float = 1.0
    # It grows by this factor when an update cuts the residual by less than `restricted_fall`.
    stiffness_growth: float = 5.0
    restricted_fall: float = 0.04
    # An update that leaves more than this share of a violation shows that the working set cannot meet the constraints.
    standing_violation: float = 0.99
    # New columns move x far, which stiff penalties make slow. So it then falls by this factor.
    stiffness_reset: float = 25.0
    # Beyond this, rounding hides the losses' curvature.
    stiffness_limit: float = 1e10
    # Updates between two searches for columns, and the share of an update's length to which its problem is solved.
    restricted_accuracy: float = 0.1
    # The proximal term beside hinges, over a typical curvature. Its size matters little between 1e-3 and 1e-1.
    hinge_regularisation: float = 1e-2


WORKING_SETS = WorkingSetSettings()
