"""The five kinds of problem in the family. `synthetic` has those that vary the sizes, patterns and pieces."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...checks import Floats
from ...extras import require
from ..shared import datasets
from .groups import Group, uniform
from .instances import Instance

DISPATCH_DAYS = ("rts_gmlc", "ca", "ferc")
STOCHASTIC_PROGRAMS = ("20", "cep", "lands3", "pgp2", "retail", "sgsc", "ssn", "storm")

_HOURS = 24.0


def dispatch(
    data: Path, day: str, generators: int | None = None, *, periods: int = 48, quadratic: bool = False, seed: int = 0
) -> Instance:
    """A generator's output by period, with ramps. The total meets demand. `data` holds the folder `dispatch`.

    By default this is the day as published. With `generators`, its units are taken in a seeded order, as often as
    needed, each cost is moved by up to a tenth, and demand follows the capacity.
    """
    case = datasets.dispatch(Path(data, "dispatch"), day, quadratic=quadratic)
    units = np.arange(len(case.capacity))
    if generators is not None:
        units = np.resize(np.random.default_rng(seed).permutation(units), generators)
    demand = case.demand[:periods] * (case.capacity[units].sum() / case.capacity.sum())
    periods = len(demand)
    changes = sp.csr_array(sp.eye_array(periods - 1, periods, k=1) - sp.eye_array(periods - 1, periods))

    def draw(agents: range) -> list[Group]:
        own = units[agents.start : agents.stop, None]
        factor = 1.0 if generators is None else 0.9 + 0.2 * uniform(seed, agents, 1)
        group = Group(
            len(agents),
            periods,
            curvature=2.0 * factor * case.quadratic_cost[own] if quadratic else None,
            slope=factor * case.linear_cost[own],
            lower=0.0,
            upper=case.capacity[own],
            rows=changes,
            row_lower=-case.ramp[own],
            row_upper=case.ramp[own],
            contributes=True,
        )
        return [group]

    name = f"dispatch {day}, {len(units):,} generators, {'quadratic' if quadratic else 'linear'}"
    return Instance(name, len(units), draw, Group(1, 0, np.arange(periods), lower=demand, upper=demand))


def _feeder(agents: int, periods: int) -> Group:
    """A quadratic cost and a limit on the total load, in kW. The day starts at noon, and other load peaks at 19:00."""
    hours = _HOURS * np.arange(periods) / periods
    other = agents * (1.0 + 0.6 * np.cos(2.0 * np.pi * (hours - 7.0) / _HOURS))
    curvature = _HOURS / periods / agents
    # The cost alone would fill the night to above this limit, which therefore binds.
    limit = np.minimum(2.5 * agents - other, 1.1 * agents)
    return Group(1, 0, np.arange(periods), curvature=curvature, slope=curvature * other, upper=limit)


def _presence(arrival: Floats, departure: Floats, periods: int) -> Any:
    """From numbers in [0, 1): arrival between 14:00 and 21:00, and departure between 5:00 and noon."""
    hours = _HOURS * np.arange(periods) / periods
    return (hours >= 2.0 + 7.0 * arrival) & (hours < 17.0 + 7.0 * departure)


def fleet(batteries: int, *, periods: int = 96, seed: int = 0) -> Instance:
    """A battery's charge, discharge and store, with losses, hours of presence and a final level, on one feeder."""
    identity, step = sp.eye_array(periods), _HOURS / periods
    pattern = sp.hstack([identity, identity, identity - sp.eye_array(periods, k=-1)], format="csr")
    pattern.eliminate_zeros()
    adds = sp.hstack([identity, -identity, sp.csr_array((periods, periods))], format="csr")

    def balance(efficiency: float) -> Any:
        factors = np.array([-step * efficiency, step / efficiency, 1.0])[pattern.indices // periods]
        return sp.csr_array((pattern.data * factors, pattern.indices, pattern.indptr), shape=pattern.shape)

    def draw(agents: range) -> list[Group]:
        arrival, departure, size, rate, loss, level, need, wear = uniform(seed, agents, 8).T[:, :, None]
        capacity, power = 40.0 + 40.0 * size, (4.0 + 7.0 * rate) * _presence(arrival, departure, periods)
        initial = np.zeros((len(agents), periods))
        initial[:, :1] = (0.2 + 0.3 * level) * capacity
        lower = np.zeros((len(agents), 3 * periods))
        lower[:, -1:] = initial[:, :1] + 6.0 + 10.0 * need
        group = Group(
            len(agents),
            3 * periods,
            slope=step * (0.02 + 0.06 * wear) * np.repeat([1.0, 1.0, 0.0], periods),
            lower=lower,
            upper=np.hstack([power, power, np.tile(capacity, periods)]),
            rows=[balance(efficiency) for efficiency in 0.98 - 0.1 * loss[:, 0]],
            row_lower=initial,
            row_upper=initial,
            contributes=True,
            adds=adds,
        )
        return [group]

    return Instance(f"fleet of {batteries:,}", batteries, draw, _feeder(batteries, periods))


def devices(count: int, *, periods: int = 48, projections: bool = True, seed: int = 0) -> Instance:
    """A load within its hours and its power, with a fixed energy and a small quadratic cost, on one feeder.

    Its set is a Python projection, or without `projections`, a `Box` and a `Hyperplane`.
    """
    step = _HOURS / periods

    def draw(agents: range) -> list[Group]:
        arrival, departure, rate, need, discomfort = uniform(seed, agents, 5).T[:, :, None]
        power = (3.0 + 4.0 * rate) * _presence(arrival, departure, periods)
        group = Group(
            len(agents),
            periods,
            curvature=step * (0.02 + 0.08 * discomfort),
            lower=np.zeros(periods),
            upper=power,
            total=(6.0 + 12.0 * need) / step,
            contributes=True,
            as_projection=projections,
        )
        return [group]

    name = f"{count:,} devices, {'Python projections' if projections else 'built-in sets'}"
    return Instance(name, count, draw, _feeder(count, periods))


def flows(topology: str, sources: int | None = None, *, seed: int = 0) -> Instance:
    """One source's flow on both directions of every link, and the demand that it drops at each node, at a price.

    The topology and its demands are topohub's, such as "sndlib/germany50". Capacities are drawn, as it has none.
    With `sources`, its sources are taken in turn, as often as needed, and each demand is moved by up to a half.
    """
    network = require("topohub", "demo").get(topology)
    number = {node["id"]: index for index, node in enumerate(network["nodes"])}
    ends = np.array([[number[link["source"]], number[link["target"]]] for link in network["edges"]])
    tails, heads = np.vstack([ends, ends[:, ::-1]]).T
    nodes, arcs = len(number), len(tails)
    lengths = np.tile([link["dist"] for link in network["edges"]], 2)
    demands = np.zeros((nodes, nodes))
    for source, row in network["graph"]["demands"].items():
        demands[number[source], [number[target] for target in row]] = list(row.values())
    if not demands.any():  # only the SNDlib networks have demands
        demands = 1.0 - np.eye(nodes)
    demands /= demands[demands > 0].mean()
    origins = np.flatnonzero(demands.any(axis=1))
    origins = origins if sources is None else np.resize(origins, sources)
    incidence = sp.csr_array((np.repeat([1.0, -1.0], arcs), (np.r_[heads, tails], np.tile(np.arange(arcs), 2))))
    balance = sp.hstack([incidence, sp.eye_array(nodes)], format="csr")
    # A path has a few links, so about three times the demand over the arcs is scarce in places.
    capacity = demands[origins].sum() / arcs * np.random.default_rng(seed).uniform(1.5, 6.0, arcs)

    def draw(agents: range) -> list[Group]:
        own, drawn = origins[agents.start : agents.stop], uniform(seed, agents, nodes + 1)
        wanted = demands[own] * (1.0 if sources is None else 0.5 + drawn[:, 1:])
        is_source = np.arange(nodes) == own[:, None]
        delays = np.tile(0.1 + lengths / lengths.mean(), (len(agents), 1))
        group = Group(
            len(agents),
            arcs + nodes,
            slope=np.hstack([delays, np.tile(20.0 + 20.0 * drawn[:, :1], nodes)]),
            lower=0.0,
            upper=np.hstack([np.full_like(delays, np.inf), wanted]),
            rows=balance,
            row_lower=np.where(is_source, -np.inf, wanted),
            row_upper=np.where(is_source, np.inf, wanted),
            contributes=True,
            adds=sp.eye_array(arcs, arcs + nodes, format="csr"),
        )
        return [group]

    name = f"flows on {topology}, {len(origins):,} sources"
    return Instance(name, len(origins), draw, Group(1, 0, np.arange(arcs), upper=capacity))


def scenarios(data: Path, program: str, count: int, *, seed: int = 0) -> Instance:
    """The second stage of a sampled scenario. x is the first stage. `data` holds the folder `stochastic`."""
    with np.load(Path(data, "stochastic", f"{program}.npz")) as file:
        stored = dict(file)
    first, first_rows = int(stored["first_columns"]), int(stored["first_rows"])
    c, lower, upper, row_lower, row_upper = (stored[key] for key in ("c", "lower", "upper", "row_lower", "row_upper"))
    A = sp.csr_array((stored["data"], stored["indices"], stored["indptr"]), shape=(len(row_lower), len(c)))
    support = np.unique(A[first_rows:, :first].indices).astype(np.int64)
    recourse = A[first_rows:][:, np.r_[support, first : len(c)]]
    random_rows = np.unique(stored["random_row"])

    def second_stage(values: Floats, for_support: float) -> Floats:
        return np.concatenate([np.full(len(support), for_support), values[first:]])

    def draw(agents: range) -> list[Group]:
        limits = [np.tile(side, (len(agents), 1)) for side in (row_lower, row_upper)]
        for row, drawn in zip(random_rows, uniform(seed, agents, len(random_rows)).T, strict=True):
            outcomes = stored["random_row"] == row
            cumulative = np.cumsum(stored["random_probability"][outcomes])
            values = stored["random_value"][outcomes][np.searchsorted(cumulative, drawn * cumulative[-1], "right")]
            for side in limits:
                side[:, row] = np.where(np.isfinite(side[:, row]), values, side[:, row])
        group = Group(
            len(agents),
            len(c) - first,
            support,
            slope=second_stage(c, 0.0) / count,
            lower=second_stage(lower, -np.inf),
            upper=second_stage(upper, np.inf),
            rows=recourse,
            row_lower=limits[0][:, first_rows:],
            row_upper=limits[1][:, first_rows:],
        )
        return [group]

    centre = Group(1, 0, np.arange(first), slope=c[:first], lower=lower[:first], upper=upper[:first])
    if first_rows:
        rows = A[:first_rows, :first]
        centre = centre._replace(rows=rows, row_lower=row_lower[:first_rows], row_upper=row_upper[:first_rows])
    return Instance(f"{program}, {count:,} scenarios", count, draw, centre)
