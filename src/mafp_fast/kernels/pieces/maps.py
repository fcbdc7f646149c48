"""Dispatch on a piece's kind to its prox, projection or operator: once a vector, in place."""

import math

from .. import layout
from ..linalg.vectors import add_scaled, copy, fill, mix
from ..runtime.compiler import inline, kernel
from ..runtime.pointers import Pointer, Record, doubles, matrix_at, piece_at
from . import projections, proxes
from .active_set import prox_excess
from .user import call_user


@inline
def piece_of(agent: Record, place: int) -> Record:
    return piece_at(agent.pieces + place * layout.PIECE_BYTES)


@kernel
def apply_prox(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    """The prox of a nonsmooth term. A set's projection is the prox of its indicator."""
    kind, spare = piece.kind, doubles(work.spare)
    if kind == layout.L1:
        proxes.prox_l1(x, piece, step, n)
    elif kind == layout.QUADRATIC:
        proxes.prox_quadratic(x, piece, step, n, spare)
    elif kind == layout.DIAGONAL:
        proxes.prox_diagonal(x, piece, step, n)
    elif kind == layout.ELASTIC_NET:
        proxes.prox_elastic_net(x, piece, step, n)
    elif kind == layout.L2_NORM:
        proxes.prox_l2_norm(x, piece, step, n)
    elif kind == layout.GROUP_L1:
        proxes.prox_group_l1(x, piece, step)
    elif kind == layout.DEAD_ZONE:
        proxes.prox_dead_zone(x, piece, step, n)
    elif kind == layout.UTILITY:
        proxes.prox_utility(x, piece, step, n)
    elif kind == layout.SLAB:
        projections.project_slab(x, piece, n)
    elif kind == layout.BALL:
        projections.project_ball(x, piece, n)
    elif kind == layout.BOX:
        projections.project_box(x, piece, n)
    elif kind == layout.SIMPLEX:
        projections.project_simplex(x, piece.p, n)
    elif kind == layout.L1_BALL:
        projections.project_l1_ball(x, piece.p, n)
    elif kind == layout.SECOND_ORDER_CONE:
        projections.project_cone(x, n)
    elif kind == layout.AFFINE:
        projections.project_affine(x, matrix_at(matrix_at(piece.extra).basis), spare)
    elif kind == layout.POLYHEDRON or kind == layout.HINGE:
        cap = step * piece.p if kind == layout.HINGE else math.inf
        prox_excess(x, matrix_at(piece.extra), doubles(piece.second), cap, n, spare)
    elif kind == layout.SLABS:
        projections.project_slabs(x, piece)
    elif kind == layout.USER:
        call_user(spare, piece, x, step, n, work)
        copy(x, spare, n)


@inline
def _apply_compromise(x: Pointer, piece: Record, n: int, work: Record) -> None:
    """`extra` points at the hard set's record, which `p` soft ones follow."""
    blend, part = doubles(work.blend), doubles(work.blend_part)
    fill(blend, 0.0, n)
    for k in range(int(piece.p)):
        copy(part, x, n)
        apply_prox(part, piece_at(piece.extra + (k + 1) * layout.PIECE_BYTES), 1.0, n, work)
        add_scaled(blend, doubles(piece.first)[k], part, n)
    apply_prox(blend, piece_at(piece.extra), 1.0, n, work)
    mix(x, 0.5, blend, n)


@inline
def apply_operator(x: Pointer, piece: Record, n: int, work: Record) -> None:
    # The commonest sets skip the call, which at small sizes costs as much as they do.
    if piece.kind == layout.SLAB:
        projections.project_slab(x, piece, n)
    elif piece.kind == layout.BALL:
        projections.project_ball(x, piece, n)
    elif piece.kind == layout.COMPROMISE:
        _apply_compromise(x, piece, n, work)
    else:
        apply_prox(x, piece, 1.0, n, work)
