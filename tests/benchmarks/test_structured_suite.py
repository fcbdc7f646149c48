"""The suite `structured`, on its shrunk problems. Nothing here asserts a speed."""

import json
import sys

import numpy as np
import oracle
import pytest

from mafp_fast import benchmarks
from mafp_fast.benchmarks.structured import problems as structured_problems
from mafp_fast.benchmarks.structured import suite as structured


def test_every_solver_reaches_the_bound(capsys):
    benchmarks.run(["structured"], as_json=True, quick=True)
    *cases, standings, summary = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["suites"]["structured"]
    assert [table["title"] for table in cases] == list(structured.CASES)
    for row in (row for table in cases for row in table["rows"] if "default tol" not in row["case"]):
        is_absent = row["case"] == "condat-tv" and row["details"]["outcome"].startswith("not run")
        assert is_absent or row["details"]["outcome"] == "verified", row
    assert summary["rows"][0]["figure"] == len(standings["rows"]) == 7


@pytest.mark.parametrize("name", list(structured.CASES)[2:])
def test_our_statement_is_the_problem_that_numpy_judges(name):
    case = structured.CASES[name](True)
    for contest in case.statements.values():
        status, x, objective = oracle.solve_with_clarabel(contest.build())
        assert (status, objective) == ("optimal", pytest.approx(case.optimum, rel=1e-6))
        assert contest.verifies(x, case.optimum)
        assert not contest.verifies(1.01 * x, case.optimum)
        assert not contest.verifies(np.full(len(x), np.nan), case.optimum)


def test_a_loose_bound_is_not_taken_for_the_optimum(monkeypatch):
    monkeypatch.setattr(structured_problems, "_MOST_ITERATIONS", 1)
    with pytest.raises(RuntimeError, match="only known to lie between"):
        structured_problems.Image.photograph(12).optimum()


def test_a_missing_peer_is_reported_and_sets_no_target(monkeypatch):
    monkeypatch.setitem(sys.modules, "condat_tv", None)
    name = "signal of 1,000,000 samples"
    table, (standing,) = structured.hold_case(name, structured.CASES[name](True), quick=True)
    assert "not run: this needs condat-tv" in table.rows[-1].details["outcome"]
    assert (standing.case, standing.met) == (f"{name} (without condat-tv)", None)
