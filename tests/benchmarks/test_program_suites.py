"""The suites on linear and quadratic programs, on tiny sets in the public formats."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import mafp_fast as mf
from mafp_fast import benchmarks
from mafp_fast.benchmarks.published import programs
from mafp_fast.benchmarks.shared import datasets
from mafp_fast.benchmarks.shared.report import Row


@pytest.fixture
def data(tmp_path):
    """Minimise x + 2y over x + y >= 3 and a box. The published answers of WRONG and FEASIBLE are false."""
    (tmp_path / "netlib").mkdir()
    A = sp.csr_array([[1.0, 1.0]])
    rows = {"data": A.data, "indices": A.indices, "indptr": A.indptr, "row_lower": [3.0], "row_upper": [np.inf]}
    for name, upper in {"RIGHT": 2.0, "WRONG": 2.0, "EMPTY": 1.0, "FEASIBLE": 2.0}.items():
        np.savez(tmp_path / "netlib" / name, c=[1.0, 2.0], lower=[0.0, 0.0], upper=[upper, upper], **rows)
    optima = "name,n,optimum\nRIGHT,2,4\nWRONG,2,4.001\nEMPTY,2,infeasible\nFEASIBLE,2,infeasible\n"
    (tmp_path / "netlib/optima.csv").write_text(optima)
    (tmp_path / "dispatch").mkdir()
    generators = {"capacity": [5.0, 5.0], "ramp": [1.0, 5.0], "linear_cost": [1.0, 3.0]}
    np.savez(tmp_path / "dispatch/day", demand=[2.0, 6.0, 4.0], **generators)
    return tmp_path


def report_of(capsys, suite, data):
    benchmarks.run([suite], as_json=True, quick=True, data=data)
    printed = capsys.readouterr().out
    tables = json.loads(printed)["suites"][suite]
    return printed, {table["title"]: {row["case"]: row for row in table["rows"]} for table in tables}


@pytest.mark.parametrize("suite", ["netlib", "netlib-infeasible"])
def test_only_what_agrees_with_the_published_answer_counts(capsys, data, suite):
    _, tables = report_of(capsys, suite, data)
    assert [row["figure"] for row in tables["Counts"].values()] == [1, 1, 1, 0]
    assert tables["Against HiGHS"]["all"]["details"]["problems"] == 1


def test_a_profile_counts_a_failure_as_infinitely_slow():
    runs = [(1.0, True, 3.0, True), (5.0, True, 1.0, True), (0.1, False, 1.0, True), (9.0, True, 0.1, False)]
    rows = [Row("", ours, {"solved": ok, "peer s": theirs, "peer solved": fine}) for ours, ok, theirs, fine in runs]
    shares = [(row.figure, row.details["the peer's share"]) for row in programs.profile(rows)]
    assert shares == [(0.5, 0.5), (0.5, 0.5), (0.5, 0.75), (0.75, 0.75), (0.75, 0.75)]


def test_profiles_are_drawn_from_a_report(capsys, data):
    (data / "report.json").write_text(report_of(capsys, "netlib", data)[0])
    script = Path(__file__).parents[2] / "scripts/performance_profiles.py"
    subprocess.run([sys.executable, script, "report.json", "-o", "profiles.svg"], cwd=data, check=True)
    assert "<svg" in (data / "profiles.svg").read_text()


def test_every_peer_states_the_same_dispatch(capsys, data):
    # The cheap generator ramps through 2, 3 and 4, and the other adds 3 in the second period.
    case = datasets.dispatch(data / "dispatch", "day", quadratic=False)
    assert case.program().objective(mf.solve(case.problem()).x) == pytest.approx(18.0)
    _, tables = report_of(capsys, "dispatch", data)
    for name in ("day, linear", "day, quadratic"):
        assert {row["details"]["outcome"] for row in tables[name].values()} == {"verified"}
