"""Fair sharing of a network's links among flows."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from .. import checks
from ..agents import Agent, Agents
from ..checks import NONNEGATIVE, POSITIVE, BadValue, Floats, Indices, Matrix
from ..extras import require
from ..pieces.nonsmooth import AlphaFair, NegLog
from ..pieces.sets import Halfspace
from ..problem import Problem

_CAPACITIES = (10.0, 40.0, 100.0)


class Network(NamedTuple):
    """`routes` is a sparse links x flows matrix, with a 1 where a flow crosses a link."""

    routes: Matrix
    capacities: Floats


def bandwidth(routes: Any, capacities: Any, weights: Any = 1.0, alpha: float = 1.0) -> Problem:
    """Maximise the flows' alpha-fair utility, subject to routes @ x <= capacities.

    `routes` is a links x flows matrix. The objective is the sum of weight * log(x) at alpha = 1, and of
    weight * x^(1 - alpha) / (1 - alpha) otherwise. Agent i is link i, and one last agent holds the utility, so
    `result.duals.flat` is the link prices.
    """
    routes = sp.csr_array(checks.matrix(routes, "routes"))
    links, flows = routes.shape
    if not (links and flows):
        raise BadValue(f"routes needs at least one link and one flow, but has shape {routes.shape}")
    NONNEGATIVE.enforce(routes.data, "routes")
    if (unrouted := routes.sum(axis=0) == 0).any():
        raise BadValue(f"flow {np.argmax(unrouted)} crosses no link, so nothing limits its rate")
    capacities = checks.vector(capacities, "capacities", links, POSITIVE)
    weights = checks.vector(weights, "weights", flows, POSITIVE)
    alpha = checks.number(alpha, "alpha", POSITIVE)
    utility = NegLog(weights) if alpha == 1.0 else AlphaFair(alpha, weights)
    return Problem([Agents(constraint=Halfspace.stack(routes, capacities)), Agent(nonsmooth=utility)], maximize=True)


def network(name: str, flows: int | None = None, seed: int = 0) -> Network:
    """Routes and capacities on a real topology from topohub, such as "sndlib/brain" or "caida/2024-08/3356".

    Each edge gives two directed links. Flows take shortest paths by distance between `flows` random pairs of nodes,
    or by default between the pairs with a recorded demand, which the sndlib topologies have.
    topohub has no capacities: these are generated, drawn from 10, 40 and 100.
    """
    topohub = require("topohub", "demo")
    try:
        topology = topohub.get(name)
    except KeyError:
        raise BadValue(f'topohub has no topology {name!r}; names look like "sndlib/abilene"') from None
    places = {node["id"]: place for place, node in enumerate(topology["nodes"])}
    edges = np.array([(places[edge["source"]], places[edge["target"]]) for edge in topology["edges"]])
    lengths = np.array([edge["dist"] for edge in topology["edges"]])
    rng = np.random.default_rng(seed)
    capacities = rng.choice(_CAPACITIES, 2 * len(edges))
    if flows is None:
        demands = topology["graph"]["demands"]
        pairs = [(places[source], places[sink]) for source in demands for sink in demands[source] if source != sink]
        if not pairs:
            raise BadValue(f"{name} records no demands; give a number of flows")
        sources, sinks = np.array(pairs).T
    else:
        sources = rng.integers(len(places), size=checks.count(flows, "flows", 1))
        sinks = (sources + rng.integers(1, len(places), size=len(sources))) % len(places)
    links = np.concatenate([edges, edges[:, ::-1]])
    return Network(_shortest_routes(len(places), links, np.tile(lengths, 2), sources, sinks), capacities)


def _shortest_routes(nodes: int, links: Indices, lengths: Floats, sources: Indices, sinks: Indices) -> Matrix:
    """Walks all flows back from their sinks together, a hop at a time."""
    # A metre more for each hop keeps links of no length, and settles ties for the fewer hops.
    graph = sp.csr_array((lengths + 1e-3, tuple(links.T)), shape=(nodes, nodes))
    origins, origin_of_flow = np.unique(sources, return_inverse=True)
    _, predecessors = dijkstra(graph, indices=origins, return_predecessors=True)
    if (predecessors[origin_of_flow, sinks] < 0).any():
        raise BadValue("the topology is not connected")
    link_between = np.zeros((nodes, nodes), dtype=np.int32)
    link_between[tuple(links.T)] = np.arange(len(links))
    walking, heads = np.arange(len(sources), dtype=np.int32), sinks
    rows, columns = [], []
    while len(walking):
        tails = predecessors[origin_of_flow[walking], heads]
        rows.append(link_between[tails, heads])
        columns.append(walking)
        on_the_way = tails != sources[walking]
        walking, heads = walking[on_the_way], tails[on_the_way]
    entries = np.concatenate(rows), np.concatenate(columns)
    return sp.csr_array((np.ones(len(entries[0])), entries), shape=(len(links), len(sources)))
