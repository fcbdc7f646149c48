"""Runs a script of scenarios on real ranks."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("mpi4py")
MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}")
SEARCH_PATH = os.pathsep.join([str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])])
needs_mpi = pytest.mark.skipif(MPIEXEC is None, reason="mpiexec is not installed")


def launch(ranks, *arguments, script="on_ranks.py", **environment):
    command = [MPIEXEC, "-n", str(ranks), sys.executable, "-m", "mpi4py", Path(__file__).with_name(script), *arguments]
    # A hang ends as a failure: the launcher kills its ranks at the limit.
    environment = (
        os.environ | {"MPIEXEC_TIMEOUT": "200", "OMP_NUM_THREADS": "1", "PYTHONPATH": SEARCH_PATH} | environment
    )
    return subprocess.run(command, capture_output=True, text=True, env=environment, timeout=230)


def assert_passed(run, ranks):
    assert (run.returncode, run.stdout.count("passed")) == (0, ranks), run.stderr[-3000:]
