"""The generators and the harness of the suite `agents`. Nothing here asserts a speed."""

import json
import math

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import mafp_fast as mf
from mafp_fast import benchmarks
from mafp_fast.benchmarks.agents import peers, problems, solves, suite, traffic
from mafp_fast.benchmarks.agents.cases import family
from mafp_fast.benchmarks.agents.groups import share_of
from mafp_fast.benchmarks.agents.projections import BoxWithTotal
from mafp_fast.benchmarks.agents.solves import Run
from mafp_fast.benchmarks.shared.report import Table

GENERATED = family(3, None, quick=True)


@pytest.fixture
def data(tmp_path):
    """Two generators; and a news vendor, who buys at 1, sells at 3, and meets a demand of 2 or 6."""
    for folder in ("dispatch", "stochastic"):
        (tmp_path / folder).mkdir()
    generators = {"capacity": [5.0, 5.0], "ramp": [1.0, 5.0], "linear_cost": [1.0, 3.0]}
    np.savez(tmp_path / "dispatch/day", demand=[2.0, 6.0, 4.0], **generators)
    A = sp.csr_array([[1.0, 0.0], [-1.0, 1.0], [0.0, 1.0]])
    rows = {"data": A.data, "indices": A.indices, "indptr": A.indptr}
    limits = {"lower": [0.0, 0.0], "upper": [np.inf] * 2, "row_lower": [-np.inf] * 3, "row_upper": [5.0, 0.0, 0.0]}
    demand = {"random_row": [2, 2], "random_value": [2.0, 6.0], "random_probability": [0.25, 0.75]}
    np.savez(tmp_path / "stochastic/vendor", c=[1.0, -3.0], first_columns=1, first_rows=1, **rows, **limits, **demand)
    return tmp_path


@pytest.mark.parametrize("name", GENERATED)
def test_both_forms_and_the_peers_solve_one_problem(name):
    details = suite.against_peers(GENERATED[name], quick=True).details
    assert details["outcome"] == details["outcome with supports"] == "optimal"
    assert details["its s"] > 0


@pytest.mark.parametrize("name", GENERATED)
def test_the_agents_do_not_depend_on_the_shares(name):
    instance = GENERATED[name].instance()
    joined = instance.share(0, 4, uneven=True)
    joined.groups += [group for rank in (1, 2, 3) for group in instance.share(rank, 4, uneven=True).groups]
    ours, theirs = joined.whole(), instance.share().whole()
    assert_array_equal(ours.rows.toarray(), theirs.rows.toarray())
    np.testing.assert_equal(ours._replace(rows=None), theirs._replace(rows=None))


def test_uneven_shares_leave_one_rank_empty():
    assert [len(share_of(26, rank, 4, uneven=True)) for rank in range(4)] == [2, 0, 10, 14]
    assert [len(share_of(7, rank, 2)) for rank in range(2)] == [3, 4]


def test_a_seed_draws_the_sizes_and_data_adds_cases(data):
    first, second = (family(seed, None, quick=False) for seed in (0, 1))
    assert first["fleet"].agents != second["fleet"].agents
    with_data = family(0, data, quick=False)
    assert {name: with_data[name] for name in first} == first
    assert len(with_data) == len(first) + 2 + len(problems.STOCHASTIC_PROGRAMS)


def test_dispatch_has_its_known_answer(data):
    # The cheap generator ramps through 2, 3 and 4, and the other adds 3 in the second period.
    result = mf.solve(problems.dispatch(data, "day").share().problem())
    assert_allclose(result.private[:2], [[2, 3, 4], [0, 3, 0]], atol=1e-6)


def test_scenarios_follow_their_probabilities(data):
    share = problems.scenarios(data, "vendor", 400).share()
    demands = share.groups[0].row_upper[:, 1]
    assert set(demands) == {2.0, 6.0} and np.mean(demands == 6.0) == pytest.approx(0.75, abs=0.07)
    result = mf.solve(share.problem())
    assert_allclose([*result.x, result.objective], [5.0, 5.0 - 3.0 * np.minimum(demands, 5.0).mean()], atol=1e-5)


