"""The readers, the generators and the harness of the suite `cones`. Nothing here asserts a speed."""

import gzip
import json
import math

import cvxpy as cp
import numpy as np
import pytest

from mafp_fast import benchmarks
from mafp_fast.benchmarks.cones import judge, libraries, models, solves, suite
from mafp_fast.benchmarks.cones.cbf import read_cbf
from mafp_fast.benchmarks.cones.libraries import Answer
from mafp_fast.benchmarks.cones.sdpa import read_sdpa
from mafp_fast.benchmarks.cones.solves import Run

# Minimise x + y with [[x, 1], [1, y]] semidefinite, x >= 2 and y >= 0.
SDPA = """"A remark
2 = mDIM
2 = nBLOCK
(2, -2) = bLOCKsTRUCT
{1.0, 1.0}
0 1 1 2 -1
1 1 1 1 1
2 1 2 2 1
0 2 1 1 2
1 2 1 1 1
2 2 2 2 1
"""


def cbf(text):
    return "# A remark\nVER\n3\n\n" + text.replace("; ", "\n")


def one_cone(kind, entries):
    """The entry None is a variable, which is minimised."""
    given = [f"{row} {value}" for row, value in enumerate(entries) if value is not None]
    return cbf(
        "POWCONES; 2 5; 2; 1; 3; 3; 1; 1; 2; POW*CONES; 1 2; 2; 1; 1; OBJSENSE; MIN; VAR; 1 1; F 1; "
        f"CON; {len(entries)} 1; {kind} {len(entries)}; OBJACOORD; 1; 0 1; ACOORD; 1; {entries.index(None)} 0 1; "
        f"BCOORD; {len(given)}; {'; '.join(given)}"
    )


@pytest.mark.parametrize(
    ("kind", "entries", "least"),
    [
        ("L+", [None, 1], 0),
        ("L-", [None, 1], math.inf),
        ("L=", [None, 0], 0),
        ("Q", [None, 3, 4], 5),
        ("QR", [None, 2, 3, 4], 6.25),
        ("EXP", [None, 2, 4], 2 * math.e**2),
        ("EXP*", [None, -4, -2], 2 * math.e),
        ("@0:POW", [16, 81, None], -54),
        ("@0:POW", [None, 1, 3, 4], 625),
        ("@1:POW", [1, 16, 9, None], -6),
        ("@0:POW*", [2, 8, None], -8),
    ],
)
def test_each_cone_of_cbf(kind, entries, least):
    assert read_cbf(one_cone(kind, entries)).solve(solver="CLARABEL") == pytest.approx(least, rel=1e-5, abs=1e-6)


def test_semidefinite_variables_and_constraints_of_cbf():
    """Maximise 10 - trace(X) - t with 2 X[1, 0] = 4 and [[t, 3], [3, 1]] semidefinite."""
    text = cbf(
        "OBJSENSE; MAX; PSDVAR; 1; 2; VAR; 1 1; L+ 1; PSDCON; 1; 2; CON; 1 1; L= 1; "
        "OBJFCOORD; 2; 0 0 0 -1; 0 1 1 -1; OBJACOORD; 1; 0 -1; OBJBCOORD; 10; FCOORD; 1; 0 0 1 0 1; BCOORD; 1; 0 -4; "
        "HCOORD; 1; 0 0 0 0 1; DCOORD; 2; 0 1 0 3; 0 1 1 1; CHANGE; OBJBCOORD; 0"
    )
    assert read_cbf(text).solve(solver="CLARABEL") == pytest.approx(10 - 4 - 9, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [("VAR; 1 1; F 1; INT; 1; 0", "integer"), ("ROWS; 1", "section 'ROWS'"), ("VAR; 1 1; CUBE 1", "cone 'CUBE'")],
)
def test_what_the_cbf_reader_refuses(text, message):
    with pytest.raises(ValueError, match=message):
        read_cbf(cbf(text))


def test_sdpa_with_punctuation_and_a_diagonal_block():
    assert read_sdpa(SDPA).solve(solver="CLARABEL") == pytest.approx(2.5, rel=1e-6)


@pytest.mark.parametrize("name", models.MODELS)
def test_both_solvers_solve_each_kind_of_model(name):
    problem = models.model(name, seed=1, quick=True)
    ours, theirs = solves.compile_for_us(problem, math.inf), solves.compile_for_clarabel(problem, math.inf)
    answer = solves.reference(problem, None, [theirs])
    assert ours.solve().outcome(answer) == theirs.solve().outcome(answer) == "solved"


