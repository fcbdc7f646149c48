"""What the package itself compiles and loads, and when."""

import os
import subprocess
import sys
import time

import pytest
import samples

import mafp_fast as mf
from mafp_fast.cli import main
from mafp_fast.kernels.runtime import cache, pauses


def run(*arguments, **variables):
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True, timeout=600)


def printed_by(code, **variables):
    done = run("-c", code, **variables)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


EVERY_PIECE = """
import sys
from numba.core import event
import mafp_fast as mf

with event.install_recorder("numba:run_pass") as passes:
    for method in ("incremental", "parallel", "multiplier"):
        mf.solve(mf.load(sys.argv[1]), method, x0=0.3, tol=0, max_iter=2)
    mf.Ball()([1, 2])
print(len(passes.buffer))
"""


def test_after_the_compile_command_no_process_compiles(capsys):
    assert main(["compile"]) == 0
    assert "kernels are cached" in capsys.readouterr().out
    done = run("-c", EVERY_PIECE, samples.DATA / "problem-v1.npz")
    assert (done.stdout.split(), done.stderr) == (["0"], "")


def test_the_compile_command_needs_a_writable_folder(tmp_path, monkeypatch, capsys):
    (tmp_path / "file").touch()
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path / "file" / "cache"])
    assert main(["compile"]) == 2
    assert "no cache folder is writable" in capsys.readouterr().err


LOADED = """
import mafp_fast as mf
from mafp_fast.kernels.runtime.compiler import Unit

def show():
    print(",".join(sorted(unit._function.__name__ for unit in Unit.declared if unit._loaded)) or "none")

problem = mf.Problem(mf.Agent(mf.LeastSquares([[1, 2]], [1]), mf.DeadZone(), mf.Polyhedron([[1, 1]], [0])))
show()
problem.objective([0, 0])
show()
mf.solve(problem, "incremental", tol=0, max_iter=1)
show()
"""


def test_only_the_kernels_in_use_are_loaded():
    built, measured, solved = (set(line.split(",")) for line in printed_by(LOADED))
    assert built == {"none"}
    assert measured == {"measure", "piece_value", "dead_zone_value", "farthest_row_distance"}
    of_pieces = {"piece_gradient", "prox_dead_zone", "project_polyhedron"}
    assert solved - measured == {"advance_incremental", "gradients", "map_in_place", *of_pieces}


FIRST_SOLVE = """
import numpy as np
from numba.core import event
import mafp_fast as mf

agents = [
    mf.Agent(mf.LeastSquares(A, A[:, 0]), mf.L1(0.1), [mf.Ball(0.0, 1.0), mf.Halfspace(A[0], 0.1)])
    for A in np.random.default_rng(0).standard_normal((4, 20, 10))
]
with event.install_recorder("numba:run_pass") as passes:
    print(mf.solve(mf.Problem(agents), mf.Multiplier("newton")).status)
for _, happening in passes.buffer:
    if happening.is_start and happening.data["name"].startswith("translate_bytecode"):
        print(happening.data["module"] + "." + happening.data["qualname"])
"""


def test_a_first_solve_compiles_only_what_it_runs(tmp_path):
    status, *compiled = printed_by(FIRST_SOLVE, NUMBA_CACHE_DIR=str(tmp_path))
    assert status == "optimal"
    assert "mafp_fast.kernels.linalg.matrices._four_dots" in compiled
    unused = ("nonsymmetric_cones.", "._l1_ball", ".power_root", ".sparse_add", ".ldl.", ".interior_point.", ".paper.")
    assert [name for name in compiled if any(part in name for part in unused)] == []
    assert len(compiled) <= 105


@pytest.mark.parametrize("method", ["incremental", "multiplier"])
def test_compiling_is_off_the_clock(method, monkeypatch):
    skipped, real = [0.0], time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: real() + skipped[0])

    def gradient_that_compiles_for_a_day(x):
        with pauses.compiling():
            skipped[0] += 86_400
        return x - 1.0

    cost = mf.Smooth(lambda x: (x - 1.0) @ (x - 1.0) / 2, gradient_that_compiles_for_a_day, 1.0)
    result = mf.solve(mf.Problem(mf.Agent(cost), 2), method, tol=0, max_iter=3, time_limit=3600)
    assert (result.status, result.iterations) == ("max_iter", 3)
    assert 0 < result.time < 3600 < skipped[0]


WITHOUT_JIT = """
import mafp_fast as mf

problem = mf.Problem(mf.Agent(mf.SquaredDistance([3.0, 0.0]), mf.L1(), mf.Ball()))
mf.save(problem, {path!r})
print(mf.reference.solve(problem, max_iter=1000).x.round(1)[0])
for method in ("multiplier", "incremental", "parallel"):
    try:
        mf.solve(problem, method)
    except RuntimeError as error:
        print(str(error).split()[0])
"""


def test_with_the_jit_disabled_the_reference_works_and_solve_says_why_it_cannot(tmp_path):
    path = str(tmp_path / "problem.npz")
    assert printed_by(WITHOUT_JIT.format(path=path), NUMBA_DISABLE_JIT="1") == ["1.0", *["NUMBA_DISABLE_JIT"] * 3]
    done = run("-m", "mafp_fast", "solve", path, NUMBA_DISABLE_JIT="1")
    assert done.returncode == 2
    assert "NUMBA_DISABLE_JIT is set" in done.stderr


ON_PUBLIC_NUMBA = """
from numba.core import codegen
del codegen.JITCodeLibrary  # as if a later numba had renamed it
import mafp_fast as mf

problem = mf.Problem(mf.Agent(mf.SquaredDistance([1.0, 1.0]), constraint=mf.Box(0.0, 1.0)))
print(problem.objective([4.0, 5.0]), problem.violation([4.0, 5.0]))
"""


def test_real_kernels_run_on_public_numba(tmp_path):
    assert printed_by(ON_PUBLIC_NUMBA, NUMBA_CACHE_DIR=str(tmp_path)) == ["25.0", "5.0"]
    assert list(tmp_path.rglob("*.nbc"))
