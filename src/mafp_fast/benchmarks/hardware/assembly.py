"""Reads compiled code, to see whether the hot loops work on packed vectors."""

import re
from collections.abc import Iterator

from ...kernels.losses.huber import HUBER
from ...kernels.losses.logistic import LOGISTIC
from ...kernels.multiplier.primal_recovery import recover_primal
from ...kernels.multiplier.slabs import slab_envelope
from ...kernels.paper.incremental import advance_incremental
from ...kernels.paper.parallel import advance_parallel
from ...kernels.runtime.compiler import Unit
from ...pieces.losses import Logistic
from ...pieces.quadratics import Quadratic
from ..shared.report import Row

# On x86-64 and on ARM: arithmetic on packed doubles.
_PACKED = re.compile(r"(v?(add|sub|mul|div|min|max|cmp\w*|fn?m(add|sub)\d+)pd\s.*|f\w+(\.2d\s.*|\s.*\.2d))$")
_SUM, _DIVISION, _THRESHOLD = "add|mla", "div", "min|max|cm"

# For each kernel: a loop, the function that holds it, and an operation that tells it from that function's other loops.
HOT_LOOPS = {
    LOGISTIC.line_derivatives: [("logistic slopes and curvatures", "line_derivatives", _DIVISION)],
    HUBER.line_derivatives: [("Huber slopes and curvatures", "line_derivatives", _THRESHOLD)],
    Logistic._kernels.functions["gradient"]: [
        ("logistic slopes", "piece_gradient", _DIVISION),
        ("dense product", "multiply", _SUM),
        ("dense transposed product", "add_transposed", _SUM),
    ],
    Quadratic._kernels.functions["gradient"]: [("symmetric product", "add_symmetric", _SUM)],
    LOGISTIC.total: [("logistic loss", "total", _DIVISION)],
    slab_envelope: [("rows' envelopes", "slab_envelope", _SUM)],
    recover_primal: [("primal recovery", "recover_primal", _DIVISION)],
    advance_incremental: [("incremental step", "advance_incremental", _THRESHOLD)],
    advance_parallel: [("parallel step", "advance_parallel", _THRESHOLD)],
}


def innermost_loops(assembly: str, function: str) -> Iterator[list[str]]:
    """The instructions of each block of the function that jumps back to its own label."""
    inside, label = False, ""
    block: list[str] = []
    for line in map(str.strip, assembly.splitlines()):
        if line.endswith(":"):
            label, block = line[:-1], []
            if label.startswith(("_Z", "__Z")):  # a mangled name, in which each part follows its length
                inside = f"{len(function)}{function}" in label
        elif inside and line and not line.startswith("."):
            block.append(line)
            if line.split()[-1] == label:
                yield list(block)


def packed_instructions(assembly: str, function: str, operation: str) -> list[str]:
    """The packed arithmetic of the function's longest loop that does `operation` on packed doubles."""
    loops = ([line for line in loop if _PACKED.match(line)] for loop in innermost_loops(assembly, function))
    return max((loop for loop in loops if any(re.search(operation, line) for line in loop)), key=len, default=[])


def vector_rows(entry: Unit) -> Iterator[Row]:
    assembly = entry.assembly()
    for name, function, operation in HOT_LOOPS[entry]:
        packed = packed_instructions(assembly, function, operation)
        text = " ".join(packed)
        bits = 512 if "zmm" in text else 256 if "ymm" in text else 128 if packed else None
        yield Row(name, len(packed), {"function": function, "register bits": bits}, at_least=1)
