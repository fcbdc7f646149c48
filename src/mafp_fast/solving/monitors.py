"""What watches a solve: its history, its progress bar, and Ctrl-C."""

import _signal  # `signal` tries each handler as an enum, which takes a tenth of a small solve
import contextlib
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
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


@contextlib.contextmanager
def progress_bar(wanted: bool | None, label: str, max_iter: int, tol: float) -> Iterator[Callable[[State], None]]:
    """Yields a function that shows a state. tqdm is imported only once there is something to draw."""
    bar: Any = None
    if wanted is None:
        on_terminal = sys.stderr is not None and sys.stderr.isatty()
        first_shown = time.perf_counter() + _QUIET_SECONDS if on_terminal else math.inf
    else:
        first_shown = 0.0 if wanted else math.inf

    def show(state: State) -> None:
        nonlocal bar
        if time.perf_counter() < first_shown:
            return
        if bar is None:
            from tqdm import tqdm

            # The multiplier method ends long before its limit, so a share of that would mislead.
            total = None if state.has_rounds and tol else max_iter
            bar = tqdm(
                desc=label, total=total, initial=state.iteration, file=sys.stderr, leave=bool(wanted), miniters=0
            )
        measure = f"optimality {state.optimality:.1e}" if state.has_rounds else f"step {state.step:.1e}"
        bar.set_postfix_str(measure, refresh=False)
        bar.update(state.iteration - bar.n)

    try:
        yield show
    finally:
        if bar is not None:
            bar.close()
