"""What LLVM does with a kernel's IR. A unit is optimised and assembled once, with all that it calls."""

from types import SimpleNamespace
from typing import Any

from numba.core import codegen


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """numba simplifies each function first, which the optimisation of the whole unit does again."""
        module.data_layout = self._codegen._data_layout


class CalleeLibrary(_Library):
    """Holds a called kernel as plain IR. numba would optimise and assemble it at every level of the call tree."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        # With no machine code, there is no slot for the environment that numba stores next.
        self._codegen = SimpleNamespace(set_env=lambda *_: None)
        return 0


class UnitLibrary(_Library):
    """Exports the unit's wrapper alone. An exported body would be assembled twice, once inside the wrapper."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.enable_object_caching()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and not function.name.startswith(("cfunc.", "_ZN7cpython")):
                function.linkage = "internal"
        super()._optimize_final_module()
