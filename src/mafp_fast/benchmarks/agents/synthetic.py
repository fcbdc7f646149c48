"""Generated problems that vary what the five kinds hold fixed: the sizes, the patterns and the pieces."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .groups import Group, uniform
from .instances import Instance

COSTS = ("linear", "quadratic", "l1", "utility")

# A local row has this many entries, among this many neighbouring variables, so that a large block has a sparse factor.
_ROW_ENTRIES, _BAND = 3, 12
# An agent draws on at most this many links.
_MOST_LINKS = 24


def tiny(agents: int, *, variables: int = 5, seed: int = 0) -> Instance:
    """Each agent splits a fixed amount between a few uses, at a quadratic cost. The uses draw on one resource."""
    uses = np.linspace(0.0, 1.0, variables)[None]

    def draw(own: range) -> list[Group]:
        drawn = uniform(seed, own, 3 * variables + 1)
        curvature, slope, upper = np.split(drawn[:, 1:], 3, axis=1)
        group = Group(
            len(own),
            variables,
            curvature=0.5 + curvature,
            slope=slope + 1.0 - uses,
            lower=0.0,
            upper=(2.5 + 2.5 * upper) / variables,
            total=0.5 + drawn[:, :1],
            contributes=True,
            adds=uses,
        )
        return [group]

    # Left alone, an agent would draw about 0.7.
    return Instance(f"{agents:,} tiny agents", agents, draw, Group(1, 0, np.arange(1), upper=0.45 * agents))


def production(
    agents: int,
    variables: int,
    links: int,
    *,
    cost: str = "quadratic",
    one_pattern: bool = True,
    largest: int | None = None,
    balls: bool = False,
    shared: int = 0,
    seed: int = 0,
) -> Instance:
    """Plants choose activities under sparse limits of their own, and draw on `links` scarce resources.

    Without `one_pattern`, each has its own pattern, and from half to one and a half times `variables`. The first has
    `largest` variables, if that is given. `balls` limits the norm of each plant's activities. `shared` variables are
    investments that loosen every plant's limits. They come first in x, before the totals.
    """
    if cost not in COSTS:
        raise ValueError(f"cost must be one of {', '.join(COSTS)}; got {cost!r}")
    if shared and (balls or cost in ("l1", "utility")):
        raise ValueError("shared variables go with linear or quadratic costs, and no balls")

    def group(own: range, size: int, pattern_seed: list[int]) -> Group:
        rng = np.random.default_rng(pattern_seed)
        pattern, used = _banded(rng, size, shared), min(links, _MOST_LINKS, size)
        adds = sp.csr_array((rng.uniform(0.5, 1.5, size), (rng.permutation(size) % used, np.arange(size))))
        widths = np.cumsum([size, size, size, pattern.shape[0], pattern.nnz, used])
        gain, curvature, upper, limit, entries, places = np.split(uniform(seed, own, widths[-1]), widths[:-1], axis=1)
        # One link from each of `used` equal parts of the links, so that none is repeated.
        edges = links * np.arange(used + 1) // used
        rows = [
            sp.csr_array((pattern.data * (0.5 + row), pattern.indices, pattern.indptr), pattern.shape)
            for row in entries
        ]

        def padded(values: Any, for_shared: float) -> Any:
            return np.hstack([np.full((len(own), shared), for_shared), values])

        return Group(
            len(own),
            size,
            np.arange(shared) if shared else None,
            curvature=padded(0.5 + curvature, 0.0) if cost == "quadratic" else None,
            slope=0.0 if cost == "utility" else padded(-0.5 - 1.5 * gain, 0.0),
            l1=0.6 + 0.6 * curvature if cost == "l1" else None,
            utility=0.5 + gain if cost == "utility" else None,
            lower=-1.0 - upper if cost == "l1" else padded(np.zeros_like(upper), -np.inf),
            upper=padded(1.0 + upper, np.inf),
            rows=rows,
            row_upper=1.0 + limit,
            radius=0.35 * np.sqrt(size) if balls else None,
            contributes=True,
            adds=adds,
            to=shared + edges[:-1] + (places * np.diff(edges)).astype(np.int64),
        )

    def draw(own: range) -> list[Group]:
        groups = []
        if largest is not None and own.start == 0:
            groups, own = [group(own[:1], largest, [seed, 1])], own[1:]
        if one_pattern:
            return [*groups, group(own, variables, [seed, 2])] if own else groups
        sizes = np.ceil(variables * (0.5 + uniform(seed, own, 1)[:, 0])).astype(int).tolist()
        return groups + [group(own[k : k + 1], size, [seed, 3, own[k]]) for k, size in enumerate(sizes)]

    activities = agents * variables + (0 if largest is None else largest - variables)
    # Left alone, an activity would be about 0.5.
    supply = activities / links * np.random.default_rng([seed, 0]).uniform(0.15, 0.45, links)
    centre = Group(
        1,
        0,
        np.arange(shared + links),
        slope=np.r_[np.full(shared, 0.02 * activities / shared), np.zeros(links)] if shared else 0.0,
        lower=np.r_[np.zeros(shared), np.full(links, -np.inf)],
        upper=np.r_[np.full(shared, 2.0), supply],
    )
    notes = {
        "all different": not one_pattern,
        f"one of {largest or 0:,}": largest,
        "balls": balls,
        f"{shared} shared": shared,
    }
    name = ", ".join([f"{agents:,} plants of {variables:,}", f"{links:,} links", cost, *filter(notes.get, notes)])
    return Instance(name, agents, draw, centre)


def _banded(rng: np.random.Generator, size: int, shared: int) -> Any:
    """A row for every two own variables, with entries of 1. Each has a -1 for one shared variable, if there are any."""
    height, band = (size + 1) // 2, min(_BAND, size)
    starts = np.arange(height) * (size - band + 1) // height
    columns = shared + starts[:, None] + np.sort(rng.random((height, band)).argsort(axis=1)[:, :_ROW_ENTRIES], axis=1)
    if shared:
        columns = np.hstack([rng.integers(shared, size=(height, 1)), columns])
    arrays = np.where(columns < shared, -1.0, 1.0).ravel(), columns.ravel(), columns.shape[1] * np.arange(height + 1)
    return sp.csr_array(arrays, shape=(height, shared + size))
