"""How each set is stated in the builder's forms. The rule for a nonsmooth cost is that for its minimisers."""

import functools
import itertools
import math
from operator import attrgetter

import numpy as np

from .... import rounding
from ....checks import Floats
from ....kernels.multiplier import cones
from ....linalg.spectral_proxes import psd_projection
from ....packing.batches import Batch
from ....pieces import nonsmooth, nonsymmetric_cones, quadratics, rows, sets, spectral
from ..terms.semidefinite import SemidefiniteTerm
from .site import Rules, Site

CONSTRAINTS = Rules()


def row_limits(batch: Batch, index: int) -> tuple[Floats, Floats]:
    """Of one system of rows, or of a whole batch of single rows."""
    if issubclass(batch.piece_type, sets.Slab):
        return batch.piece_type._limits(batch)
    return batch.pieces[index]._lower, batch.pieces[index]._upper


@CONSTRAINTS.of(sets.Slab)
def _slab(site: Site) -> None:
    site.add_one_slab_each(site.batch.expanded("a"), *row_limits(site.batch, 0), as_normals=site.as_normals)


@CONSTRAINTS.of(rows.LinearConstraints, rows.Affine, rows.Polyhedron)
def _row_system(site: Site) -> None:
    pieces, first = site.batch.pieces, 0
    # Making a sparse matrix for each of many small agents would take longer than solving.
    are_local = ((site.batch.support_starts >= 0) & (not site.as_normals)).tolist()
    for is_local, run in itertools.groupby(are_local):
        stop = first + len(list(run))
        if is_local:
            parts = (list(map(attrgetter(name), pieces[first:stop])) for name in ("_rows", "_lower", "_upper"))
            site.add_local_row_systems(first, *parts)
        else:
            for index, piece in enumerate(pieces[first:stop], first):
                site.add_row_system(index, piece._rows, piece._lower, piece._upper, as_normals=site.as_normals)
        first = stop


@CONSTRAINTS.of(sets.Box)
def _box(site: Site) -> None:
    lower, upper = site.batch.expanded("lower"), site.batch.expanded("upper")
    if np.count_nonzero(lower > upper):  # by rounding, or the box would have been refused
        lower, upper = rounding.joined(lower, upper)
    site.add_bounds(lower, upper)


@CONSTRAINTS.of(sets.Simplex)
def _simplex(site: Site) -> None:
    count, totals = site.batch.indptr[-1], site.batch.numbers["total"]
    site.add_bounds(np.zeros(count), np.full(count, math.inf))
    if site.shift is None:
        site.builder.coordinates.add_implied_bounds(site.batch.coordinates(), totals.repeat(site.batch.sizes))
    site.add_one_slab_each(np.ones(count), totals, totals, as_normals=True)


_CONE_KINDS = {
    sets.Ball: cones.BALL,
    sets.L1Ball: cones.L1_BALL,
    sets.SecondOrderCone: cones.SECOND_ORDER_CONE,
    nonsymmetric_cones.ExponentialCone: cones.EXPONENTIAL_CONE,
    nonsymmetric_cones.PowerCone: cones.POWER_CONE,
}


@CONSTRAINTS.of(*_CONE_KINDS)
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
        alphas=batch.numbers.get("alpha", 0.0),
        dual_places=site.dual_starts if one_dual_each else site.entry_places(),
        one_dual_each=one_dual_each,
    )


@CONSTRAINTS.of(spectral.PSDCone)
def _psd_cone(site: Site) -> None:
    for index, piece in enumerate(site.batch.pieces):
        site.add_black_box(index, SemidefiniteTerm, piece, functools.partial(psd_projection, piece.order))


@CONSTRAINTS.of(nonsmooth.L1, nonsmooth.L2Norm, nonsmooth.ElasticNet)
def _norm_minimisers(site: Site) -> None:
    half_width = np.where(sum(site.batch.expanded(name) for name in site.batch.vectors) > 0.0, 0.0, math.inf)
    site.add_bounds(-half_width, half_width)


@CONSTRAINTS.of(nonsmooth.DeadZone)
def _dead_zone_minimisers(site: Site) -> None:
    site.add_bounds(-site.batch.expanded("width"), site.batch.expanded("width"))


@CONSTRAINTS.of(nonsmooth.GroupL1)
def _group_minimisers(site: Site) -> None:
    half_width = np.full(site.batch.indptr[-1], math.inf)
    for start, piece in zip(site.batch.indptr, site.batch.pieces, strict=False):
        half_width[start + piece._members[np.repeat(piece.weight > 0.0, np.diff(piece._starts))]] = 0.0
    site.add_bounds(-half_width, half_width)


@CONSTRAINTS.of(quadratics.Diagonal, quadratics.Linear)
def _diagonal_minimisers(site: Site) -> None:
    batch = site.batch
    slopes = batch.expanded("c" if "c" in batch.vectors else "q")
    curvatures = batch.expanded("Q") if "Q" in batch.vectors else np.zeros(len(slopes))
    flat = curvatures == 0.0
    roots = -slopes / np.where(flat, 1.0, curvatures)
    # A coordinate with a slope and no curvature has no minimiser: crossed bounds say so.
    half_width = np.where(flat, np.where(slopes == 0.0, math.inf, -np.abs(slopes)), 0.0)
    site.add_bounds(roots - half_width, roots + half_width)


@CONSTRAINTS.of(quadratics.Quadratic)
def _quadratic_minimisers(site: Site) -> None:
    for index, piece in enumerate(site.batch.pieces):
        site.add_row_system(index, piece.Q, -piece.q, -piece.q, as_normals=True)


@CONSTRAINTS.of(spectral.NuclearNorm)
def _nuclear_minimisers(site: Site) -> None:
    half_width = np.repeat([0.0 if piece.weight else math.inf for piece in site.batch.pieces], site.batch.sizes)
    site.add_bounds(-half_width, half_width)
