"""How each piece enters the multiplier method.

A rule states a batch of pieces in the builder's forms. A piece without a rule still works, more slowly: a cost
through its gradient or prox, and a constraint through its operator.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ....agents import Agent
from ....checks import Floats, require_memory
from ....kernels.multiplier import cones
from ....linalg.arguments import selection
from ....linalg.segments import run_sums
from ....linalg.spectral_proxes import nuclear_prox, psd_projection
from ....linalg.total_variation import total_variation_prox
from ....packing.assembly import Assembly
from ....packing.batches import CONSTRAINT, SMOOTH, Batch, DualShape
from ....pieces import losses, nonsmooth, operators, quadratics, rows, sets, spectral, user
from ....pieces.base import ConvexSet
from ....pieces.composed import Composed
from ....pieces.total_variation import TotalVariation
from ...base import SolveContext
from ..model.duals import DualMap
from ..model.model import Model
from ..settings import SETTINGS
from ..terms.black_box import GradientTerm, NormTerm, ProxTerm
from ..terms.operators import OperatorTerm, ProjectionTerm
from .builder import Builder, widened
from .composition import substitute
from .compromise import InnerSolve, equivalent_sets
from .joining import join
from .site import Site

Rule = Callable[[Site], None]
_COSTS: dict[type, Rule] = {}
_CONSTRAINTS: dict[type, Rule] = {}  # for a nonsmooth term, the rule for its minimisers


def _rule(table: dict[type, Rule], *piece_types: type) -> Callable[[Rule], Rule]:
    def register(rule: Rule) -> Rule:
        table.update(dict.fromkeys(piece_types, rule))
        return rule

    return register


def lower(context: SolveContext, solve_inner: InnerSolve, *, with_costs: bool = True) -> Model:
    problem = context.problem
    builder, assembly = Builder(context, solve_inner, problem.dim, with_costs=with_costs), problem._assembly
    builder.coordinates.constant, dual_map = problem.constant, DualMap(assembly, context.comm)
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
    return not (batch.pieces and "A" in vars(batch.pieces[0]))


def _is_constraint(batch: Batch) -> bool:
    return batch.role == CONSTRAINT or CONSTRAINT in batch.piece_type._roles


def _lower_site(site: Site) -> None:
    piece_type, is_constraint = site.batch.piece_type, _is_constraint(site.batch)
    if issubclass(piece_type, Composed):
        _composed(site)
    elif is_constraint or site.builder.with_costs:
        table = _CONSTRAINTS if is_constraint else _COSTS
        next((table[base] for base in piece_type.__mro__ if base in table), _as_black_boxes)(site)
    else:
        _domains(site)


def _composed(site: Site) -> None:
    outer, batch = site.builder, site.batch
    for index, piece in enumerate(batch.pieces):
        if not (size := len(piece.b)):
            continue
        inner = Builder(outer.context, outer.solve_inner, size, with_costs=outer.with_costs)
        for own in Assembly([Agent(**{piece._roles[0]: piece.piece})], size).batches:
            starts = None if site.dual_starts is None else site.dual_starts[index : index + 1]
            _lower_site(Site(inner, own, starts, as_normals=True))
        A = widened(piece._map or piece.A, batch.support(index), outer.dim)
        substitute(inner, A, piece.b, outer, batch.place(index))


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
    if issubclass(batch.piece_type, nonsmooth.Utility):
        site.add_bounds(np.zeros(batch.indptr[-1]), np.full(batch.indptr[-1], math.inf))
    elif issubclass(batch.piece_type, user.Nonsmooth):
        for index, piece in enumerate(batch.pieces):
            site.add_black_box(index, ProjectionTerm, functools.partial(_domain_projection, piece))


def _domain_projection(piece: Any, x: Floats) -> Floats:
    return x if piece(x) < math.inf else piece.prox(x, SETTINGS.domain_step)


@_rule(_COSTS, quadratics.Linear)
def _linear(site: Site) -> None:
    site.builder.coordinates.linear += site.total("c")


@_rule(_COSTS, quadratics.Diagonal)
def _diagonal(site: Site) -> None:
    site.builder.coordinates.quadratic += site.total("Q")
    site.builder.coordinates.linear += site.total("q")


@_rule(_COSTS, quadratics.SquaredDistance)
def _squared_distance(site: Site) -> None:
    batch, coordinates = site.batch, site.builder.coordinates
    weights, centers = batch.expanded("weight"), batch.expanded("center")
    if len(batch) == 1 and batch.sees_everything:
        coordinates.add_distances(weights, centers)
        return
    totals = site.summed(weights)
    divisors = np.where(totals > 0.0, totals, 1.0)
    means = site.summed(weights * centers) / divisors
    offsets = centers - site.at_entries(means)
    moments = weights * offsets
    corrections = site.summed(moments) / divisors  # for the rounding in the means
    coordinates.constant += float(moments @ offsets - totals @ corrections**2)
    coordinates.add_distances(totals, means + corrections)


@_rule(_COSTS, quadratics.Quadratic)
def _quadratic(site: Site) -> None:
    for index, piece in enumerate(site.batch.pieces):
        site.builder.add_quadratic(piece.Q, site.batch.support(index))
        site.builder.coordinates.linear[site.seen(index)] += piece.q


@_rule(_COSTS, losses.Loss)
def _loss(site: Site) -> None:
    for index, piece in enumerate(site.batch.pieces):
        matrix = widened(piece._map or piece.A, site.batch.support(index), site.builder.dim)
        site.builder.add_loss(matrix, piece._targets, piece._delta, logistic=isinstance(piece, losses.Logistic))


@_rule(_COSTS, losses.RowLoss)
def _row_loss(site: Site) -> None:
    batch, logistic = site.batch, site.batch.piece_type is losses.Logistic._stacked()
    targets, deltas = batch.piece_type._targets(batch), batch.numbers.get("delta", math.inf)
    site.builder.add_loss(site.one_row_each(batch.expanded("A")), targets, deltas, logistic=logistic)


@_rule(_COSTS, nonsmooth.L1)
def _l1(site: Site) -> None:
    site.builder.coordinates.l1 += site.total("weight")


@_rule(_COSTS, nonsmooth.ElasticNet)
def _elastic_net(site: Site) -> None:
    site.builder.coordinates.l1 += site.total("l1")
    site.builder.coordinates.quadratic += site.total("l2")


@_rule(_COSTS, nonsmooth.Utility)
def _utility(site: Site) -> None:
    batch = site.batch
    site.builder.add_utility(
        batch.coordinates(), batch.expanded("weight"), np.repeat(batch.numbers["alpha"], batch.sizes)
    )


@_rule(_COSTS, nonsmooth.DeadZone)
def _dead_zone(site: Site) -> None:
    widths, picks = site.batch.expanded("width"), selection(site.batch.coordinates(), site.builder.dim)
    owners = site.batch.indptr[1:]
    site.builder.add_slabs(
        lambda entry: site.batch.place(int(np.searchsorted(owners, entry, side="right"))), picks, -widths, widths, 1.0
    )


@_rule(_COSTS, nonsmooth.Hinge)
def _hinge(site: Site) -> None:
    for index, piece in enumerate(site.batch.pieces):
        if piece.weight > 0.0:
            matrix = widened(piece._rows, site.batch.support(index), site.builder.dim)
            site.builder.add_slabs(site.row_place(index), matrix, piece._lower, piece._upper, piece.weight)


@_rule(_COSTS, nonsmooth.L2Norm)
def _l2_norm(site: Site) -> None:
    batch, weights = site.batch, site.batch.expanded("weight")
    firsts = np.zeros(len(batch))
    firsts[batch.sizes > 0] = weights[batch.indptr[:-1][batch.sizes > 0]]
    even = run_sums(np.abs(weights - np.repeat(firsts, batch.sizes)), batch.indptr) == 0.0
    site.builder.add_cones(
        lambda group: batch.place(np.flatnonzero(even)[group]),
        cones.BALL,
        batch.coordinates()[np.repeat(even, batch.sizes)],
        batch.sizes[even],
        weights=firsts[even],
    )
    _as_black_boxes(site, np.flatnonzero(~even))


@_rule(_COSTS, nonsmooth.GroupL1)
def _group_l1(site: Site) -> None:
    for index, piece in enumerate(site.batch.pieces):
        site.builder.add_cones(
            site.row_place(index, "group"),
            cones.BALL,
            site.seen(index)[piece._members],
            np.diff(piece._starts),
            weights=piece.weight,
        )


@_rule(_COSTS, TotalVariation)
def _total_variation(site: Site) -> None:
    for index, piece in enumerate(site.batch.pieces):
        seen, dim = site.seen(index), site.builder.dim
        if len(seen) >= SETTINGS.long_sequence:
            site.add_black_box(
                index, NormTerm, piece, functools.partial(total_variation_prox, piece.prox, piece.weight)
            )
            continue
        weights = np.broadcast_to(piece.weight, max(len(seen) - 1, 0))
        used = np.flatnonzero(weights)
        differences = widened(selection(seen[used + 1], dim) - selection(seen[used], dim), None, dim)
        site.builder.add_slabs(site.row_place(index, "difference"), differences, 0.0, 0.0, weights[used])


@_rule(_COSTS, spectral.NuclearNorm)
def _nuclear_norm(site: Site) -> None:
    for index, piece in enumerate(site.batch.pieces):
        site.add_black_box(index, NormTerm, piece, functools.partial(nuclear_prox, piece.shape, piece.weight))


@_rule(_CONSTRAINTS, spectral.NuclearNorm)
def _nuclear_minimisers(site: Site) -> None:
    half_width = np.repeat([0.0 if piece.weight else math.inf for piece in site.batch.pieces], site.batch.sizes)
    site.add_bounds(-half_width, half_width)


@_rule(_CONSTRAINTS, spectral.PSDCone)
def _psd_cone(site: Site) -> None:
    for index, piece in enumerate(site.batch.pieces):
        site.add_black_box(index, ProjectionTerm, piece, functools.partial(psd_projection, piece.order))


@_rule(_CONSTRAINTS, sets.Slab)
def _slab(site: Site) -> None:
    site.add_one_slab_each(
        site.batch.expanded("a"), *site.batch.piece_type._limits(site.batch), as_normals=site.as_normals
    )


@_rule(_CONSTRAINTS, rows.LinearConstraints, rows.Affine, rows.Polyhedron)
def _row_system(site: Site) -> None:
    for index, piece in enumerate(site.batch.pieces):
        site.add_row_system(index, piece._rows, piece._lower, piece._upper, as_normals=site.as_normals)


@_rule(_CONSTRAINTS, sets.Box)
def _box(site: Site) -> None:
    site.add_bounds(site.batch.expanded("lower"), site.batch.expanded("upper"))


@_rule(_CONSTRAINTS, sets.Simplex)
def _simplex(site: Site) -> None:
    count, totals = site.batch.indptr[-1], site.batch.numbers["total"]
    site.add_bounds(np.zeros(count), np.full(count, math.inf))
    if site.shift is None:
        np.minimum.at(
            site.builder.coordinates.implied_upper, site.batch.coordinates(), np.repeat(totals, site.batch.sizes)
        )
    site.add_one_slab_each(np.ones(count), totals, totals, as_normals=True)


_CONE_KINDS = {
    sets.Ball: cones.BALL,
    sets.L1Ball: cones.L1_BALL,
    sets.SecondOrderCone: cones.SECOND_ORDER_CONE,
}


@_rule(_CONSTRAINTS, *_CONE_KINDS)
def _cone(site: Site) -> None:
    batch, columns = site.batch, site.batch.coordinates()
    centers = batch.expanded("center") if "center" in batch.vectors else 0.0
    one_dual_each = "radius" in batch.numbers and not site.as_normals
    site.builder.add_cones(
        batch.place,
        next(kind for base, kind in _CONE_KINDS.items() if issubclass(batch.piece_type, base)),
        columns,
        batch.sizes,
        centers=centers if site.shift is None else centers + site.shift[columns],
        radii=batch.numbers.get("radius", 0.0),
        dual_places=site.dual_starts if one_dual_each else site.entry_places(),
        one_dual_each=one_dual_each,
    )


@_rule(_CONSTRAINTS, nonsmooth.L1, nonsmooth.L2Norm, nonsmooth.ElasticNet)
def _norm_minimisers(site: Site) -> None:
    half_width = np.where(sum(site.batch.expanded(name) for name in site.batch.vectors) > 0.0, 0.0, math.inf)
    site.add_bounds(-half_width, half_width)


@_rule(_CONSTRAINTS, nonsmooth.DeadZone)
def _dead_zone_minimisers(site: Site) -> None:
    site.add_bounds(-site.batch.expanded("width"), site.batch.expanded("width"))


@_rule(_CONSTRAINTS, nonsmooth.GroupL1)
def _group_minimisers(site: Site) -> None:
    half_width = np.full(site.batch.indptr[-1], math.inf)
    for start, piece in zip(site.batch.indptr, site.batch.pieces, strict=False):
        half_width[start + piece._members[np.repeat(piece.weight > 0.0, np.diff(piece._starts))]] = 0.0
    site.add_bounds(-half_width, half_width)


@_rule(_CONSTRAINTS, quadratics.Diagonal, quadratics.Linear)
def _diagonal_minimisers(site: Site) -> None:
    batch = site.batch
    slopes = batch.expanded("c" if "c" in batch.vectors else "q")
    curvatures = batch.expanded("Q") if "Q" in batch.vectors else np.zeros(len(slopes))
    flat = curvatures == 0.0
    roots = -slopes / np.where(flat, 1.0, curvatures)
    # A coordinate with a slope and no curvature has no minimiser: crossed bounds say so.
    half_width = np.where(flat, np.where(slopes == 0.0, math.inf, -np.abs(slopes)), 0.0)
    site.add_bounds(roots - half_width, roots + half_width)


@_rule(_CONSTRAINTS, quadratics.Quadratic)
def _quadratic_minimisers(site: Site) -> None:
    for index, piece in enumerate(site.batch.pieces):
        site.add_row_system(index, piece.Q, -piece.q, -piece.q, as_normals=True)


@_rule(_CONSTRAINTS, operators.Compromise)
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
                batch.held_by = lambda _, index=index: site.batch.place(index)
                _lower_site(Site(site.builder, batch, np.full(len(batch), site.dual_starts[index]), True, shift))
