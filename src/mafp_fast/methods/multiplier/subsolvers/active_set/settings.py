"""The constants of the dense active-set method."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ActiveSetSettings:
    # Its work is variables^2 x (variables + rows). These are the seconds for a unit of that with a dense Hessian, and
    # without one, where it takes several times as many steps.
    work_seconds: float = 5e-10
    linear_work_seconds: float = 4e-9
    # A `Solver` keeps the factor of a dense Hessian, so this many solves are taken to share its cost.
    kept_solves: float = 40.0
    # Its first factorisation hears no time limit or Ctrl-C, so even when forced it takes nothing larger.
    most_work: float = 2e9
    # The proximal regularisation, over the base penalty. Less lets rounding pick the constraints of a linear program.
    regularisation: float = 1e-8
    # Changes to the active set, for each variable; and moves of the centre. More mean cycling or unboundedness.
    steps: int = 20
    centres: int = 30
    # A normal counts as a combination of the active ones if less than this share of it remains.
    dependence: float = 1e-11


ACTIVE_SET = ActiveSetSettings()
