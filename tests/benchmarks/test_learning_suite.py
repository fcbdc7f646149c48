"""The suites `learning`, `utilities` and `repeated`, on shrunk problems. Nothing here asserts a speed."""

import json

import pytest
from threadpoolctl import threadpool_limits

from mafp_fast import benchmarks
from mafp_fast.benchmarks.learning import peers as learning_peers
from mafp_fast.benchmarks.learning import suite as learning
from mafp_fast.benchmarks.learning.problems import Case, Instance

# skglm would compile for many seconds.
_LASSO = Case(0, "squares", "l1", 40, 100)
_CASES = [_LASSO, _LASSO._replace(penalty="groups"), _LASSO._replace(loss="logistic"), Case(0, "poisson", "l2", 60, 10)]


@pytest.fixture(autouse=True)
def without_skglm(monkeypatch):
    whole = learning_peers.specialists
    monkeypatch.setattr(
        learning_peers, "specialists", lambda own: {k: v for k, v in whole(own).items() if k != "skglm"}
    )


@pytest.mark.parametrize("case", _CASES, ids=str)
def test_the_peers_solve_the_problem_that_we_solve(case):
    instance = Instance(case)
    optimum = learning.fit(instance, tol=1e-9).objective
    for name in learning_peers.specialists(instance):
        with threadpool_limits(1):  # as in the suite: OpenMP's threads do not survive the fork
            run = learning_peers.loosest_run(name, instance, lambda value: value <= optimum + 1e-6 * abs(optimum), 60.0)
        assert run.objective == pytest.approx(optimum, rel=1e-6)


def test_a_false_claim_is_caught(monkeypatch):
    def spoiled(*arguments, true_fit=learning.fit, **options):
        result = true_fit(*arguments, **options)
        result.x *= 1.0 if "warm_start" in options else 0.99
        return result

    assert not learning.stand(Instance(_LASSO), 1, with_peers=False).is_wrong
    monkeypatch.setattr(learning, "fit", spoiled)
    assert learning.stand(Instance(_LASSO), 1, with_peers=False).is_wrong


@pytest.mark.parametrize("suite", ["learning", "utilities", "repeated"])
def test_every_row_has_a_figure(suite, capsys):
    benchmarks.run([suite], as_json=True, quick=True)
    tables = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["suites"][suite]
    rows = [
        row
        for table in tables
        for row in table["rows"]
        if table["title"] not in ("The family", "Summary", "Poisson fits")
    ]
    assert rows and all(row["figure"] > 0 for row in rows)
