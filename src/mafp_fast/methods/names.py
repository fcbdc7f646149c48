"""The methods by name."""

from typing import Any

from ..checks import BadType, BadValue
from .base import Method
from .multiplier.method import Multiplier
from .paper.options import CGIncremental, CGParallel, Incremental, Parallel, ProxHalpern, ProxMann

_TYPES: tuple[type[Method], ...] = (Multiplier, Incremental, Parallel, CGIncremental, CGParallel, ProxHalpern, ProxMann)
METHODS = {method.name: method for method in _TYPES}


def method_of(method: Any) -> Method:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise BadType(f"method must be a name, or an object such as Parallel(); got {method!r}")
    if method not in METHODS:
        raise BadValue(f"there is no method {method!r}; choose from {', '.join(METHODS)}")
    return METHODS[method]()
