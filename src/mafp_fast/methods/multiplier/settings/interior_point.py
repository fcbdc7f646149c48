"""The constants of interior-point rounds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class InteriorPointSettings:
    pass
