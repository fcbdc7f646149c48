"""Clarabel's answers to problems whose agents have blocks."""

import cvxpy as cp
import numpy as np
import oracle
from block_problems import with_supports

import mafp_fast as mf


def least_cost(problem, prices=None):
    """By Clarabel. With `prices`, totals need not balance, and each unit beyond the contributions has its price."""
    flat = with_supports(problem)
    if prices is not None:
        *agents, totals = flat
        flat = mf.Problem([*agents, mf.Agent(mf.Linear(-prices @ totals.constraint.A))], flat.dim)
    status, _, value = oracle.solve_with_clarabel(flat)
    assert status == "optimal"
    return value


def least_cost_of(whole):
    """By Clarabel, from a benchmark's matrices."""
    v, valued = cp.Variable(len(whole.slope)), np.flatnonzero(whole.utility)
    cost = whole.slope @ v + 0.5 * whole.curvature @ cp.square(v) + whole.l1 @ cp.abs(v)
    if len(valued):
        cost -= whole.utility[valued] @ cp.log(v[valued])
    sets = mf.Box(whole.lower, whole.upper), mf.LinearConstraints(whole.rows, whole.row_lower, whole.row_upper)
    constraints = [constraint for piece in sets for constraint in oracle.set_model(piece, v)]
    status, value = oracle.minimise(cost, constraints + [cp.norm2(v[inside]) <= r for inside, r in whole.balls])
    assert status == "optimal"
    return value
