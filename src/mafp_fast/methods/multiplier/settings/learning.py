"""The constants of working sets, proximal Newton steps and coordinate descent."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LearningSettings:
    pass
