"""How each cost is stated in the builder's forms."""

import functools
import math

import numpy as np

from ....kernels.multiplier import cones
from ....linalg.arguments import selection
from ....linalg.segments import run_sums
from ....linalg.spectral_proxes import nuclear_prox
from ....linalg.total_variation import total_variation_prox
from ....pieces import losses, nonsmooth, quadratics, spectral
from ....pieces.total_variation import TotalVariation
from ..model.duals import Bounds
from ..settings import SETTINGS
from ..terms.black_box import NormTerm, ProxTerm
from ..terms.entropy import EntropyTerm
from .builder import BlackBox, widened
from .site import Rules, Site
from .variations import differences

COSTS = Rules()


@COSTS.of(quadratics.Linear)
def _linear(site: Site) -> None:
    site.builder.coordinates.linear += site.total("c")


@COSTS.of(quadratics.Diagonal)
def _diagonal(site: Site) -> None:
    site.builder.coordinates.quadratic += site.total("Q")
    site.builder.coordinates.linear += site.total("q")


@COSTS.of(quadratics.SquaredDistance)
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


@COSTS.of(quadratics.Quadratic)
def _quadratic(site: Site) -> None:
    for index, piece in enumerate(site.batch.pieces):
        site.builder.add_quadratic(piece.Q, site.batch.support(index))
        site.builder.coordinates.linear[site.batch.seen(index)] += piece.q


@COSTS.of(losses.Loss)
def _loss(site: Site) -> None:
    for index, piece in enumerate(site.batch.pieces):
        matrix = widened(piece._matrix_or_map(), site.batch.support(index), site.builder.dim)
        site.held_by(index).add_loss(piece._loss, matrix, piece._targets, piece._delta, piece.weight)


@COSTS.of(losses.RowLoss)
def _row_loss(site: Site) -> None:
    batch, matrix = site.batch, site.one_row_each(site.batch.expanded("A"))
    targets, deltas = batch.piece_type._targets(batch), batch.numbers.get("delta", math.inf)
    site.held_by(slice(None)).add_loss(batch.piece_type._loss, matrix, targets, deltas, batch.numbers["weight"])


@COSTS.of(nonsmooth.L1)
def _l1(site: Site) -> None:
    site.builder.coordinates.l1 += site.total("weight")


@COSTS.of(nonsmooth.ElasticNet)
def _elastic_net(site: Site) -> None:
    site.builder.coordinates.l1 += site.total("l1")
    site.builder.coordinates.quadratic += site.total("l2")


@COSTS.of(nonsmooth.Utility)
def _utility(site: Site) -> None:
    batch = site.batch
    site.builder.add_utility(
        batch.coordinates(), batch.expanded("weight"), np.repeat(batch.numbers["alpha"], batch.sizes)
    )


@COSTS.of(nonsmooth.Entropy)
def _entropy(site: Site) -> None:
    count, weights = site.batch.indptr[-1], site.summed(site.batch.expanded("weight"))
    site.builder.bounds.append(Bounds(site.batch.coordinates(), np.zeros(count), np.full(count, math.inf), None))
    if len(used := np.flatnonzero(weights)):
        place = site.batch.place(0) if len(site.batch) == 1 else "the entropies"
        site.builder.add_black_box(BlackBox(place, EntropyTerm, nonsmooth.Entropy(weights[used]), used))


@COSTS.of(nonsmooth.DeadZone)
def _dead_zone(site: Site) -> None:
    widths, picks = site.batch.expanded("width"), selection(site.batch.coordinates(), site.builder.dim)
    owners = site.batch.indptr[1:]
    site.held_by(slice(None), site.batch.sizes).add_slabs(
        lambda entry: site.batch.place(int(np.searchsorted(owners, entry, side="right"))), picks, -widths, widths, 1.0
    )


@COSTS.of(nonsmooth.Hinge)
def _hinge(site: Site) -> None:
    for index, piece in enumerate(site.batch.pieces):
        if piece.weight > 0.0:
            matrix = widened(piece._rows, site.batch.support(index), site.builder.dim)
            site.held_by(index).add_slabs(site.row_place(index), matrix, piece._lower, piece._upper, piece.weight)


@COSTS.of(nonsmooth.L2Norm)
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
    for index in map(int, np.flatnonzero(~even)):
        site.add_black_box(index, ProxTerm, site.piece(index))


@COSTS.of(nonsmooth.GroupL1)
def _group_l1(site: Site) -> None:
    for index, piece in enumerate(site.batch.pieces):
        site.builder.add_cones(
            site.row_place(index, "group"),
            cones.BALL,
            site.seen(index)[piece._members],
            np.diff(piece._starts),
            weights=piece.weight,
        )


@COSTS.of(TotalVariation)
def _total_variation(site: Site) -> None:
    for index, piece in enumerate(site.batch.pieces):
        seen, dim = site.seen(index), site.builder.dim
        if len(seen) >= SETTINGS.long_sequence:
            site.add_black_box(
                index, NormTerm, piece, functools.partial(total_variation_prox, piece.prox, piece.weight)
            )
            continue
        rows, weights = differences(piece, seen, dim)
        site.held_by(index).add_slabs(site.row_place(index, "difference"), rows, 0.0, 0.0, weights)


@COSTS.of(spectral.NuclearNorm)
def _nuclear_norm(site: Site) -> None:
    for index, piece in enumerate(site.batch.pieces):
        site.add_black_box(index, NormTerm, piece, functools.partial(nuclear_prox, piece.shape, piece.weight))
