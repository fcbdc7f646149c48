"""Periodic checkpoints, from which a killed solve resumes.

One process writes one file. Ranks each write a part beside it, taking turns between two names, and the file itself
then says which turn is complete. So a kill at any moment leaves a whole checkpoint.
"""

import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import BadType, BadValue
from ..files import archives
from ..files.fingerprints import fingerprint
from ..methods.base import Method, SolveContext, State
from .monitors import History

_KIND = "checkpoint"


class Checkpoints:
    def __init__(self, path: Any, interval: float, context: SolveContext, method: Method) -> None:
        if path is not None and not isinstance(path, str | os.PathLike):
            raise BadType(f"checkpoint must be a path; got {type(path).__name__}")
        self._path = None if path is None else Path(path)
        self._interval, self._comm = interval, context.comm
        self._last_saved = time.perf_counter()
        self._turn = 0
        if self._path is not None:
            problem = context.problem
            self._identity = {
                "ranks": self._comm.size,
                "problem": fingerprint(problem.agents, problem.dim, problem.constant, problem.maximize),
                "method": method.name,
                "options": fingerprint(method, context.x0),
            }

    def _part(self, turn: int) -> Path:
        assert self._path is not None
        return self._path.with_name(f"{self._path.name}.rank{self._comm.rank}-{turn}")

    def resume(self, state: State, log: History) -> float:
        """Continue from the file, and return the seconds already spent. With no file, prove one can be written."""
        if self._path is None:
            return 0.0
        if not self._comm.gather(self._path.exists())[0]:
            self.save(state, log, 0.0)
            return 0.0
        header, arrays = self._read(self._path, "ranks") if self._comm.rank == 0 else ({}, {})
        if self._comm.size > 1:
            index = self._comm.gather(header)[0]
            self._turn = index["turn"]
            header, arrays = self._read(self._part(self._turn))
            if header["iteration"] != index["iteration"]:
                raise BadValue(f"{self._part(self._turn)} is from another iteration than {self._path}")
        self._require_same(header, self._path, *self._identity)
        try:
            state.iteration = int(header["iteration"])
            log.rows = [tuple(row) for row in arrays.pop("history")]
            state.restore(arrays)
            return float(header["time"])
        except (KeyError, ValueError, TypeError) as error:
            raise BadValue(f"{self._path}: the checkpoint is damaged ({error})") from None

    def _read(self, path: Path, *same: str) -> tuple[dict[str, Any], dict[str, Any]]:
        if not path.is_file():
            raise BadValue(f"{path}: the checkpoint is missing, or is not a file")
        header, arrays = archives.read(path)
        if header.get("kind") != _KIND:
            raise BadValue(f"{path} holds a {header.get('kind')}, not a checkpoint")
        self._require_same(header, path, *same)
        return header, arrays

    def _require_same(self, header: dict[str, Any], path: Path, *keys: str) -> None:
        causes = {
            "ranks": f"was written by {header.get('ranks')} ranks, not {self._comm.size}",
            "problem": "belongs to another problem",
            "method": f"belongs to the method {header.get('method')}",
            "options": "was written with another start point or other method options",
        }
        for key in keys:
            if header.get(key) != self._identity[key]:
                raise BadValue(f"{path}: the checkpoint {causes[key]}; remove it, or name another file")

    def save_if_due(self, state: State, log: History, seconds: float) -> None:
        if self._path is None or state.status is not None:
            return
        if self._comm.largest(time.perf_counter() - self._last_saved >= self._interval)[0]:
            self.save(state, log, seconds)

    def save(self, state: State, log: History, seconds: float) -> None:
        if self._path is None:
            return
        header = {**self._identity, "iteration": state.iteration, "time": seconds}
        arrays = {**state.snapshot(), "history": np.array(log.rows, dtype=float)}
        if self._comm.size == 1:
            archives.write(self._path, _KIND, header, arrays)
        else:
            self._turn = 1 - self._turn
            archives.write(self._part(self._turn), _KIND, header, arrays)
            self._comm.gather(None)  # every part is whole before the index names them
            if self._comm.rank == 0:
                archives.write(self._path, _KIND, {**header, "turn": self._turn}, {})
            self._comm.gather(None)
        self._last_saved = time.perf_counter()
