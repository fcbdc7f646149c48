"""The suite `cvxpy-models`: its models are solved and verified, and a wrong answer gets no figure."""

import json

import cvxpy as cp
import pytest

from mafp_fast import benchmarks
from mafp_fast.benchmarks.cvxpy_models import agents, parametric, suite


def test_every_row_is_verified(capsys):
    benchmarks.run(["cvxpy-models"], as_json=True, quick=True)
    tables = json.loads(capsys.readouterr().out)["suites"]["cvxpy-models"]
    counts = [len(agents.KINDS), 1, len(parametric.QUADRATIC), len(parametric.CONIC), 8]
    assert [sum(row["figure"] is not None for row in table["rows"]) for table in tables] == counts


def test_a_wrong_answer_gets_no_figure(monkeypatch):
    solve = suite.solve_jointly

    def without_the_last_problem(problems, *links, **options):
        return solve(problems[:-1], *links, **options)

    monkeypatch.setattr(suite, "solve_jointly", without_the_last_problem)
    row = suite.joint_row("fleet", 3, 0, 1)
    assert (row.figure, row.details["verified"]) == (None, False)
    assert suite._summary("", [row], 1.0)[0].met is False


@pytest.mark.parametrize(
    ("cost", "violation", "its_status", "expected"),
    [(1, 0, cp.OPTIMAL, True), (1, 1e-5, cp.OPTIMAL, False), (0.9, 0, cp.OPTIMAL, False), (0.9, 0, "inaccurate", True)],
)
def test_only_an_inaccurate_reference_may_be_beaten(cost, violation, its_status, expected):
    assert suite.Run(1.0, cp.OPTIMAL, cost, violation).is_verified(1.0, its_status) is expected
