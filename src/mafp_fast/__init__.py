"""Multi-agent convex optimisation over the fixed points of operators."""

import importlib as _importlib
import importlib.util as _util
import typing as _typing

__version__ = "0.1.0"

_SUBPACKAGES = ("applications", "reference")

if _typing.TYPE_CHECKING:
    from . import applications as applications
    from . import reference as reference
    from ._api import *  # noqa: F403
else:
    # Names load on first use, so that the command line can answer --help without importing numba.
    def __getattr__(name: str) -> object:
        if name in _SUBPACKAGES:
            return _importlib.import_module(f"{__name__}.{name}")
        if name == "__all__" or not (name.startswith("_") or _util.find_spec(f"{__name__}.{name}")):
            api = _importlib.import_module(f"{__name__}._api")
            if name == "__all__" or name in api.__all__:
                return globals().setdefault(name, getattr(api, name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted([*__getattr__("__all__"), *_SUBPACKAGES, "__version__"])
