"""Agents whose pieces are their owners' functions, each beside a twin in which the same pieces are built in."""

import numpy as np

import mafp_fast as mf
from mafp_fast.benchmarks.agents.projections import BoxWithTotal

PERIODS = 6
OWN = {"private": PERIODS, "contribution": mf.Contribution()}


class Counted:
    def __init__(self, function):
        self.function, self.calls = function, 0

    def __call__(self, *arguments):
        self.calls += 1
        return self.function(*arguments)


def _set(kind, rng, size):
    """Its projection, its built-in pieces, and a point of it."""
    if kind == "ball":
        centre, radius = size * rng.uniform(0.5, 1.5, PERIODS), size * rng.uniform(0.3, 0.6)

        def project(v):
            return centre + (v - centre) * (radius / max(np.linalg.norm(v - centre), radius))

        return project, [mf.Ball(centre, radius)], centre
    upper, total = size * rng.uniform(2.0, 4.0, PERIODS), size * PERIODS * rng.uniform(0.5, 1.5)
    pieces = [mf.Box(0.0, upper), mf.Hyperplane(np.ones(PERIODS), total)]
    return BoxWithTotal(np.zeros(PERIODS), upper, total), pieces, upper * total / upper.sum()


def _costs(cost, rng, size):
    """The owner's smooth and nonsmooth costs, and the twin's."""
    slopes = rng.uniform(-0.3, 0.3, PERIODS) + np.sin(np.arange(PERIODS))
    linear, quadratic = mf.Linear(slopes), mf.Quadratic(rng.uniform(0.05, 0.5, PERIODS) / size, slopes)
    if cost == "gradient":
        loss = mf.Huber(rng.standard_normal((8, PERIODS)), rng.standard_normal(8))
        return (mf.Smooth(loss, loss.grad, loss.lipschitz), None), (loss, None)
    if cost == "prox":
        norm = mf.L1(rng.uniform(0.2, 1.0, PERIODS))
        return (quadratic, mf.Nonsmooth(norm, norm.prox)), (quadratic, norm)
    built_in = {"quadratic": (quadratic, None), "linear": (linear, None), "l1": (linear, mf.L1(0.4))}[cost]
    return built_in, built_in


def owners(count, kind="box", cost="quadratic", *, limit=1.1, size=1.0, wrap=mf.Projection, seed=0):
    """The agents, their twins, and the counted projections. A last agent has a cost and a limit on the total."""
    rng, agents, twins, projections, total = np.random.default_rng(seed), [], [], [], 0.0
    for _ in range(count):
        (project, pieces, inside), (own, built_in) = _set(kind, rng, size), _costs(cost, rng, size)
        projections.append(Counted(project))
        agents.append(mf.Agent(*own, wrap(projections[-1]), **OWN))
        twins.append(mf.Agent(*built_in, pieces, **OWN))
        total = total + inside
    grid = mf.Agent(mf.Quadratic(np.full(PERIODS, 0.1 / (count * size))), constraint=mf.Box(upper=limit * total))
    return [*agents, grid], [*twins, grid], projections
