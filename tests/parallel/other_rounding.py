"""Makes this process round as another kind of processor might. Call `install` before mafp_fast is imported.

While `enabled`, the last two bits change in whatever IEEE 754 does not fix: matrix and dot products, sums, powers,
elementary functions, LAPACK's results, and kernels' outputs. As on a real processor, equal inputs give equal results.
"""

import ast
import ctypes
import importlib.machinery
import sys

import numpy as np

enabled = False
_MODULES = ("mafp_fast.methods", "mafp_fast.linalg", "mafp_fast.parallel.space")
_INEXACT = {"dot", "einsum", "mean", "norm", "exp", "log", "eigh", "lstsq", "dpotrf", "dpotrs", "dtrsv"}


def disturbed(value):
    if not enabled:
        return value
    if type(value) is tuple:
        return tuple(map(disturbed, value))
    if isinstance(value, float):
        return type(value)(disturbed(np.array([value]))[0])
    if isinstance(value, np.ndarray) and value.dtype == float:
        bits = value.view(np.int64)
        return np.where(np.isfinite(value), (bits ^ (bits >> 2 & 3)).view(float), value)
    return value


def _is_inexact(node):
    if isinstance(node, ast.BinOp):
        is_square = isinstance(node.right, ast.Constant) and isinstance(node.right.value, int)
        return isinstance(node.op, ast.MatMult) or (isinstance(node.op, ast.Pow) and not is_square)
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute)):
        return False
    is_collective = ast.unparse(node.func.value).endswith(("space", "comm", "self"))
    return node.func.attr in _INEXACT | {"sum"} and not is_collective


class _Disturbing(ast.NodeTransformer):
    def visit(self, node):
        self.generic_visit(node)
        return ast.Call(ast.Name("_disturbed", ast.Load()), [node], []) if _is_inexact(node) else node


class _Loader(importlib.machinery.SourceFileLoader):
    """Python cannot replace an array's `@`, so the source is rewritten. Nothing goes to the bytecode cache."""

    def exec_module(self, module):
        tree = _Disturbing().visit(ast.parse(self.get_source(module.__name__)))
        module._disturbed = disturbed
        exec(compile(ast.fix_missing_locations(tree), self.path, "exec"), vars(module))


class _Finder(importlib.machinery.PathFinder):
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        spec = super().find_spec(name, path, target) if name.startswith(_MODULES) else None
        if spec is not None:
            spec.loader = _Loader(name, spec.origin)
        return spec


def _disturbing_kernels(call):
    def disturbing(kernel, *arguments):
        """An output that is a copy of an input, such as a bound, is exact on every processor."""
        arrays = [array for array in arguments if enabled and isinstance(array, np.ndarray) and array.dtype == float]
        before = [array.copy() for array in arrays]
        result = call(kernel, *arguments)
        if not arrays:
            return result
        inputs = np.sort(np.abs(np.concatenate([array.reshape(-1) for array in (*before, np.zeros(1))])))

        def unless_copied(values):
            is_copy = inputs.take(inputs.searchsorted(np.abs(values)), mode="clip") == np.abs(values)
            return np.where(is_copy, values, disturbed(values))

        for array, earlier in zip(arrays, before, strict=True):
            if array.tobytes() != earlier.tobytes():
                array[...] = unless_copied(array)
        numbers = result if isinstance(result, tuple) else (result,)
        numbers = tuple(float(unless_copied(number)) if isinstance(number, float) else number for number in numbers)
        return numbers if isinstance(result, tuple) else numbers[0]

    return disturbing


def _disturbing_closes(advance):
    """The paper's kernels take addresses, so what they write when they close an iteration is disturbed here."""
    from mafp_fast.kernels import layout

    def disturbing(address, thread, iterations, phases):
        advance(address, thread, iterations, phases)
        if phases & layout.CLOSE:
            run = np.frombuffer((ctypes.c_char * layout.RUN.itemsize).from_address(address), layout.RUN)
            run["step"] = disturbed(run["step"].copy())
            for name in ("x", "point") if run["previous"][0] else ():  # the incremental method only copies them
                vector = np.frombuffer((ctypes.c_double * run["dim"][0]).from_address(int(run[name][0])))
                vector[:] = disturbed(vector)

    disturbing.load = advance.load
    return disturbing


def install():
    assert "mafp_fast" not in sys.modules
    sys.meta_path.insert(0, _Finder)
    from mafp_fast.kernels.runtime.compiler import Entry
    from mafp_fast.methods.paper import state

    Entry.__call__ = _disturbing_kernels(Entry.__call__)
    state.advance_incremental = _disturbing_closes(state.advance_incremental)
    state.advance_parallel = _disturbing_closes(state.advance_parallel)
