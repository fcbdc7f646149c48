"""The paper's examples, and the rerun of its tables and figures."""

import csv
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

import mafp_fast as mf
from mafp_fast import paper
from mafp_fast.paper.examples import SETTINGS, example1, example2, example2_data
from mafp_fast.paper.movement import movement, sent_points
from mafp_fast.paper.parameters import SWEEPS, TABLE_1, TABLE_2
from mafp_fast.paper.trials import instance1, instance2, step_lengths


def test_example1_has_its_answer_at_the_origin():
    example = example1(3)
    assert example.problem.objective(example.answer) == 58
    assert example.problem.violation(example.answer) == 0
    first, _ = example.problem
    x = np.array([1.0, -2.0, 0.5])
    assert_allclose(first.constraint(x), np.linalg.solve(np.eye(3) + example.A.T @ example.A, x))
    for size, pyramid in enumerate(example.bounds, 1):
        assert_allclose(pyramid([0, 0, 9]), [0, 0, size], atol=1e-12)
        assert_allclose(pyramid([0.5, 0.5, -9]), [0.5, 0.5, -size], atol=1e-12)


@pytest.mark.parametrize("active", [False, True])
@pytest.mark.parametrize(("agents", "dim"), [(4, 5), (7, 30), (6, 2)])
def test_example2s_planted_answer_is_clarabels(agents, dim, active):
    data = example2_data(agents, dim, seed=1, active=active)
    x = cp.Variable(dim)
    cost = cp.quad_form(x, (data.A + data.B).sum(axis=0)) / 2 + (data.a + data.b).sum(axis=0) @ x
    ball, halfspaces = cp.norm(x) <= 1, data.normals @ x <= data.offsets
    optimum = cp.Problem(cp.Minimize(cost), [ball, halfspaces]).solve(cp.CLARABEL)
    assert_allclose(x.value, data.answer, atol=1e-4)
    assert (ball.dual_value > 0.1) == active
    assert (halfspaces.dual_value.max() > 0.1) == active
    for setting in SETTINGS:
        assert data.build(setting).objective(data.answer) == pytest.approx(optimum, rel=1e-6)


def test_example2_refuses_an_unknown_setting():
    with pytest.raises(ValueError, match="choose from S1, S2, prox"):
        example2(setting="S3")


@pytest.mark.parametrize("kind", [mf.Incremental, mf.Parallel])
def test_the_sent_points_make_up_the_solvers_iterates(kind):
    instance, schedule = instance1(0), SWEEPS[2]["t = 9"]
    path = instance.path(kind, schedule, 20)
    sent = sent_points(instance, kind, schedule, path)
    assert_allclose(path[1:], sent[1:].mean(axis=1) if kind is mf.Parallel else sent[1:, -1], atol=1e-12)
    moves = [path[20] - path[19], *(sent[20] - sent[19])]
    assert movement(instance, kind, schedule, path)[-1] == pytest.approx(sum(map(np.linalg.norm, moves)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("entry", [entry for entry in TABLE_2 if entry.printed], ids=lambda entry: entry.label)
def test_a_run_ends_at_the_first_step_that_meets_the_papers_rule(entry):
    instance = instance2(0, entry.setting)
    result = instance.solve(entry.kind, entry.schedule, tol=1e-5)
    steps = step_lengths(instance.path(entry.kind, entry.schedule, 500))
    scale = 10 * max(np.linalg.norm(instance.start), np.linalg.norm(instance.previous))
    assert result.iterations == 1 + np.flatnonzero(steps / scale <= 1e-5)[0]


def test_example1s_schedules_meet_condition_1():
    in_figures = [schedule for sweep in SWEEPS.values() for schedule in sweep.values()]
    for schedule in [*in_figures, *(entry.schedule for entry in TABLE_1 if entry.printed)]:
        assert schedule.broken_clauses(lipschitz=4.0) == []


def test_run_writes_tables_and_figures_and_overwrites_only_when_asked(tmp_path, capsys):
    (tmp_path / "figure3.png").write_text("earlier")
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(FileExistsError, match=r"figure3\.png"):
        paper.run(tmp_path, quick=True, overwrite=False)
    assert (tmp_path / "figure3.png").read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 2

    paper.run(tmp_path, quick=True, overwrite=True)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert (tmp_path / "tables.md").read_text() in capsys.readouterr().out
    for number in range(1, 6):
        assert imread(tmp_path / f"figure{number}.png").std() > 0
    for name, entries in (("table1.csv", TABLE_1), ("table2.csv", TABLE_2)):
        rows = list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        assert [row["method"] for row in rows[::2]] == [entry.label for entry in entries]
        assert {row["unfinished"] for row in rows} == {"0"}
        algorithm_1, multiplier = rows[1], rows[-1]
        assert float(algorithm_1["distance"]) > 0.1
        assert float(multiplier["distance"]) < 1e-4


def test_run_refuses_a_file_as_its_folder(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(NotADirectoryError, match="needs a folder"):
        paper.run(tmp_path / "taken", quick=True, overwrite=True)


def test_the_examples_import_without_matplotlib():
    code = "import sys, mafp_fast.paper.examples; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
