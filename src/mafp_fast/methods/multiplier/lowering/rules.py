"""How each piece enters the multiplier method.

A rule states a batch of pieces in the builder's forms. A piece without a rule still works, more slowly: a cost
through its gradient or prox, and a constraint through its operator.
"""

import functools
import math
from typing import Any

import numpy as np

from ....agents import Agent
from ....checks import Floats, require_memory
from ....packing.assembly import Assembly
from ....packing.batches import CONSTRAINT, SMOOTH, Batch, DualShape
from ....pieces import nonsmooth, operators, quadratics, user
from ....pieces.base import ConvexSet
from ....pieces.composed import Composed
from ...base import SolveContext
from ..model.duals import DualMap
from ..model.model import Model
from ..settings import SETTINGS
from ..terms.black_box import GradientTerm, ProxTerm
from ..terms.operators import OperatorTerm, ProjectionTerm
from .builder import Builder, widened
from .composition import substitute
from .compromise import InnerSolve, equivalent_sets
from .constraint_rules import CONSTRAINTS
from .cost_rules import COSTS
from .joining import join
from .site import Site


def lower(context: SolveContext, solve_inner: InnerSolve, *, with_costs: bool = True) -> Model:
    problem = context.problem
    builder, assembly = Builder(context, solve_inner, problem._size, with_costs=with_costs), problem._assembly
    builder.coordinates.constant, dual_map = problem.constant, DualMap(assembly, context.space, len(context.totals))
    if assembly.count > 1:
        entries = sum(float(batch.sizes.sum()) for batch in assembly.batches if _is_expanded(batch))
        require_memory(entries, "a value for each piece and variable", "Give the agents supports, or use more ranks.")
    for batch in assembly.batches:
        _lower_site(Site(builder, batch, dual_map.starts_of(batch), batch.dual_shape is DualShape.NORMAL))
    return join(builder, dual_map)


def _is_expanded(batch: Batch) -> bool:
    """Plain sums of numbers are taken without spelling them out, and a matrix is used as it is."""
    if batch.piece_type in (nonsmooth.L1, nonsmooth.ElasticNet, quadratics.Linear, quadratics.Diagonal):
        return batch.role == CONSTRAINT or not batch.sees_everything
    return not (batch.pieces and vars(batch.pieces[0]).keys() & {"A", "_rows"})


def _is_constraint(batch: Batch) -> bool:
    return batch.role == CONSTRAINT or CONSTRAINT in batch.piece_type._roles


def _lower_site(site: Site) -> None:
    piece_type, is_constraint = site.batch.piece_type, _is_constraint(site.batch)
    if issubclass(piece_type, Composed):
        _composed(site)
    elif issubclass(piece_type, operators.Compromise):
        _compromise(site)
    elif is_constraint or site.builder.with_costs:
        ((CONSTRAINTS if is_constraint else COSTS).find(piece_type) or _as_black_boxes)(site)
    else:
        _domains(site)


def _composed(site: Site) -> None:
    outer, batch = site.builder, site.batch
    for index, piece in enumerate(batch.pieces):
        if not (size := len(piece.b)):
            continue
        inner = Builder(outer.context, outer.solve_inner, size, with_costs=outer.with_costs)
        for own in Assembly([piece._holder(None, size)], size).batches:
            starts = None if site.dual_starts is None else site.dual_starts[index] + own.indptr[:-1]
            _lower_site(Site(inner, own, starts, as_normals=True))
        A = widened(piece._matrix_or_map(), batch.support(index), outer.dim)
        substitute(inner, A, piece.b, site.held_by(index), batch.place(index))


def _as_black_boxes(site: Site, indices: Any = None) -> None:
    batch = site.batch
    for index in range(len(batch)) if indices is None else indices:
        piece = site.piece(index)
        if not _is_constraint(batch):
            site.add_black_box(index, GradientTerm if batch.role == SMOOTH else ProxTerm, piece)
        elif CONSTRAINT not in piece._roles:
            site.add_black_box(index, OperatorTerm, piece.prox)
        else:
            term_type = ProjectionTerm if isinstance(piece, ConvexSet) else OperatorTerm
            site.add_black_box(index, term_type, piece._apply if isinstance(piece, user.UserPiece) else piece)


def _domains(site: Site) -> None:
    """Where costs are dropped, the sets on which they are finite remain."""
    batch = site.batch
    if issubclass(batch.piece_type, nonsmooth.OrthantCost):
        site.add_bounds(np.zeros(batch.indptr[-1]), np.full(batch.indptr[-1], math.inf))
    elif issubclass(batch.piece_type, user.Nonsmooth):
        for index, piece in enumerate(batch.pieces):
            site.add_black_box(index, ProjectionTerm, functools.partial(_domain_projection, piece))


def _domain_projection(piece: Any, x: Floats) -> Floats:
    return x if piece(x) < math.inf else piece.prox(x, SETTINGS.domain_step)


def _compromise(site: Site) -> None:
    dim = site.builder.dim
    for index, piece in enumerate(site.batch.pieces):
        seen = site.seen(index)
        equivalent = (
            equivalent_sets(piece, len(seen), site.builder.context, site.builder.solve_inner) if len(seen) else []
        )
        if equivalent is None:
            _as_black_boxes(site, [index])
        for members, offset in equivalent or ():
            shift = None
            if offset is not None:
                shift = np.zeros(dim)
                shift[seen] = offset
            assert site.dual_starts is not None
            for batch in Assembly([Agent(constraint=members, support=site.batch.support(index))], dim).batches:
                batch.agents = np.full(len(batch), site.batch.agents[index])
                batch.held_by = lambda _, index=index: site.batch.place(index)
                _lower_site(Site(site.builder, batch, np.full(len(batch), site.dual_starts[index]), True, shift))
