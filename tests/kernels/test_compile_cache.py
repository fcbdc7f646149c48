"""The disk cache. Compiling the package takes long, so a miss is tried on a small kernel beside the real compiler."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mafp_fast as mf
from mafp_fast.kernels.runtime import compiler

CALLER = """
from .callee import constant
from .runtime.compiler import entry

@entry("f8(f8)")
def shifted(x):
    return x + constant()
"""
CALLEE = """
from .runtime.compiler import kernel

@kernel
def constant():
    return {}
"""
CALL = "from small.caller import shifted; print(shifted(1.0), sum(shifted.load().stats.cache_hits.values()))"


def printed_by(code, **options):
    done = subprocess.run([sys.executable, "-B", "-c", code], capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "small"
    (folder / "runtime").mkdir(parents=True)
    shutil.copy(compiler.__file__, folder / "runtime")
    for name, text in {"__init__": "", "caller": CALLER, "callee": CALLEE.format(1.0)}.items():
        (folder / f"{name}.py").write_text(text)
    return folder


def value_and_hits(package: Path, **variables):
    inherited = {name: value for name, value in os.environ.items() if name not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    return printed_by(CALL, cwd=package.parent, env=inherited | variables)


def test_the_cache_is_used_until_a_callee_changes_or_a_file_is_damaged(package):
    assert value_and_hits(package) == ["2.0", "0"]
    assert value_and_hits(package) == ["2.0", "1"]
    (package / "callee.py").write_text(CALLEE.format(5.0))
    assert value_and_hits(package) == ["6.0", "0"]
    for path in package.rglob("*.nb[ci]"):
        path.write_bytes(path.read_bytes()[:40])
    assert value_and_hits(package) == ["6.0", "0"]


@pytest.mark.skipif(os.name != "posix", reason="the home folder is moved by the variable HOME")
def test_kernels_run_where_no_cache_folder_can_be_made(package):
    # Files in the folders' places stop the superuser too, as permissions would not.
    home = package.parent / "home"
    home.touch()
    (package / "__pycache__").touch()
    assert value_and_hits(package, HOME=str(home)) == ["2.0", "0"]
    assert not list(package.parent.rglob("*.nb[ci]"))


NEW_PROBLEMS = """
import numpy as np
import scipy.sparse as sp
from numba.core import event
import mafp_fast as mf

with event.install_recorder("numba:run_pass") as passes:
    A = sp.csc_array(np.arange(6, dtype=np.float32).reshape(2, 3))
    agents = [mf.Agent(mf.Logistic(A, [1, -1]), mf.Hinge(A, [1, 1]), [mf.Simplex(), mf.Affine([1, -1, 0], 0)])]
    for method in ("incremental", "parallel"):
        mf.solve(mf.Problem(agents), method, tol=0, max_iter=3)
    mf.Ball()([1, 2])
print(len(passes.buffer))
"""


def test_a_second_process_compiles_nothing():
    mf.solve(mf.Problem(mf.Agent(mf.Linear(1.0)), 1), "incremental", max_iter=1, tol=0)
    assert printed_by(NEW_PROBLEMS) == ["0"]
