"""Single kernels, called as the methods call them. Run with `scripts/test.sh -n 0 tests/kernel_benchmarks`."""

import numpy as np
import pytest
import scipy.sparse as sp

import mafp_fast as mf
from mafp_fast.benchmarks.shared.workloads import distances, iterations_of
from mafp_fast.kernels.pieces import entries
from mafp_fast.kernels.runtime.memory import address
from mafp_fast.packing.records import Workspace

LONG, SHORT, ROWS = 20_000, 200, 2_000
rng = np.random.default_rng(0)
vector, dense = rng.standard_normal(LONG), rng.standard_normal((ROWS, SHORT))
sparse, labels = sp.csr_array(dense * (dense > 1.5)), np.sign(dense[:, 0])

SMOOTH = {
    "squared distance": (mf.SquaredDistance(vector), LONG),
    "quadratic": (mf.Quadratic(dense.T @ dense), SHORT),
    "least squares": (mf.LeastSquares(dense, labels), SHORT),
    "logistic, dense": (mf.Logistic(dense, labels), SHORT),
    "logistic, sparse": (mf.Logistic(sparse, labels), SHORT),
}
NONSMOOTH = {
    "l1": (mf.L1(0.1), LONG),
    "l2 norm": (mf.L2Norm(0.1), LONG),
    "negative log": (mf.NegLog(1.0), LONG),
    "alpha-fair": (mf.AlphaFair(2.0), LONG),
    "quadratic": SMOOTH["quadratic"],
}
SETS = {
    "halfspace": (mf.Halfspace(vector, -1e3), LONG),
    "ball": (mf.Ball(0.0, 1.0), LONG),
    "box": (mf.Box(-1.0, 1.0), LONG),
    "simplex": (mf.Simplex(), LONG),
    "l1 ball": (mf.L1Ball(1.0), LONG),
    "polyhedron": (mf.Polyhedron(dense[:50], 0.1), SHORT),
}


def packed(role, piece, dim):
    packing = mf.Problem([mf.Agent(**{role: piece})], dim)._packing
    packing.prepare_to_measure()
    packing.prepare_to_iterate()
    return packing, Workspace(packing), np.random.default_rng(1).standard_normal(dim)


@pytest.mark.benchmark(group="gradient")
@pytest.mark.parametrize("name", SMOOTH)
def test_gradient(benchmark, name):
    packing, workspace, x = packed("smooth", *SMOOTH[name])
    out = np.zeros(packing.direction_size)
    benchmark(entries.gradients.load(), address(packing.agents), 1, x, out, workspace.address)
    np.testing.assert_allclose(out[: len(x)], SMOOTH[name][0].grad(x))


@pytest.mark.benchmark(group="value")
@pytest.mark.parametrize("name", SMOOTH)
def test_value(benchmark, name):
    packing, workspace, x = packed("smooth", *SMOOTH[name])
    value, _ = benchmark(entries.measure.load(), address(packing.agents), 1, x, workspace.address)
    assert value == pytest.approx(SMOOTH[name][0](x))


def mapped(benchmark, role, slot, piece, dim):
    packing, workspace, x = packed(role, piece, dim)
    out, kernel = x.copy(), entries.map_in_place.load()

    def fresh_input():
        out[:] = x
        return (packing.slot_address(slot), out, 0.5, workspace.address), {}

    benchmark.pedantic(kernel, setup=fresh_input, rounds=200)
    return x, out


@pytest.mark.benchmark(group="prox")
@pytest.mark.parametrize("name", NONSMOOTH)
def test_prox(benchmark, name):
    x, out = mapped(benchmark, "nonsmooth", 1, *NONSMOOTH[name])
    np.testing.assert_allclose(out, NONSMOOTH[name][0].prox(x, 0.5))


@pytest.mark.benchmark(group="projection")
@pytest.mark.parametrize("name", SETS)
def test_projection(benchmark, name):
    x, out = mapped(benchmark, "constraint", 2, *SETS[name])
    np.testing.assert_allclose(out, SETS[name][0](x))


@pytest.mark.benchmark(group="fused sweep")
@pytest.mark.parametrize("method", ["incremental", "parallel"])
def test_thousand_sweeps(benchmark, method):
    run = iterations_of(distances(256, 100).build(), method, threads=1)
    run(1)
    assert benchmark(run, 1_000).iterations == 1_000