def test_a_devices_projection_is_exact_and_counts_its_calls():
    upper, v = np.array([2.0, 0.0, 1.0, 3.0, 0.0]), np.array([5.0, 1.0, -1.0, 0.5, -2.0])
    projection = BoxWithTotal(np.zeros(5), upper, 4.0)
    assert_allclose(projection(v), [2.0, 0.0, 0.25, 1.75, 0.0])
    assert projection.calls == 1
    run, calls = suite.projection_calls(suite.devices_case(0, quick=True), quick=True)
    assert run.status == "optimal" and calls > 1


def test_a_wrong_or_infeasible_answer_gets_no_time():
    share = GENERATED["fleet"].instance().share()
    whole = share.whole()
    run = solves.run(share.problem, whole, 10.0)
    assert run.verified_seconds(run.objective) == run.seconds
    assert run.outcome(run.objective * (1 + 1e-5)) == "optimal, NOT VERIFIED"
    idle = solves.measured(whole, 0.1, "optimal", np.zeros(len(whole.slope)))
    assert idle.verified_seconds() is None and solves.better(run, idle) is idle
    assert solves.measured(whole, 0.1, "optimal", np.full(len(whole.slope), np.nan)).verified_seconds() is None


def test_a_peer_is_timed_at_its_loosest_tolerance_that_verifies():
    def peer(needed, seconds):
        return lambda tol, _: Run(-seconds * math.log10(tol), "optimal", 1.0 + (tol > needed), 0.0)

    assert peers.fastest({"loose": peer(1e-2, 1.0)}, 1.0, 100.0) == (2.0, "loose", 1e-2)
    rivals = {"wrong": peer(0.0, 0.01), "loose": peer(1e-2, 1.0), "tight": peer(1e-8, 0.125)}
    assert peers.fastest(rivals, 1.0, 100.0) == (1.0, "tight", 1e-8)
    assert peers.fastest({"wrong": peer(0.0, 0.01)}, 1.0, 100.0) is None


def test_a_step_runs_from_one_schur_complement_to_the_next():
    step = [traffic.Call("Reduce", 800), traffic.Call("Reduce", 80), traffic.Call("Allreduce", 16)]
    counted = traffic.per_step([traffic.Call("bcast", 9_000), *step * 3])
    assert list(counted.values()) == [3, 800, 3, 896]
    assert traffic.per_step(step) == {}


def rows_of(capsys, name):
    """Those of the suite's first table."""
    benchmarks.run([name], as_json=True, quick=True, seed=5)
    return json.loads(capsys.readouterr().out)["suites"][name][0]["rows"]


@pytest.mark.parametrize("name", ["agents-growth", "agents-cores", "agents-projections"])
def test_a_table_of_times_has_verified_solves(capsys, name):
    assert [row["figure"] > 0 for row in rows_of(capsys, name)] == [True]


def test_memory_is_measured_above_an_idle_process(capsys):
    (row,) = rows_of(capsys, "agents-memory")
    assert row["details"]["solved"] and 0 <= row["details"]["a rank MB"] < row["details"]["idle MB"]


def test_ranks_agree_on_feasible_and_infeasible_totals(capsys):
    assert [row["details"]["on 3"] for row in rows_of(capsys, "agents-ranks")] == ["optimal", "infeasible"]


def test_the_schur_complement_does_not_grow_with_the_agents(capsys):
    fewer, more = (row["details"]["Schur complement's bytes"] for row in rows_of(capsys, "agents-messages"))
    assert fewer == more > 0


def test_agents_stands_for_all_its_suites(capsys, monkeypatch):
    names = [name for name in benchmarks.SUITES if name.startswith("agents-")]
    for name in names:
        monkeypatch.setattr(
            suite, f"{name.replace('-', '_')}_suite", lambda options: [Table(str(options.seed), "", "", [])]
        )
    benchmarks.run(["agents", "agents-cores"], as_json=True, seed=7)
    printed = json.loads(capsys.readouterr().out)["suites"]
    assert list(printed) == names and {tables[0]["title"] for tables in printed.values()} == {"7"}
