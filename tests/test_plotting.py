import dataclasses
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mafp_fast as mf
from mafp_fast.result import history_table

pytestmark = pytest.mark.filterwarnings("error")


def result(method, rows):
    return mf.Result(
        np.zeros(1), mf.Status.MAX_ITER, 0.0, 0.0, history=history_table([(*row, 1) for row in rows]), method=method
    )


ROUNDS = result("multiplier", [(1, 0.1, 5, 1e-2, 1, 1e-1), (2, 0.2, 3.5, 0, 0.1, 1e-7)])
STEPS = result("parallel", [(1, 0.1, 9, 1, 1, np.inf), (1024, 0.4, 2, 1e-3, 1e-4, 1e-2)])


@pytest.fixture(autouse=True)
def no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def curves(figure):
    return {axes.get_title(): [line.get_ydata().tolist() for line in axes.lines] for axes in figure.axes}


def labels(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def test_one_result_shows_its_history_and_zero_stays_in_view():
    figure = mf.plot(ROUNDS)
    assert curves(figure) == {"objective": [[5, 3.5]], "violation": [[1e-2, 0]], "optimality": [[1e-1, 1e-7]]}
    assert figure.axes[1].get_ylim()[0] < 0
    assert plt.gcf() is figure


def test_the_papers_methods_show_their_step():
    figure = mf.plot(STEPS)
    assert list(curves(figure)) == ["objective", "violation", "step"]
    assert (figure.axes[2].get_xscale(), figure.axes[2].get_yscale()) == ("log", "log")


def test_several_results_against_time_and_an_optimum():
    figure = mf.plot({"ours": ROUNDS, "_theirs": STEPS}, against="time", optimum=3)
    assert labels(figure) == ["ours", "_theirs"]
    assert curves(figure)["|objective - optimum|"] == [[2, 0.5], [6, 1]]
    assert figure.axes[0].lines[1].get_xdata().tolist() == [0.1, 0.4]
    assert labels(mf.plot([STEPS, STEPS])) == ["1: parallel (max_iter)", "2: parallel (max_iter)"]


@pytest.mark.parametrize(
    "rows",
    [
        [(0, 0, 1, 0, np.nan, np.inf)],
        [(1, 0.1, 1, 1e-320, 1, np.inf), (2, 0.2, 1e308, 0, 1e308, np.inf), (3, 1, *[np.nan] * 4)],
    ],
    ids=["no iterations", "blown up"],
)
def test_odd_histories_are_drawn_without_warnings(tmp_path, rows):
    mf.plot(result("parallel", rows), tmp_path / "a.png")
    assert plt.imread(tmp_path / "a.png").std() > 0


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")])
def test_a_plot_replaces_only_a_plot(tmp_path, name, start):
    path = tmp_path / name
    path.write_text("a holiday")
    with pytest.raises(FileExistsError, match="not a plot"):
        mf.plot(ROUNDS, path)
    assert path.read_text() == "a holiday"
    mf.plot(ROUNDS, path, overwrite=True)
    first = path.read_bytes()
    mf.plot(dataclasses.replace(ROUNDS, method="again"), path)
    assert first.startswith(start)
    assert path.read_bytes() != first
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    ("error", "cause", "arguments"),
    [
        (ValueError, "no results", {"results": []}),
        (TypeError, "got float", {"results": [ROUNDS, 1.0]}),
        (ValueError, "no history", {"results": result("parallel", [])}),
        (ValueError, "against", {"results": ROUNDS, "against": "step"}),
        (ValueError, "optimum", {"results": ROUNDS, "optimum": np.nan}),
        (ValueError, r"\.png", {"results": ROUNDS, "path": "a.txt"}),
    ],
)
def test_mistakes(error, cause, arguments):
    with pytest.raises(error, match=cause):
        mf.plot(**arguments)


def test_a_missing_matplotlib_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"pip install matplotlib.*\.\[plot\]"):
        mf.plot(ROUNDS)
