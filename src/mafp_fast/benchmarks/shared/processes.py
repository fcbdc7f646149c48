"""Measurements that need a process of their own. Run as a module, this is that process."""

import importlib
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ...extras import require

_PATIENCE_SECONDS = 900


def python_output(*arguments: str, launcher: Sequence[str] = (), environment: dict[str, str] | None = None) -> str:
    command = [*launcher, sys.executable, *arguments]
    variables = os.environ | (environment or {})
    done = subprocess.run(
        command, env=variables, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=_PATIENCE_SECONDS
    )
    if done.returncode:
        raise ChildProcessError(f"a benchmark process ended with code {done.returncode}:\n{done.stderr[-2000:]}")
    return done.stdout


def in_new_process(function: Callable[..., Any], *arguments: Any, launcher: Sequence[str] = ()) -> Any:
    """Arguments and result travel as JSON. Of several ranks, all but one return None."""
    call = json.dumps([function.__module__, function.__name__, arguments])
    return json.loads(python_output("-m", __name__, call, launcher=launcher).splitlines()[-1])


def on_ranks(count: int, function: Callable[..., Any], *arguments: Any) -> Any:
    """Rank 0's result of `function(comm, *arguments)`, on ranks of this machine."""
    require("mpi4py", "mpi")
    mpiexec = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]))
    if mpiexec is None:
        raise FileNotFoundError("this suite needs mpiexec; `pip install mpich` provides one")
    # Naming the host keeps a cluster's host file or allocation from spreading the ranks.
    launcher = [mpiexec, "-host", f"localhost:{count}", "-n", str(count)]
    size, result = in_new_process(_as_rank, function.__module__, function.__name__, arguments, launcher=launcher)
    if size != count:
        raise ChildProcessError(f"{mpiexec} belongs to another MPI than the one that mpi4py loads")
    return result


def _as_rank(module: str, name: str, arguments: list[Any]) -> tuple[int, Any] | None:
    comm = require("mpi4py.MPI", "mpi").COMM_WORLD
    result = getattr(importlib.import_module(module), name)(comm, *arguments)
    return (comm.size, result) if comm.rank == 0 else None


def peak_megabytes() -> float:
    """This process's largest resident size so far."""
    status = Path("/proc/self/status")
    if status.exists():  # Linux's getrusage would report the parent's peak if that was higher
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


if __name__ == "__main__":
    module, name, given = json.loads(sys.argv[1])
    if (answer := getattr(importlib.import_module(module), name)(*given)) is not None:
        print(json.dumps(answer))
