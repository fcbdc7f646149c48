"""The problems of the suite `peers`. Each is stated three times: for us, in conic form, and in numpy as the judge."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import mafp_fast as mf

from ... import applications
from ...checks import Floats
from ...paper.examples import example2_data
from ..shared import datasets
from ..shared.contests import TOPOLOGY, Conic, Contest


def _excess(A: Any, b: Floats, x: Floats) -> float:
    return float(np.max((A @ x - b) / np.maximum(np.abs(b), 1.0), initial=0.0))


def _exponential_rows(first: Any, third: Any, third_offset: float = 0.0) -> tuple[Any, Floats]:
    """A and b for exp(first @ v) <= third @ v + third_offset, row by row."""
    count = first.shape[0]
    by_place = sp.vstack([-first, sp.csr_array(first.shape), -third], format="csr")
    return by_place[np.arange(3 * count).reshape(3, count).T.ravel()], np.tile([0.0, 1.0, third_offset], count)


def _parts(*sizes: int) -> list[Any]:
    """The matrices that pick consecutive parts out of v."""
    return [sp.eye_array(size, sum(sizes), k=sum(sizes[:k]), format="csr") for k, size in enumerate(sizes)]


def bandwidth(flows: int, topology: str = TOPOLOGY) -> Contest:
    routes, capacities = applications.network(topology, flows)
    rates, logs = _parts(flows, flows)
    used = np.diff(routes.indptr) > 0
    cones, offsets = _exponential_rows(logs, rates)
    A, b = sp.vstack([routes[used] @ rates, cones]), np.concatenate([capacities[used], offsets])
    return Contest(
        flows,
        lambda: applications.bandwidth(routes, capacities),
        Conic(None, -logs.sum(axis=0), A, b, int(used.sum()), exponential=flows),
        objective=lambda x: float(-np.log(x).sum()),
        violation=lambda x: _excess(routes, capacities, x),
    )


def a9a(folder: Path, samples: int | None = None, agents: int = 16, l1: float = 10.0) -> Contest:
    """The halfspaces are random, and pass near enough to the origin that several are active."""
    features, labels = (part[:samples] for part in datasets.a9a(folder))
    samples, dim = features.shape
    ends = np.linspace(0, samples, agents + 1).astype(int)
    shards = [(features[rows], labels[rows]) for rows in map(slice, ends[:-1], ends[1:])]
    normals, limits = np.random.default_rng(0).standard_normal((agents, dim)), np.ones(agents)

    def build() -> mf.Problem:
        return mf.Problem(
            mf.Agent(mf.Logistic(*shard), mf.L1(l1 / agents), mf.Halfspace(normal, limit))
            for shard, normal, limit in zip(shards, normals, limits, strict=True)
        )

    # loss >= log(1 + exp(-margin)) holds if exp(-loss) <= share and exp(-margin - loss) <= 1 - share.
    x, magnitudes, losses, shares = _parts(dim, dim, samples, samples)
    margins = sp.diags_array(labels) @ features @ x
    blocks = [
        (sp.csr_array(normals) @ x, limits),
        (sp.vstack([x - magnitudes, -x - magnitudes]), np.zeros(2 * dim)),
        _exponential_rows(-losses, shares),
        _exponential_rows(-margins - losses, -shares, 1.0),
    ]
    A, b = sp.vstack([rows for rows, _ in blocks]), np.concatenate([offsets for _, offsets in blocks])
    return Contest(
        dim,
        build,
        Conic(None, l1 * magnitudes.sum(axis=0) + losses.sum(axis=0), A, b, agents + 2 * dim, exponential=2 * samples),
        objective=lambda x: float(np.logaddexp(0.0, -labels * (features @ x)).sum() + l1 * np.abs(x).sum()),
        violation=lambda x: _excess(normals, limits, x),
    )


def example2(agents: int, dim: int, ball: bool = True) -> Contest:
    """Peers sum the quadratics, and get each constraint once. Without the ball, QP solvers can take part."""
    data = example2_data(agents, dim, active=True)

    def summing() -> tuple[Floats, Floats]:
        return data.A.sum(axis=0) + data.B.sum(axis=0), data.a.sum(axis=0) + data.b.sum(axis=0)

    P, q = summing()

    def objective(x: Floats) -> float:
        return float(0.5 * x @ P @ x + q @ x)

    def halfspace_excess(x: Floats) -> float:
        return _excess(data.normals, data.offsets, x)

    def build_without_ball() -> mf.Problem:
        halfspaces = list(map(mf.Halfspace, data.normals, data.offsets))
        return mf.Problem(
            mf.Agent(mf.Quadratic(data.B[i], data.b[i]), mf.Quadratic(data.A[i], data.a[i]), halfspaces[: i + 1])
            for i in range(agents)
        )

    if not ball:
        conic = Conic(P, q, data.normals, data.offsets, agents)
        return Contest(dim, build_without_ball, conic, objective, halfspace_excess, summing=summing)
    A = np.vstack([data.normals, np.zeros(dim), -np.eye(dim)])
    conic = Conic(P, q, A, np.concatenate([data.offsets, [1.0], np.zeros(dim)]), agents, second_order=dim + 1)
    return Contest(
        dim,
        data.build,
        conic,
        objective,
        lambda x: max(halfspace_excess(x), float(np.linalg.norm(x)) - 1.0),
        data.answer,
        summing,
    )


def example2_summed(agents: int, dim: int) -> Contest:
    """All get the summed quadratic and each constraint once."""
    contest = example2(agents, dim)
    P, q, A, b = contest.conic[:4]

    def build() -> mf.Problem:
        constraints = [mf.LinearConstraints(A[:agents], upper=b[:agents]), mf.Ball(0.0, 1.0)]
        return mf.Problem([mf.Agent(mf.Quadratic(P, q), constraint=constraints)])

    return contest._replace(build=build, summing=tuple)


# Each takes whether to shrink the problem, and the data folder.
CONTESTS: dict[str, Callable[[bool, Any], Contest]] = {
    "bandwidth": lambda quick, _: bandwidth(50, "sndlib/abilene") if quick else bandwidth(100_000),
    "a9a": lambda quick, data: a9a(data / "libsvm", 160 if quick else None, l1=1.0 if quick else 10.0),
    "Example 2": lambda quick, _: example2(*(4, 10) if quick else (16, 500)),
    "Example 2, summed": lambda quick, _: example2_summed(*(4, 10) if quick else (16, 500)),
    "Example 2, no ball": lambda quick, _: example2(*(4, 10) if quick else (16, 500), ball=False),
}
