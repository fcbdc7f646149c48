"""Operators that are made of other pieces."""

from .. import layout
from ..linalg.vectors import add_scaled, copy, fill, mix
from ..runtime.compiler import kernel
from ..runtime.pointers import Pointer, Record, doubles, piece_at
from .dispatch import apply_prox


@kernel
def apply_compromise(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    """`extra` points at the hard set's record, which `p` soft ones follow. `first` holds their weights."""
    blend, part = doubles(work.blend), doubles(work.blend_part)
    fill(blend, 0.0, n)
    for k in range(int(piece.p)):
        copy(part, x, n)
        apply_prox(part, piece_at(piece.extra + (k + 1) * layout.PIECE_BYTES), 1.0, n, work)
        add_scaled(blend, doubles(piece.first)[k], part, n)
    apply_prox(blend, piece_at(piece.extra), 1.0, n, work)
    mix(x, 0.5, blend, n)
