"""Optional dependencies, imported when first needed."""

import importlib
from types import ModuleType

# Modules whose package goes by another name.
_PACKAGES = {"sklearn": "scikit-learn", "PIL": "pillow", "condat_tv": "condat-tv"}


class MissingExtra(ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str | None) -> ModuleType:
    """Import `module`, or say how to install it, and the extra that brings it if there is one."""
    top = module.partition(".")[0]
    try:
        importlib.import_module(top)
    except ModuleNotFoundError as error:
        if error.name != top:  # it is there but broken, and its own error says more
            raise
        package = _PACKAGES.get(top, top)
        other_way = f', or `pip install ".[{extra}]"` in the mafp_fast checkout' if extra else ""
        raise MissingExtra(
            f"this needs {package}, which is not installed. Run `pip install {package}`{other_way}.", name=top
        ) from None
    return importlib.import_module(module)
