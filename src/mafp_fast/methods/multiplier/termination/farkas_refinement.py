"""Newton steps that take a nearly exact Farkas certificate to rounding.

A step rescales the multipliers: a row's y becomes y + |y| (a.d), and a semidefinite cone's likewise, as a matrix.
So they stay in their cones. Conjugate gradients find the d that cancels A'y where no bound can.
The result is only a candidate, which is tested like any other.
"""

from collections.abc import Iterator

import numpy as np

from ....checks import Floats
from ..model.model import Model
from ..settings import SETTINGS
from ..terms.base import Multipliers, SplitTerm
from ..terms.sums import FarkasSums

Candidate = dict[str, Multipliers]


def farkas_sums(model: Model, candidate: Candidate) -> FarkasSums:
    """The vectors are summed over the ranks, and the support is not."""
    sums = FarkasSums(model.dim)
    for term in model.split:
        if term.name in candidate:
            term.add_farkas(candidate[term.name], sums)
    model.space.sum(sums.vectors)
    return sums


def refinements(model: Model, candidate: Candidate, lengths: Floats) -> Iterator[Candidate]:
    """They end once the candidate is not nearly a proof, or a step gains little."""
    terms = [term for term in model.split if term.name in candidate]
    lower, upper = model.bounding_box
    is_open, to_cancel, earlier = np.isinf(lower) | np.isinf(upper), np.zeros(model.dim, dtype=bool), np.inf
    for _ in range(SETTINGS.farkas_refinements):
        sums = farkas_sums(model, candidate)
        limits = np.where(sums.normal > 0.0, lower, upper)
        # A sum that is nearly 0 could change its sign, and lose its bound.
        to_cancel |= np.isinf(limits) | (is_open & (np.abs(sums.normal) <= SETTINGS.cancellation * sums.sizes))
        rest, (support,) = np.where(to_cancel, sums.normal, 0.0), model.comm.total(sums.support)
        support -= model.space.total(sums.normal * np.where(to_cancel, 0.0, limits))
        support, error = model.comm.agreed(support, model.space.total(np.abs(rest) * lengths))
        if not 0.0 < error < min(-support / SETTINGS.near_certificate_radius, SETTINGS.farkas_progress * earlier):
            return
        weights = np.divide(1.0, sums.sizes * lengths, out=np.zeros(model.dim), where=to_cancel & (sums.sizes > 0.0))
        direction = _newton_direction(model, terms, candidate, rest, weights * lengths**2)
        candidate, earlier = {t.name: t.rescaled_farkas(candidate[t.name], direction) for t in terms}, error
        yield candidate


def _newton_direction(
    model: Model, terms: list[SplitTerm], candidate: Candidate, rest: Floats, preconditioner: Floats
) -> Floats:
    def dot(first: Floats, second: Floats) -> float:
        return model.comm.agreed(model.space.total(first * second))[0]

    direction, residual = np.zeros(model.dim), -rest
    search = preconditioner * residual
    first = size = least = dot(residual, search)
    best = direction
    for _ in range(SETTINGS.farkas_iterations):
        image = np.zeros(model.dim)
        for term in terms:
            term.add_farkas_change(candidate[term.name].y, search, image)
        if not (curvature := dot(search, model.space.sum(image))) > 0.0:
            break
        direction, residual = direction + size / curvature * search, residual - size / curvature * image
        earlier, size = size, dot(residual, preconditioner * residual)
        if size < least:
            best, least = direction, size
        if not size > SETTINGS.farkas_accuracy**2 * first:
            break
        search = preconditioner * residual + size / earlier * search
    return best
