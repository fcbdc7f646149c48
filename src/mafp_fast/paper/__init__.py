"""The paper's experiments: its two test problems, and a rerun of its tables and figures."""

from .report import run

__all__ = ["run"]
