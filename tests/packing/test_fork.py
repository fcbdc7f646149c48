"""A fork while another thread is preparing a problem."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import os, signal, threading
import numpy as np
import mafp_fast as mf

problem = mf.Problem(mf.Agent(nonsmooth=mf.Quadratic([[2.0, 1.0], [1.0, 2.0]])))
inside, forked, original = threading.Event(), threading.Event(), np.linalg.eigh

def solve():
    return mf.solve(problem, "incremental", tol=0, max_iter=3).iterations

def waiting(matrix):
    np.linalg.eigh = original
    inside.set()
    forked.wait()
    return original(matrix)

np.linalg.eigh = waiting
threading.Thread(target=solve).start()
inside.wait()
if os.fork() == 0:
    signal.alarm(120)
    os._exit(solve())
forked.set()
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_during_a_deferred_factorisation_can_solve():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, timeout=600)
    assert done.stdout.split() == ["3"], done.stderr
