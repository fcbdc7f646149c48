"""Pickles, multiplier checkpoints and files that an earlier release wrote."""

import json
import pickle
import shutil

import numpy as np
import oracle
import pytest
import samples
from numpy.testing import assert_allclose, assert_array_equal

import mafp_fast as mf


def unpickled(name):
    return pickle.loads((samples.DATA / f"{name}-v1.pickle").read_bytes())


def test_a_pickled_problem_loads_and_solves_as_a_new_one():
    loaded, new = unpickled("problem"), samples.every_piece()
    assert samples.digest(loaded) == samples.digest(new)
    for method, iterations in (("incremental", 5), ("multiplier", 2)):
        ours, theirs = (mf.solve(one, method, x0=0.3, tol=0, max_iter=iterations).x for one in (loaded, new))
        assert_array_equal(ours, theirs)


def test_a_pickled_result_loads_prints_saves_and_starts_a_solve(tmp_path):
    loaded, problem = unpickled("result"), samples.fitting()
    assert loaded.status is mf.Status.OPTIMAL
    assert "optimal by multiplier" in repr(loaded)
    assert_allclose(loaded.x, oracle.solve_with_clarabel(problem)[1], atol=1e-5)
    assert [np.shape(dual) for dual in loaded.duals[0]] == [(), (), (3,)]
    mf.save(loaded, tmp_path / "result.npz")
    samples.assert_same_result(mf.load(tmp_path / "result.npz"), loaded)
    warm = mf.solve(problem, warm_start=loaded)
    assert warm.status == "optimal"
    assert warm.iterations < mf.solve(problem).iterations


def test_pickled_methods_and_users_pieces_load():
    (loaded, methods), (new, new_methods) = unpickled("options"), samples.options()
    for method, new_method in zip(methods, new_methods, strict=True):
        assert type(method) is type(new_method)
        ours, theirs = (mf.solve(*pair, tol=0, max_iter=4).x for pair in ((loaded, method), (new, new_method)))
        assert_array_equal(ours, theirs)


@pytest.mark.parametrize(("name", "build"), [("primal", samples.fitting), ("dual", samples.sharing)])
def test_a_multiplier_checkpoint_resumes(name, build, tmp_path):
    path, rounds = shutil.copy(samples.DATA / f"checkpoint-{name}-v1.npz", tmp_path), []
    result = mf.solve(build(), checkpoint=path, callback=lambda iterate: rounds.append(iterate.iteration))
    assert (result.status, rounds[0]) == ("optimal", 3)
    assert_allclose(result.x, oracle.solve_with_clarabel(build())[1], atol=1e-4)


@pytest.mark.parametrize("pickled", [False, True])
@pytest.mark.parametrize(("name", "build"), [("pieces", samples.every_piece), ("supports", samples.untidy_supports)])
def test_a_checkpoint_still_knows_its_problem(name, build, pickled, tmp_path):
    path = shutil.copy(samples.DATA / f"checkpoint-{name}-v1.npz", tmp_path)
    problem = pickle.loads(pickle.dumps(build())) if pickled else build()
    assert mf.solve(problem, "parallel", x0=0.3, tol=0, max_iter=0, checkpoint=path).iterations == 2


def test_files_of_version_2_load():
    problem, result = (mf.load(samples.DATA / f"{name}-v2.npz") for name in ("problem", "result"))
    assert samples.digest(problem) == samples.digest(samples.own_variables())
    new = mf.solve(problem)
    assert list(map(len, result.private)) == [3, 3, 1, 1, 3, 0] and result.prices[2] < 0
    assert_allclose(np.r_[result.private.flat, result.prices], np.r_[new.private.flat, new.prices], atol=1e-5)
    assert mf.solve(problem, warm_start=result).status == "optimal"


@pytest.mark.parametrize(("build", "version"), [(samples.fitting, 1), (samples.own_variables, 2)])
def test_a_file_has_the_lowest_version_that_holds_it(build, version, tmp_path):
    for name, value in (("problem.npz", build()), ("result.npz", mf.solve(build()))):
        mf.save(value, tmp_path / name)
        with np.load(tmp_path / name) as archive:
            assert json.loads(archive["header"].tobytes())["version"] == version
