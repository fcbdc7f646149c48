"""The constants of lowering and equilibration."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ModelSettings:
    # --- Equilibration

    # Ruiz's iteration halves the logarithm of the imbalance each time.
    equilibration_rounds: int = 4
    # With no objective there is no gradient scale. This one makes the floors of the test 1.
    gradient_scale_without_costs: float = 1e3
    # A prox with this step moves a point by the step times a subgradient, and stays clear of rounding.
    subgradient_step: float = 1e-6

    # --- The sides of second-order cones

    # A side below this share of the other, or of 1, would lose more than two digits of the test.
    thin_cone: float = 1e-2
    # A pass takes a limit through one row or cone. Chains in models are short.
    propagation_passes: int = 8
    # A limit of 0 counts as this share of the other side, which holds the other entries to about tol.
    zero_side: float = 1e-6
    # A cone is balanced if its factor is off by more than this. Newton rounds cope with less.
    cone_imbalance: float = 16.0
    # Where the larger side is this many times the other entries, the smaller has lost half its digits.
    lost_side: float = 1e4
    # Each balancing loses the multipliers, and a point that runs away would ask for one after another.
    most_balancings: int = 6
    # A balanced cone's matrix is stored densely if more than this share of it is filled.
    dense_cone_share: float = 0.5

    # --- Lowering

    # With this step a prox is the projection on its cost's domain, to rounding.
    domain_step: float = 1e-30
    # The total variation of a shorter sequence is stated as rows, which factorise well. A longer one keeps its prox.
    long_sequence: int = 1000
    # Smaller blocks are copied into one matrix, to save calls. Larger ones are used where they lie.
    own_block_entries: int = 10_000
    # Stored multipliers list the rows of smaller dense blocks first.
    large_block_entries: int = 50_000
    # The gaps of a `Compromise` become data of the main solve, so they need more digits than it does.
    compromise_tol: float = 1e-10
    compromise_rounds: int = 200
    # If they do not reach that, this share of the main solve's tol will do.
    compromise_least_accuracy: float = 1e-2
    # A shorter gap than this share of the point and the other gaps is 0.
    compromise_noise: float = 1e-7
    # Typical sizes are medians to a power of 2. So a `Solver` keeps them while each number stays within this factor.
    kept_scaling_range: float = 1.5
    # A Newton step lowers an exponential by a factor of e at best. A start at which a row's curvature is this many
    # times its typical one would cost more steps than a start from 0, and is dropped.
    steep_start: float = 1e4