def test_a_seed_draws_the_size():
    sizes = [models.model("trajectory", seed).size_metrics.num_scalar_variables for seed in (0, 0, 1)]
    assert sizes[0] == sizes[1] != sizes[2]


@pytest.mark.parametrize(
    ("constraint", "inside", "outside"),
    [
        (lambda x: cp.sum(x) == 3, [1, 1, 1], [1, 1, 1.001]),
        (lambda x: x >= 1, [1, 2, 1], [1, 2, 0.999]),
        (lambda x: cp.SOC(x[0], x[1:]), [5, 3, 4], [4.999, 3, 4]),
        (lambda x: cp.bmat([[x[0], x[1]], [x[1], x[2]]]) >> 0, [1, 2, 4], [1, 2.001, 4]),
        (lambda x: cp.ExpCone(x[0], x[1], x[2]), [1, 1, math.e], [1.001, 1, math.e]),
        (lambda x: cp.PowCone3D(x[0], x[1], x[2], 0.25), [16, 1, -2], [16, 1, -2.001]),
        (lambda x: cp.PowConeND(x[:2], x[2], np.array([0.25, 0.75])), [16, 1, -2], [16, 1, -2.001]),
    ],
)
def test_the_judge_knows_each_cone(constraint, inside, outside):
    x = cp.Variable(3)
    data = cp.Problem(cp.Minimize(cp.sum(x)), [constraint(x)]).get_problem_data("CLARABEL")[0]
    assert judge.is_feasible(data, np.array(inside, dtype=float), 1e-6)
    assert not judge.is_feasible(data, np.array(outside), 1e-6)


@pytest.mark.parametrize(
    ("run", "outcome"),
    [
        (Run(1.0, "optimal", 2.0005, True), "solved"),
        (Run(1.0, "optimal", 2.002, True), "wrong"),
        (Run(1.0, "optimal", 2.0, False), "wrong"),
        (Run(1.0, "infeasible"), "wrong"),
        (Run(1.0, "optimal_inaccurate", 2.0, True), "optimal_inaccurate"),
    ],
)
def test_a_claim_is_held_to_the_answer_and_its_precision(run, outcome):
    assert run.outcome(Answer("optimal", 2.0, 1e-3)) == outcome


@pytest.fixture
def data(tmp_path):
    for folder in ("cblib", "sdplib"):
        (tmp_path / folder).mkdir()
    (tmp_path / "cblib/exp.cbf.gz").write_bytes(gzip.compress(one_cone("EXP", [None, 1, 1]).encode()))
    (tmp_path / "cblib/empty.cbf").write_text(one_cone("Q", [1, None, 2]))
    (tmp_path / "cblib/optima.csv").write_text("name,clarabel_status,objective\nexp,failed,\nempty,infeasible,\n")
    for name in ("right", "misprinted"):
        (tmp_path / f"sdplib/{name}.dat-s").write_text(SDPA)
    (tmp_path / "sdplib/optima.csv").write_text("name,published\nright,2.50e+00\nmisprinted,2.60e+00\n")
    return tmp_path


def test_a_folder_gives_its_answers(data):
    assert {each.name: each.answer for each in libraries.instances(data / "cblib")} == {
        "empty": Answer("infeasible"),
        "exp": None,
    }
    assert libraries.instances(data / "sdplib")[1].answer == Answer("optimal", 2.5, 0.01, True)


def test_the_suites_count_answers_and_wrong_claims(data, capsys, monkeypatch):
    monkeypatch.setattr(suite.models, "MODELS", {"network_lasso": models.network_lasso})
    benchmarks.run(["cones"], as_json=True, quick=True, data=data)
    tables = json.loads(capsys.readouterr().out)["suites"]
    counts = {name: [row["figure"] for row in summary["rows"][:2]] for name, (_, summary) in tables.items()}
    assert counts == {"cones-cblib": [2, 0], "cones-sdplib": [1, 1], "cones-models": [1, 0]}
    assert tables["cones-models"][1]["rows"][3]["figure"] > 0


def test_the_libraries_need_their_folders():
    with pytest.raises(ValueError, match="cones-cblib needs --data"):
        benchmarks.run(["cones"])
