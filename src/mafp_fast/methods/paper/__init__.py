"""The paper's two methods and four baselines: Halpern iterations with inertia and conjugate directions."""

# Pickles from the first release name these classes in this module.
from .options import CGIncremental, CGParallel, Incremental, Parallel, ProxHalpern, ProxMann

__all__ = ["CGIncremental", "CGParallel", "Incremental", "Parallel", "ProxHalpern", "ProxMann"]
