"""Runs the examples that are written for any number of ranks, and holds each against Clarabel on its whole model."""

import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from mpi4py import MPI
from numpy.testing import assert_allclose

import mafp_fast as mf
from mafp_fast.cli import demo

COMM = MPI.COMM_WORLD
FOLDER = "".join(sys.argv[1:])  # for the pictures, if they are to be drawn


def run(name):
    script, picture = Path(__file__).parents[2] / "examples" / f"{name}.py", Path(FOLDER) / f"{name}.png"
    sys.argv = [str(script), *([str(picture)] if FOLDER else [])]
    example = SimpleNamespace(**runpy.run_path(str(script), run_name="__main__"))
    assert example.result.status == "optimal"
    assert not FOLDER or COMM.rank or picture.read_bytes().startswith(b"\x89PNG")
    return example


def assert_optimum(example, cost, constraints):
    optimum = cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL, tol_gap_rel=1e-10)
    assert_allclose(example.result.objective, optimum, rtol=1e-6)


def fleet(own):
    draws, load = cp.Variable((100, 24), nonneg=True), cp.Variable(24)
    is_home = (own.hours >= own.arrivals[:, None]) & (own.hours < own.departures[:, None])
    balance = cp.sum(draws, axis=0) == load
    limits = [draws <= 11 * is_home, cp.sum(draws, axis=1) == own.needs, own.houses + load <= own.limit]
    cost = 0.002 * cp.sum_squares(draws) + own.tariff @ load + 5e-5 * cp.sum_squares(own.houses + load)
    assert_optimum(own, cost, [balance, *limits])
    assert_allclose(own.prices, balance.dual_value, atol=1e-5)
    assert_allclose([draw.value for draw in own.draws], draws.value[COMM.rank :: COMM.size], atol=1e-2)
    assert limits[-1].dual_value.max() > 0.1
    if COMM.size == 1:  # the demo shows this example
        assert_allclose(mf.solve(demo.fleet()[0]).prices, own.result.prices, atol=1e-5)


def scenarios(own):
    sizes = cp.Variable(3, nonneg=True)
    charge, discharge, level, bought = (cp.Variable((own.days, 24), nonneg=True) for _ in range(4))
    supply = sizes[0] * own.sunshine + sizes[1] * own.breeze + discharge - charge + bought
    stored = level == cp.hstack([level[:, -1:], level[:, :-1]]) + 0.9 * charge - discharge
    cost = own.rents @ sizes + (0.2 * cp.sum(bought) + 0.001 * cp.sum_squares(bought)) / own.days
    assert_optimum(own, cost, [supply >= np.tile(own.demand, (own.days, 1)), level <= sizes[2], stored])
    assert_allclose(own.sizes.value, sizes.value, rtol=1e-3)


def flows(own):
    flow = cp.Variable((len(own.names), len(own.ends)), nonneg=True)
    loads = cp.sum(flow, axis=0)
    limits = [loads <= own.capacity, flow[own.owner] <= own.most, own.lengths @ flow[own.owner] <= own.budget]
    cost = own.lengths @ loads + cp.sum_squares(loads) / (2 * own.capacity)
    assert_optimum(own, cost, [flow @ own.inflow.T == own.arrivals, *limits])
    assert_allclose(own.result.x, loads.value, atol=0.1)
    assert min(np.max(limit.dual_value) for limit in limits) > 0.01


for check in (fleet, scenarios, flows):
    check(run(check.__name__))
print("passed", flush=True)
