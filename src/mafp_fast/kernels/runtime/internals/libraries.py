"""What LLVM does with a kernel's IR. A unit is linked, optimised and assembled once, with all that it calls."""

from types import SimpleNamespace
from typing import Any

from llvmlite import binding
from numba.core import codegen

_WRAPPERS = ("cfunc.", "_ZN7cpython")  # how the names begin by which C and Python call a unit


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """numba simplifies each function first, which the optimisation of the whole unit does again."""
        module.data_layout = self._codegen._data_layout


class CalleeLibrary(_Library):
    """Holds a called kernel as plain IR. numba would link, optimise and assemble it at every level of the call tree."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        return self._final_module

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        # With no machine code, there is no slot for the environment that numba stores next.
        self._codegen = SimpleNamespace(set_env=lambda *_: None)
        return 0


class UnitLibrary(_Library):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.enable_object_caching()

    def finalize(self) -> None:
        linked = self._linking_libraries
        for library in linked:  # the list grows by the callees' callees
            if isinstance(library, CalleeLibrary):
                linked += [callee for callee in dict.fromkeys(library._linking_libraries) if callee not in linked]
        # The linker drops numba's own functions unless their callers are there already.
        linked.sort(key=lambda library: not isinstance(library, CalleeLibrary))
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Export the wrapper alone. An exported body would be assembled twice, once inside the wrapper."""
        for function in self._final_module.functions:
            if not function.is_declaration and not function.name.startswith(_WRAPPERS):
                function.linkage = "internal"
        super()._optimize_final_module()

    def _get_module_for_linking(self) -> Any:
        """numba stores the IR beside the machine code. No unit is linked into another, so a name will do."""
        names = [function.name for function in self.get_defined_functions() if function.name.startswith(_WRAPPERS)]
        return binding.parse_assembly("\n".join(f'define void @"{name}"() {{ ret void }}' for name in names))
