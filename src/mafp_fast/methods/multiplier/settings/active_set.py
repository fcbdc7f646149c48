"""The constants of the dense active-set subsolver."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ActiveSetSettings:
    # It is tried up to these values of variables^2 x (variables + rows): with a dense Hessian, and without one.
    # Beyond them, interior-point steps are as fast.
    dense_active_set_work: float = 4e6
    sparse_active_set_work: float = 5e5
    # A `Solver` keeps its factors, so with a dense Hessian it may pay this much once.
    kept_active_set_work: float = 1.5e8
    # Its first factorisation hears no time limit or Ctrl-C, so even when forced it takes nothing larger.
    most_active_set_work: float = 2e9
    # The proximal regularisation, over the base penalty. Less lets rounding pick the constraints of a linear program.
    active_set_regularisation: float = 1e-8
    # Changes to the active set, for each variable; and moves of the centre. More mean cycling or unboundedness.
    active_set_steps: int = 20
    active_set_centres: int = 30
    # A normal counts as a combination of the active ones if less than this share of it remains.
    active_set_dependence: float = 1e-11
