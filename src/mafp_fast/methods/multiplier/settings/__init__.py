"""The tuning constants of the outer loop, the model and the termination check. A subsolver's are in its folder."""

from dataclasses import dataclass

from .model import ModelSettings
from .outer_loop import OuterLoopSettings
from .termination import TerminationSettings


@dataclass(frozen=True)
class Settings(OuterLoopSettings, TerminationSettings, ModelSettings):
    """Each field is declared in the module of the part that it tunes."""


SETTINGS = Settings()
