"""The harness runs, and its checks can fail. Nothing here asserts a speed."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import mafp_fast as mf
from mafp_fast import benchmarks
from mafp_fast.benchmarks.hardware import assembly
from mafp_fast.benchmarks.operators import suite as operators
from mafp_fast.benchmarks.peers import problems as peer_problems
from mafp_fast.benchmarks.reference import suite as reference
from mafp_fast.benchmarks.shared import conic_peers, datasets, races, report, workloads
from mafp_fast.benchmarks.shared.report import Row, Table


def tables_of(capsys, suite, data=None):
    benchmarks.run([suite], as_json=True, quick=True, data=data)
    printed = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert printed["quick"] and printed["machine"]["versions"]["numba"]
    return {table["title"]: {row["case"]: row for row in table["rows"]} for table in printed["suites"][suite]}


@pytest.fixture
def data(tmp_path):
    """Tiny sets in the public formats. WRONG is RIGHT with a false optimum."""
    for folder in ("maros_meszaros", "orlib", "libsvm", "infeasible"):
        (tmp_path / folder).mkdir()
    A = sp.csc_matrix([[1.0, 1.0], [1.0, 0.0], [0.0, 1.0]])
    program = {"P": sp.csc_matrix(2 * np.eye(2)), "q": np.zeros(2, np.uint8), "r": 3, "A": A}
    for name in ("RIGHT", "WRONG"):
        scipy.io.savemat(tmp_path / f"maros_meszaros/{name}.mat", program | {"l": [2, -1e20, 0], "u": [1e20] * 3})
    (tmp_path / "maros_meszaros/optima.csv").write_text("name,n,rows,optimum\nRIGHT,2,1,5\nWRONG,2,1,5.001\n")
    (tmp_path / "orlib/port1.txt").write_text("2\n .1 1\n .3 2\n 1 1 1\n 1 2 .5\n 2 2 1\n")
    (tmp_path / "orlib/portef1.txt").write_text(" .2 1.75\n" * 6)
    rng = np.random.default_rng(0)
    lines = [f"{rng.choice([-1, 1]):+d} {rng.integers(1, 5)}:1 123:1 \n" for _ in range(64)]
    (tmp_path / "libsvm/a9a.txt").write_text("".join(lines))
    sections = "NAME T\nROWS\n N c\n L r\nCOLUMNS\n x c 1 r 1\n y c 1 r 1\nRHS\n b r -1\nENDATA\n"
    (tmp_path / "infeasible/tiny.mps").write_text(sections)
    return tmp_path


def test_suites_are_listed_without_numba():
    program = "import sys; from mafp_fast.benchmarks import SUITES; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize(
    ("suites", "folder", "cause"),
    [(["reference", "nope"], None, "no suite"), (["frontiers"], None, "needs --data"), ([], "gone", "not exist")],
)
def test_mistakes_are_refused_before_anything_runs(capsys, tmp_path, suites, folder, cause):
    with pytest.raises(ValueError, match=cause):
        benchmarks.run(suites, as_json=False, quick=True, data=folder and tmp_path / folder)
    assert not capsys.readouterr().err


def test_verdicts_and_strict_json():
    rows = [Row("a", np.float64(2), at_least=2), Row("b", 3, at_most=2), Row("c", np.nan, at_most=2), Row("d", 1)]
    suites = {"suite": [Table("title", "figure", "method", [*rows, Row("e", None, at_least=0)])]}
    printed = json.loads(report.as_json_text(report.machine(), False, suites), parse_constant=pytest.fail)
    assert [row["met"] for row in printed["suites"]["suite"][0]["rows"]] == [True, False, False, None, False]
    assert "| b    | 3      | <= 2   | missed  |" in report.as_markdown(report.machine(), False, suites)


def test_first_suite_is_the_default_and_feeds_the_chart(capsys, tmp_path):
    benchmarks.run([], as_json=True, quick=True, data=None)
    printed = capsys.readouterr().out
    for table in json.loads(printed)["suites"]["reference"]:
        assert [row["case"] for row in table["rows"] if row["figure"] > 0] == list(workloads.SHAPES)
    (tmp_path / "report.json").write_text(printed)
    script = Path(__file__).parents[2] / "scripts/chart.py"
    subprocess.run([sys.executable, script, "report.json", "-o", "chart.svg"], cwd=tmp_path, check=True)
    assert "<svg" in (tmp_path / "chart.svg").read_text()


def test_ctrl_c_in_a_solve_ends_the_run_and_keeps_finished_suites(capsys, monkeypatch, data):
    def interrupted_suite(options):
        problem = workloads.distances(4, 5).build()
        mf.solve(problem, "parallel", callback=lambda _: signal.raise_signal(signal.SIGINT))
        yield Table("too late", "", "", [])

    monkeypatch.setattr(reference, "reference_suite", interrupted_suite)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            benchmarks.run(["infeasible", "reference"], as_json=True, quick=True, data=data)
    finally:
        signal.signal(signal.SIGINT, before)
    assert list(json.loads(capsys.readouterr().out)["suites"]) == ["infeasible"]


def test_no_speed_is_reported_for_other_iterates(monkeypatch):
    right = reference.parallel_in_numpy
    monkeypatch.setattr(reference, "parallel_in_numpy", lambda data: lambda n: right(data)(n) + 1e-8)
    row = reference.parallel_row("256 x 100", quick=True)
    assert row.figure is None and row.met is False


def test_peers_state_the_same_problems(capsys, data):
    tables = tables_of(capsys, "peers", data)
    for name in peer_problems.CONTESTS:
        assert [tables[name][solver]["details"]["outcome"] for solver in (races.OURS, "Clarabel")] == ["verified"] * 2
    assert all(row["figure"] for row in tables["Example 2, no ball"].values())
    assert tables["Example 2"]["OSQP"]["details"]["outcome"] == "does not apply"


def test_verification_refuses_wrong_points():
    contest = peer_problems.example2(4, 10)
    optimum = contest.objective(contest.answer)
    assert contest.verifies(contest.answer, optimum)
    assert not contest.verifies(0.9999 * contest.answer, optimum)
    assert not contest.verifies(1.0001 * contest.answer, contest.objective(1.0001 * contest.answer))
    assert not contest.verifies(np.full(10, np.nan), optimum)


def test_a_fast_wrong_peer_fails_and_sets_no_pace():
    contest = peer_problems.example2(4, 10)
    field = {"hasty": lambda tol, seconds: np.zeros(10), "Clarabel": conic_peers.clarabel(contest.conic)}
    rows = races.race(contest, contest.objective(contest.answer), 60.0, 1, field)
    assert (rows[2].case, rows[2].figure, rows[2].details["outcome"]) == ("hasty", None, "failed")
    assert races.standing("Example 2", rows, 60.0).details["fastest peer"] == "Clarabel"


def test_a_false_optimum_counts_as_a_wrong_claim(capsys, data):
    counts = tables_of(capsys, "maros-meszaros", data)["Counts"]
    assert counts["solved, of 2"]["figure"] == 1
    assert (counts["wrong optimal"]["figure"], counts["wrong optimal"]["met"]) == (1, False)
    assert datasets.maros_meszaros(data / "maros_meszaros", "RIGHT").objective([1.0, 1.0]) == pytest.approx(5.0)


@pytest.mark.parametrize(("variance", "wrong"), [(1.75, 0), (1.7501, 4)])
def test_frontiers_are_held_to_the_published_variances(capsys, data, variance, wrong):
    (data / "orlib/portef1.txt").write_text(f" .2 {variance}\n" * 6)
    tables = tables_of(capsys, "frontiers", data)
    assert tables["Counts"]["wrong optimal"]["figure"] == wrong
    assert tables["Published variances"]["port1, warm"]["met"] == (not wrong)


def test_infeasible_problems_are_counted(capsys, data):
    assert tables_of(capsys, "infeasible", data)["Counts"]["found infeasible, of 1"]["figure"] == 1


def test_scalar_loops_are_told_from_packed_ones():
    listing = "_ZN4lossE:\n.L1:\n\tvdivsd\t%xmm0, %xmm1\n\tjne\t.L1\n.L2:\n\tvaddpd\t%ymm0, %ymm1\n\tjne\t.L2\n"
    assert assembly.packed_instructions(listing, "loss", "add")
    assert not assembly.packed_instructions(listing, "loss", "div")
    assert not assembly.packed_instructions(listing, "other", "add")


@pytest.mark.parametrize("suite", ["startup", "scaling", "hardware", "user-pieces", "mpi"])
def test_other_suites_run(capsys, suite):
    if suite == "mpi":
        pytest.importorskip("mpi4py")
    assert all(tables_of(capsys, suite).values())


def test_operators(capsys, monkeypatch):
    tables = tables_of(capsys, "operators")
    assert tables["The operator family"]["10 variables"]["figure"] == 1.0
    assert all(row["details"]["calls"] > 0 and row["figure"] for row in tables["Nearest points"].values())
    monkeypatch.setattr(operators, "ACCURACY", 0.0)
    assert not any(outcome.is_solved for outcome in operators.family_outcomes(10, quick=True))
