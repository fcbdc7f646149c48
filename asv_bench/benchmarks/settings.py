"""What the environment chooses."""

import os
from pathlib import Path

from mafp_fast.benchmarks.shared.processes import python_output
from mafp_fast.benchmarks.startup import first_solve

QUICK = os.environ.get("MAFP_FAST_BENCH_QUICK") == "1"


def data_folder(holding: str) -> Path:
    """asv takes NotImplementedError in `setup` as a skip."""
    folder = os.environ.get("MAFP_FAST_DATA")
    if not folder or not Path(folder, holding).is_dir():
        raise NotImplementedError(f"MAFP_FAST_DATA must be the absolute path of a folder that holds {holding}/")
    return Path(folder)


def cases(names: list[str]) -> list[str]:
    """Each case costs a process, so the quick pass takes the last alone."""
    return names[-1:] if QUICK else names


class Compiled:
    def setup_cache(self) -> None:
        """Fills the compile cache in another process, so that no time or peak of memory is the compiler's."""
        if "compile" in python_output("-m", "mafp_fast", "--help").split():
            python_output("-m", "mafp_fast", "compile")
        else:  # a commit without the command, whose first solve compiles every kernel
            python_output("-c", first_solve("incremental"))
