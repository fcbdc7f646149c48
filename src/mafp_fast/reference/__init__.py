"""The paper's methods in plain numpy, sharing no kernel: the yardstick for the compiled ones' iterates and speed."""

from ._solve import solve

__all__ = ["solve"]
