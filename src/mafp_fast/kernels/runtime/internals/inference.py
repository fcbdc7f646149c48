"""Type inference that looks up each operator once for each combination of types."""

import copy
import functools
import math
import operator
from typing import Any

from numba import types
from numba.extending import models, register_model


class _Operator(types.Function):
    """numba tries every template of an operator, those for arrays and strings too, at every use of it."""

    def __init__(self, templates: Any) -> None:
        super().__init__(templates)
        self._signatures: dict[tuple[Any, ...], Any] = {}

    def get_call_type(self, context: Any, arguments: Any, named: Any) -> Any:
        key = tuple(arguments)
        if key not in self._signatures:
            self._signatures[key] = super().get_call_type(context, arguments, named)
        return self._signatures[key]


register_model(_Operator)(models.OpaqueModel)


@functools.cache
def remembering(context: Any) -> Any:
    """A copy of numba's typing context, so that users' own functions are compiled as ever."""
    functions = [function for module in (operator, math) for function in vars(module).values() if callable(function)]
    known = {function: context._lookup_global(function) for function in (*functions, abs, len, range)}
    operators = {
        id(function): _Operator(kind.templates) for function, kind in known.items() if isinstance(kind, types.Function)
    }
    own = copy.copy(context)
    own._lookup_global = lambda value: operators.get(id(value)) or context._lookup_global(value)
    return own
