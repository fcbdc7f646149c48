"""Every tuning constant of the multiplier method, with its reason.

Penalties and the proximal regularisation are stated for the equilibrated problem, as multiples of a base penalty.
"""

from dataclasses import dataclass

from .active_set import ActiveSetSettings
from .dual import DualSettings
from .interior_point import InteriorPointSettings
from .learning import LearningSettings
from .model import ModelSettings
from .newton_systems import NewtonSystemSettings
from .outer_loop import OuterLoopSettings
from .primal import PrimalSettings
from .termination import TerminationSettings


@dataclass(frozen=True)
class Settings(
    OuterLoopSettings,
    TerminationSettings,
    ModelSettings,
    PrimalSettings,
    NewtonSystemSettings,
    DualSettings,
    InteriorPointSettings,
    LearningSettings,
    ActiveSetSettings,
):
    """Each field is declared in the module of the part that it tunes."""


SETTINGS = Settings()
