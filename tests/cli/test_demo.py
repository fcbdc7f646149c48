"""What the demo prints, against Clarabel."""

import contextlib
import io
import re

import cvxpy as cp
import pytest
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import scale

from mafp_fast.applications import network
from mafp_fast.cli import demo


@pytest.fixture(scope="module")
def printed():
    with contextlib.redirect_stdout(io.StringIO()) as text:
        demo.run()
    return text.getvalue()


@pytest.fixture(scope="module")
def tables(printed):
    """For each problem, its printed rows as (iterations, objective, violation, status)."""
    cells = re.findall(r"([\d,]+) +(\S+) +(\d\.\de\S+) +[\d.]+  (\w+)$", printed, re.MULTILINE)
    rows = [(count, float(objective), float(violation), status) for count, objective, violation, status in cells]
    assert len(rows) == 14
    return {"logistic": rows[:7], "bandwidth": rows[7:]}


@pytest.fixture(scope="module")
def optima():
    features, benign = load_breast_cancer(return_X_y=True)
    x = cp.Variable(30, nonneg=True)
    loss = cp.sum(cp.logistic(cp.multiply(2 * benign - 1, scale(features) @ x)))
    routes, capacities = network("sndlib/abilene")
    rates = cp.Variable(routes.shape[1])
    return {
        "logistic": cp.Problem(cp.Minimize(loss + 5 * cp.norm1(x)), [cp.norm(x) <= 2]).solve(cp.CLARABEL),
        "bandwidth": cp.Problem(cp.Maximize(cp.sum(cp.log(rates))), [routes @ rates <= capacities]).solve(cp.CLARABEL),
    }


def test_the_fleet_fills_the_feeder_in_the_cheap_hours(printed):
    """Its prices are held against Clarabel with the examples."""
    rows = re.findall(r"^ +(\d+) +(\d+) +(\d+) +(0\.\d+)  [.#]+$", printed, re.MULTILINE)
    assert [int(hour) for hour, houses, cars, _ in rows if int(houses) + int(cars) > 548] == [23, 0, 1, 2, 3, 4]
    assert len(rows) == 24
    assert min(float(price) for *_, price in rows) > 0.25


@pytest.mark.parametrize("case", ["logistic", "bandwidth"])
def test_the_certified_answer_is_clarabels(tables, optima, case):
    _, objective, violation, status = tables[case][-1]
    assert status == "optimal"
    assert objective == pytest.approx(optima[case], rel=1e-5)
    assert violation < 1e-4


@pytest.mark.parametrize(
    ("case", "first_row", "gap", "violation"),
    [
        ("logistic", 0, 1e-3, 1e-3),
        ("logistic", 3, 1e-2, 1e-3),
        ("bandwidth", 0, 0.03, 0.1),
        ("bandwidth", 3, 0.03, 0.1),
    ],
)
def test_a_paper_method_matches_numpy_and_nears_the_optimum(tables, optima, case, first_row, gap, violation):
    in_numpy, compiled, long_run = tables[case][first_row : first_row + 3]
    assert compiled[0] == in_numpy[0]
    assert compiled[1] == pytest.approx(in_numpy[1], abs=1e-5)
    assert long_run[1] == pytest.approx(optima[case], rel=gap)
    assert long_run[2] < violation
