"""`mafp-fast compile`: fill the cache with every kernel."""

import importlib
import pkgutil

from .. import kernels, pieces
from ..kernels.runtime import cache
from ..kernels.runtime.compiler import Unit


def run() -> None:
    cache.writable_folder()  # refuses before the wait
    for package in (kernels, pieces):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            # The runtime declares no kernel, and its module of numba's internals may fail to import.
            if not module.name.startswith(f"{kernels.__name__}.runtime."):
                importlib.import_module(module.name)
    units = list(Unit.declared)
    for unit in units:
        unit.load()
        if unit.cache_error is not None:
            raise unit.cache_error
    print(f"{len(units)} kernels are cached; {sum(unit.was_compiled for unit in units)} of them were compiled now")
