"""Digests of the source that a kernel is compiled from. numba's own check misses a callee in another file."""

import functools
import hashlib
import os
import re
import sys
from collections.abc import Iterator
from importlib.util import resolve_name

# Importing `ast` and parsing every kernel file would show in the start-up time.
_FROM_IMPORT = re.compile(r"\n *from +([\w.]+) +import +(\([^)]*\)|.*)")
_PLAIN_IMPORT = re.compile(r"\n *import +([\w.]+)")


@functools.cache
def source_digest(module: str) -> str | None:
    """A digest of a module and of all that it imports from its package; None if a source cannot be read.

    Ask while the module is being imported: a file that is edited later no longer matches the code in memory.
    """
    seen, waiting = {module}, [module]
    try:
        while waiting:
            new = _read(waiting.pop())[1] - seen
            seen |= new
            waiting += new
    except (OSError, ValueError):
        return None
    return hashlib.sha256(b"".join(_read(name)[0] for name in sorted(seen))).hexdigest()[:20]


@functools.cache
def _read(module: str) -> tuple[bytes, frozenset[str]]:
    """The digest of one file, and the modules of the same package that it imports."""
    path = getattr(sys.modules.get(module), "__file__", None) or ""
    if not path.endswith(".py"):
        raise OSError(f"{module} has no source file")
    with open(path, "rb") as file:
        source = file.read()
    package = module if os.path.basename(path) == "__init__.py" else module.rpartition(".")[0]
    prefix = module.partition(".")[0] + "."
    names = _imported_names("\n" + source.decode(), package)
    own = frozenset(name for name in names if name.startswith(prefix) and name in sys.modules)
    return hashlib.sha256(source).digest(), own


def _imported_names(source: str, package: str) -> Iterator[str]:
    yield from _PLAIN_IMPORT.findall(source)
    for origin, names in _FROM_IMPORT.findall(source):
        origin = resolve_name(origin, package)
        yield origin
        yield from (f"{origin}.{name}" for name in re.findall(r"\w+", names))
