"""An instance as sparse matrices over one vector, built with numpy and scipy alone. It verifies every answer."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...checks import Floats, Indices
from ..shared.datasets import QuadraticProgram
from .groups import Group


class Layout:
    """Where the variables lie in one vector: x, and then every agent's own.

    Totals that have only bounds get no variables, as a modeller would write them: their rows take the bounds.
    """

    def __init__(self, groups: list[Group], centre: Group) -> None:
        costs = (centre.curvature, centre.l1, centre.utility, centre.rows, centre.total, centre.radius)
        has_only_bounds = all(part is None for part in costs) and not np.any(centre.slope)
        self.kept = 0 if has_only_bounds and all(group.support is None for group in groups) else centre.width
        self.size, self.groups, self.supports = self.kept, list(groups), list[Indices]()
        for group in groups:
            own = self.size + np.arange(group.agents * group.private).reshape(group.agents, group.private)
            shared = [] if group.support is None else [np.tile(group.support, (group.agents, 1))]
            self.supports.append(np.hstack([*shared, own]))
            self.size += own.size
        self.links = self._links(centre)
        if self.kept:
            self.groups.append(centre)
            self.supports.append(np.arange(self.kept)[None])

    def _links(self, centre: Group) -> tuple[Any, Floats, Floats] | None:
        """The rows that add up the contributions, and their limits."""
        entries, is_total = [], np.zeros(centre.width, dtype=bool)
        for group, supports in zip(self.groups, self.supports, strict=True):
            if group.contributes:
                adds = sp.coo_array(sp.eye_array(group.private) if group.adds is None else group.adds)
                to = np.arange(centre.width) if group.to is None else group.to
                columns = supports[:, group.width - group.private + adds.col]
                entries.append([part.ravel() for part in np.broadcast_arrays(adds.data, to[..., adds.row], columns)])
                is_total[to] = True
        if not entries:
            return None
        totals = np.flatnonzero(is_total)
        if self.kept:
            entries.append([np.full(len(totals), -1.0), totals, totals])
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        matrix = sp.csr_array((values, (rows, columns)), shape=(centre.width, self.size))
        limits = (0.0, 0.0) if self.kept else (centre.lower, centre.upper)
        lower, upper = (np.broadcast_to(limit, centre.width)[totals] for limit in limits)
        return matrix[totals], lower, upper


class Whole(NamedTuple):
    """The costs and constraints of a `Group`, for all the variables. Each ball is its coordinates and its radius."""

    kept: int
    curvature: Floats
    slope: Floats
    l1: Floats
    utility: Floats
    lower: Floats
    upper: Floats
    rows: Any
    row_lower: Floats
    row_upper: Floats
    balls: list[tuple[Indices, float]]

    @property
    def has_cones(self) -> bool:
        return bool(self.balls) or bool(self.utility.any())

    def point(self, x: Floats, own: Floats) -> Floats:
        """From `result.x` and `result.private.flat`, the latter joined over the ranks."""
        return np.concatenate([x[: self.kept], own])

    def objective(self, v: Floats) -> float:
        valued = self.utility > 0
        if (v[valued] <= 0).any():
            return np.inf
        utility = self.utility[valued] @ np.log(v[valued])
        return float((0.5 * self.curvature * v + self.slope) @ v + self.l1 @ np.abs(v) - utility)

    def violation(self, v: Floats) -> float:
        """The worst excess, relative to the size of its terms where that is above 1."""
        products = self.rows @ v
        rows = np.maximum(self.row_lower - products, products - self.row_upper)
        excesses = [
            rows / np.maximum(abs(self.rows) @ np.abs(v), 1.0),
            np.maximum(self.lower - v, v - self.upper) / np.maximum(np.abs(v), 1.0),
            [(np.linalg.norm(v[inside]) - radius) / max(radius, 1.0) for inside, radius in self.balls],
        ]
        return float(np.concatenate(excesses).max(initial=0.0))

    def parts(self) -> Any:
        """The matrix that maps the program's variables to v. One with an l1 cost is a difference of two."""
        identity = sp.eye_array(len(self.slope), format="csc")
        return sp.hstack([identity, -identity[:, np.flatnonzero(self.l1)]], format="csr")

    def program(self) -> QuadraticProgram:
        """All but the utilities and the balls."""
        split, parts = self.l1 > 0, self.parts()
        lower, upper = (np.where(split, np.maximum(bound, 0.0), bound) for bound in (self.lower, self.upper))
        lower = np.concatenate([self.row_lower, lower, np.maximum(-self.upper[split], 0.0)])
        upper = np.concatenate([self.row_upper, upper, np.maximum(-self.lower[split], 0.0)])
        P = sp.diags_array(np.concatenate([self.curvature, self.curvature[split]]), format="csr")
        P.eliminate_zeros()
        q = np.concatenate([self.l1 + self.slope, (self.l1 - self.slope)[split]])
        A = sp.vstack([self.rows @ parts, sp.eye_array(len(q))], format="csr")
        return QuadraticProgram(P, q, 0.0, A, lower, upper)


def whole(layout: Layout) -> Whole:
    costs = {name: np.zeros(layout.size) for name in ("curvature", "slope", "l1", "utility")}
    lower, upper = np.full(layout.size, -np.inf), np.full(layout.size, np.inf)
    blocks, balls = [] if layout.links is None else [layout.links], list[tuple[Indices, float]]()
    for group, supports in zip(layout.groups, layout.supports, strict=True):
        places = supports.ravel()
        for name, cost in costs.items():
            if getattr(group, name) is not None:
                np.add.at(cost, places, _each(getattr(group, name), supports.shape))
        np.maximum.at(lower, places, _each(group.lower, supports.shape))
        np.minimum.at(upper, places, _each(group.upper, supports.shape))
        if group.rows is not None:
            blocks.append(_rows(group.rows, group.row_lower, group.row_upper, supports, layout.size))
        if group.total is not None:
            blocks.append(_rows(np.ones((1, group.width)), group.total, group.total, supports, layout.size))
        if group.radius is not None:
            balls += zip(supports, _each(group.radius, (group.agents, 1)), strict=True)
    matrices, *limits = zip(*blocks, strict=True)
    row_lower, row_upper = map(np.concatenate, limits)
    limited = np.isfinite(row_lower) | np.isfinite(row_upper)
    rows = sp.vstack(matrices, format="csr")[limited]
    curvature, slope, l1, utility = costs.values()
    return Whole(
        layout.kept, curvature, slope, l1, utility, lower, upper, rows, row_lower[limited], row_upper[limited], balls
    )


def _each(value: Any, shape: tuple[int, ...]) -> Floats:
    return np.broadcast_to(value, shape).ravel()


def _rows(rows: Any, lower: Any, upper: Any, supports: Indices, size: int) -> tuple[Any, Floats, Floats]:
    agents = len(supports)
    if isinstance(rows, list):
        diagonal = sp.block_diag(rows, format="csr")
    else:
        diagonal = sp.kron(sp.eye_array(agents), sp.csr_array(rows), format="csr")
    arrays = diagonal.data, supports.ravel()[diagonal.indices], diagonal.indptr
    shape = agents, diagonal.shape[0] // agents
    return sp.csr_array(arrays, shape=(diagonal.shape[0], size)), _each(lower, shape), _each(upper, shape)
