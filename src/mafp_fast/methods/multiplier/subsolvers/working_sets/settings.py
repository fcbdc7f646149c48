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
    # The passes over the data in a solve.
    passes: float = 30.0
    # It may cost this many interior-point solves; and fewer with hinges, on which coordinate descent can crawl.
    patience: float = 10.0
    hinge_patience: float = 2.0

    # --- Working sets

    # Each search adds up to `growth` times as many columns as are in use, or up to `least_added` if that is more.
    growth: int = 2
    least_added: int = 100
    # The set can triple each time, so this many reach any size.
    sets_per_round: int = 20
    # A set is solved until its residual is this share of that outside it.
    set_accuracy: float = 0.03
    # After a round that reached its aim and still failed the check, the aim falls by this factor.
    aim_fall: float = 0.03
    # All columns are used at once if their Gram matrix takes at most this long an entry, plus the second figure.
    whole_gram_entry_seconds: float = 8e-9
    whole_gram_seconds: float = 3e-4

    # --- Users' smooth costs

    # In fewer variables a Hessian by differences costs few calls, and Newton rounds take them.
    least_called: int = 8
    # So they do beyond this many if no variable can rest, as the BFGS matrix then costs more than the calls it saves.
    largest_smooth_called: int = 1000
    # The BFGS matrix keeps as many steps as have this many entries, within this range. More save calls and cost time.
    bfgs_entries: int = 30_000
    bfgs_pairs: tuple[int, int] = (8, 60)
    # Newton rounds take over after this many steps for each variable.
    quasi_newton_patience: int = 20

    # --- Multipliers on a working set

    # The first stiffness of a constraint, and that of a hinge, where a step crosses very many kinks.
    stiffness: float = 100.0
    hinge_stiffness: float = 1.0
    # It grows by this factor when an update leaves more than `wanted_fall` of the residual.
    stiffness_growth: float = 5.0
    wanted_fall: float = 0.04
    # Beyond this, rounding hides the losses' curvature.
    stiffness_limit: float = 1e10
    # An update that leaves more than this share of a violation shows that the working set cannot meet the constraints.
    standing_violation: float = 0.99
    # Before an update, x is found to within this share of that update's length.
    update_accuracy: float = 0.1


WORKING_SETS = WorkingSetSettings()
