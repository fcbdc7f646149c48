"""Optional dependencies, imported when first needed."""

import importlib
from types import ModuleType

# Modules whose package goes by another name.
_PACKAGES = {"sklearn": "scikit-learn"}


class MissingExtra(ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say how to install the extra that brings it."""
    top = module.partition(".")[0]
    try:
        importlib.import_module(top)
    except ModuleNotFoundError as error:
        if error.name != top:  # it is there but broken, and its own error says more
            raise
        package = _PACKAGES.get(top, top)
        raise MissingExtra(
            f"this needs {package}, which is not installed. "
            f'Run `pip install {package}`, or `pip install ".[{extra}]"` in the mafp_fast checkout.',
            name=top,
        ) from None
    return importlib.import_module(module)
