"""Calls into a user's function."""

import math

from ..linalg.vectors import copy, fill
from ..runtime.compiler import kernel
from ..runtime.pointers import Pointer, Record, address_of, call_address, doubles


@kernel
def call_user(out: Pointer, piece: Record, x: Pointer, step: float, n: int, work: Record) -> None:
    """After a failure, answer NaN: that ends the iteration, and Python then raises the exception."""
    if work.fault_piece == 0:
        if call_address(piece.extra, (x, step, out, n, piece.first, piece.second, address_of(work))) == 0:
            return
        work.fault_piece = address_of(piece)
        work.fault_size = n
        work.fault_step = step
        copy(doubles(work.fault_x), x, n)
    fill(out, math.nan, n)
