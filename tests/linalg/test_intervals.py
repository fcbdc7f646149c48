"""Bound propagation, against a linear program for each row and variable."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from mafp_fast.linalg.intervals import RowIntervals


def extremes(direction, bounds, row=None, limits=None):
    rows = {} if row is None else {"A_ub": [row, -row], "b_ub": [limits[1], -limits[0]]}
    runs = [linprog(sign * direction, bounds=bounds.T, **rows) for sign in (1, -1)]
    return [sign * (run.fun if run.status == 0 else -np.inf) for sign, run in zip((1, -1), runs, strict=True)]


@pytest.mark.parametrize("seed", range(8))
def test_one_row_gives_the_tightest_intervals(seed):
    rng = np.random.default_rng(seed)
    row, limits = rng.standard_normal(4), np.array([[-0.3], [0.2]])
    bounds = np.where(rng.random((2, 4)) < 0.2, np.inf, rng.uniform(0.1, 2.0, (2, 4))) * [[-1], [1]]
    intervals, tightened = RowIntervals(sp.csr_array(row[None])), bounds.copy()
    assert_allclose(intervals.of_rows(bounds)[:, 0], extremes(row, bounds))
    intervals.tighten(limits, tightened)
    assert_allclose(tightened.T, [extremes(unit, bounds, row, limits[:, 0]) for unit in np.eye(4)])
