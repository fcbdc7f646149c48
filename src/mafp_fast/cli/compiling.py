"""`mafp-fast compile`: fill the cache with every kernel."""

import importlib
import pkgutil

from .. import kernels
from ..kernels.runtime import cache
from ..kernels.runtime.compiler import Unit
from ..pieces.catalogue import built_in_pieces


def run() -> None:
    units = fill_cache()
    print(f"{len(units)} kernels are cached; {sum(unit.was_compiled for unit in units)} of them were compiled now")


def fill_cache() -> list[Unit]:
    """Raises OSError if a kernel cannot be stored."""
    cache.writable_folder()  # refuses before the wait
    built_in_pieces()
    for module in pkgutil.walk_packages(kernels.__path__, f"{kernels.__name__}."):
        # The runtime declares no kernel, and its package of numba's internals may fail to import.
        if not module.name.startswith(f"{kernels.__name__}.runtime."):
            importlib.import_module(module.name)
    units = list(Unit.declared)
    for unit in units:
        unit.load()
        if unit.cache_error is not None:
            raise unit.cache_error
    return units
