"""What watches a solve: its history, its progress bar, and Ctrl-C."""

import _signal  # `signal` tries each handler as an enum, which takes a tenth of a small solve
import math
import sys
import threading
import time
from typing import Any

import numpy as np

from .. import checks
from ..methods.base import State
from ..result import history_table

_QUIET_SECONDS = 1.0


class History:
    def __init__(self, every: bool | int) -> None:
        self.every = bool(every) if isinstance(every, bool | np.bool_) else checks.count(every, "history", 1)
        self.rows: list[Any] = []

    def next_due(self, state: State) -> float:
        """A row costs about an iteration, so by default the paper's methods get ever fewer."""
        if self.every is False:
            return math.inf
        if self.every is True and not state.has_rounds:
            return 1 << state.iteration.bit_length()
        return (state.iteration // self.every + 1) * self.every

    def is_due(self, state: State) -> bool:
        if self.every is True and not state.has_rounds:
            return state.iteration.bit_count() == 1
        return self.every is not False and state.iteration % self.every == 0

    def add(self, state: State, seconds: float, objective: float, violation: float) -> None:
        if self.every is False:
            return
        if self.rows and self.rows[-1][0] == state.iteration:
            self.rows.pop()
        self.rows.append((state.iteration, seconds, objective, violation, state.step, state.optimality, state.passes))

    def table(self) -> dict[str, Any]:
        return history_table(self.rows)


class Interrupts:
    """Turns Ctrl-C into a flag, so that the solve ends between iterations. A second Ctrl-C raises as usual."""

    def __init__(self) -> None:
        self.pending = False
        self._installed = False

    def __enter__(self) -> "Interrupts":
        on_main_thread = threading.current_thread() is threading.main_thread()
        if on_main_thread and _signal.getsignal(_signal.SIGINT) is _signal.default_int_handler:
            _signal.signal(_signal.SIGINT, self._note)
            self._installed = True
        return self

    def _note(self, *_: Any) -> None:
        if self.pending:
            raise KeyboardInterrupt
        self.pending = True

    def __exit__(self, *_: Any) -> None:
        if self._installed:
            _signal.signal(_signal.SIGINT, _signal.default_int_handler)


class ProgressBar:
    """tqdm is imported only once there is something to draw."""

    def __init__(self, wanted: bool | None, label: str, max_iter: int, tol: float) -> None:
        self._wanted, self._label, self._max_iter, self._tol = wanted, label, max_iter, tol
        self._first_shown = time.perf_counter() + _QUIET_SECONDS if wanted is None else 0.0 if wanted else math.inf
        self._bar: Any = None

    def show(self, state: State) -> None:
        if time.perf_counter() < self._first_shown:
            return
        if self._bar is None:
            if self._wanted is None and not (sys.stderr is not None and sys.stderr.isatty()):
                self._first_shown = math.inf
                return
            from tqdm import tqdm

            # The multiplier method ends long before its limit, so a share of that would mislead.
            total = None if state.has_rounds and self._tol else self._max_iter
            options = {"file": sys.stderr, "leave": bool(self._wanted), "miniters": 0}
            self._bar = tqdm(desc=self._label, total=total, initial=state.iteration, **options)
        measure = f"optimality {state.optimality:.1e}" if state.has_rounds else f"step {state.step:.1e}"
        self._bar.set_postfix_str(measure, refresh=False)
        self._bar.update(state.iteration - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
