"""The multiplier method as users choose it."""

import dataclasses

from ...checks import BadType, BadValue
from ..base import Method, SolveContext, State
from .outer_loop import MultiplierState, UnsuitableSubsolver
from .subsolvers.choice import BY_NAME


@dataclasses.dataclass(frozen=True)
class Multiplier(Method):
    """The proximal method of multipliers: the accurate method, and this project's own addition.

    subsolver: the way to solve rounds, such as "newton" or "interior-point"; by default it is chosen for the problem.
    """

    name = "multiplier"
    _default_max_iter = 1000

    # Any subsolver can go on from a checkpoint.
    subsolver: str | None = dataclasses.field(default=None, metadata={"in_fingerprint": False})

    def __post_init__(self) -> None:
        if not isinstance(self.subsolver, str | None):
            raise BadType(f"subsolver must be a name or None; got {type(self.subsolver).__name__}")
        if self.subsolver is not None and self.subsolver not in BY_NAME:
            raise BadValue(f"there is no subsolver {self.subsolver!r}; choose from {', '.join(BY_NAME)}")

    def _start(self, context: SolveContext) -> State:
        return MultiplierState(context, forced=self.subsolver)

    def _shared_options(self) -> str:
        return self.subsolver or ""


class Preferring(Multiplier):
    """If its subsolver cannot take the problem, another is chosen."""

    def _start(self, context: SolveContext) -> State:
        try:
            return super()._start(context)
        except UnsuitableSubsolver:
            return MultiplierState(context)
