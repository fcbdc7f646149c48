"""Calls to a piece's kernels, once a vector, by their addresses in the table.

The commonest pieces are inlined instead, because on short vectors a call costs as much as they do.
A kernel that is missing or not loaded gives NaN.
"""

import math

from .. import layout
from ..linalg.vectors import copy, fill
from ..runtime.compiler import inline, kernel
from ..runtime.pointers import Pointer, Record, call_address, call_for_float, doubles, kernels_at, piece_at
from .projections import project_ball, project_slab
from .quadratics import diagonal_gradient, squared_distance_gradient
from .user import call_user


@inline
def piece_of(agent: Record, place: int) -> Record:
    return piece_at(agent.pieces + place * layout.PIECE_BYTES)


@inline
def kernels_of(piece: Record, work: Record) -> Record:
    return kernels_at(work.kernel_table + piece.kernels * layout.KERNELS_BYTES)


@inline
def is_loaded(function: int) -> bool:
    return function != layout.MISSING and function != layout.NOT_LOADED


@kernel
def _fill_with_nan(x: Pointer, n: int) -> None:
    fill(x, math.nan, n)


@inline
def call_measurement(function: int, x: Pointer, piece: Record, n: int, work: Record) -> float:
    return call_for_float(function, (x, piece, n, work)) if is_loaded(function) else math.nan


@inline
def gradient(out: Pointer, x: Pointer, piece: Record, n: int, work: Record) -> None:
    if piece.tag == layout.SQUARED_DISTANCE:
        squared_distance_gradient(out, x, piece, n, work)
    elif piece.tag == layout.DIAGONAL:
        diagonal_gradient(out, x, piece, n, work)
    elif piece.tag == layout.USER:
        call_user(out, piece, x, 0.0, n, work)
    elif is_loaded(kernels_of(piece, work).gradient):
        call_address(kernels_of(piece, work).gradient, (out, x, piece, n, work))
    else:
        _fill_with_nan(out, n)


@kernel
def _call_user_in_place(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    call_user(doubles(work.scratch), piece, x, step, n, work)
    copy(x, doubles(work.scratch), n)


@inline
def apply_prox(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    """Overwrite x with a cost's prox, a set's projection or an operator's image."""
    if piece.tag == layout.USER:
        _call_user_in_place(x, piece, step, n, work)
    elif is_loaded(kernels_of(piece, work).prox):
        call_address(kernels_of(piece, work).prox, (x, piece, step, n, work))
    else:
        _fill_with_nan(x, n)


@inline
def apply_operator(x: Pointer, piece: Record, n: int, work: Record) -> None:
    if piece.tag == layout.SLAB:
        project_slab(x, piece, 1.0, n, work)
    elif piece.tag == layout.BALL:
        project_ball(x, piece, 1.0, n, work)
    else:
        apply_prox(x, piece, 1.0, n, work)
