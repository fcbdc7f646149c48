"""Pictures of convergence."""

import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from . import checks
from .checks import BadType, BadValue, Floats
from .extras import require
from .files import destinations
from .result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each format's metadata field for the mark by which an earlier plot is known, and may be replaced.
_MARK_FIELDS = {".png": "Software", ".svg": "Creator", ".pdf": "Creator"}
_MARK = "mafp_fast.plot"
_LARGEST = 1e100  # an axis overflows on the last values of a solve that blew up


def plot(
    results: Result | Iterable[Result] | Mapping[str, Result],
    path: str | os.PathLike[str] | None = None,
    *,
    against: Literal["iteration", "time"] = "iteration",
    optimum: float | None = None,
    overwrite: bool = False,
) -> "Figure":
    """Draw the objective, violation, and optimality or step of results, from their histories.

    results: one result, several, or a dict of them by label.
    path: a .png, .svg or .pdf file to write. Without one, the figure is pyplot's, so `plt.show()` shows it.
    optimum: the true objective, if known; the first panel then shows the distance to it.
    overwrite: whether to replace a file that is not an earlier plot.
    """
    labelled = _labelled(results)
    if against not in ("iteration", "time"):
        raise BadValue(f'against must be "iteration" or "time"; got {against!r}')
    if optimum is not None:
        optimum = checks.number(optimum, "optimum", checks.FINITE)
    if path is None:
        figure = require("matplotlib.pyplot", "plot").figure()
        _draw(figure, labelled, against, optimum)
        return figure
    path = destinations.as_path(path)
    require_destination(path, overwrite)
    figure = require("matplotlib.figure", "plot").Figure()  # needs no display, and pyplot does not hold on to it
    _draw(figure, labelled, against, optimum)
    ending = path.suffix.lower()
    with destinations.atomic_file(path) as stream:
        figure.savefig(stream, format=ending[1:], dpi=150, metadata={_MARK_FIELDS[ending]: _MARK})
    return figure


def require_destination(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in _MARK_FIELDS:
        raise BadValue(f"{path}: a plot's name must end in one of {', '.join(_MARK_FIELDS)}")
    destinations.require_writable(path, "plot", lambda existing: _MARK.encode() in existing.read_bytes(), overwrite)
    require("matplotlib", "plot")


def _labelled(results: Any) -> list[tuple[str, Result]]:
    named = isinstance(results, Mapping)
    members = list(results.values() if named else results if isinstance(results, Iterable) else [results])
    if not members:
        raise BadValue("there are no results to plot")
    for result in members:
        if not isinstance(result, Result):
            raise BadType(f"plot takes a Result, or a list or dict of them; got {type(result).__name__}")
    labels = [str(label) for label in results] if named else [f"{one.method} ({one.status})" for one in members]
    if len(set(labels)) < len(labels):
        labels = [f"{place}: {label}" for place, label in enumerate(labels, 1)]
    for label, result in zip(labels, members, strict=True):
        if not len(result.history["iteration"]):
            raise BadValue(f"the result {label!r} has no history; solve with history=True")
    return list(zip(labels, members, strict=True))


def _draw(figure: Any, labelled: list[tuple[str, Result]], against: str, optimum: float | None) -> None:
    histories = [result.history for _, result in labelled]
    # The paper's methods are tested for optimality only at their end, if at all; their step shows their progress.
    tested = [np.isfinite(history["optimality"]).sum() > (len(history["optimality"]) > 1) for history in histories]
    columns = ["objective", "violation", *["optimality"] * any(tested), *["step"] * (not all(tested))]
    figure.set_size_inches(3.6 * len(columns), 3.4 + 0.2 * math.ceil(len(labelled) / 3))
    figure.set_layout_engine("constrained")
    panels = figure.subplots(1, len(columns), sharex=True)
    for axes, column in zip(panels, columns, strict=True):
        curves, title = [history[column] for history in histories], column
        if column == "objective" and optimum is not None:
            curves, title = [np.abs(curve - optimum) for curve in curves], "|objective - optimum|"
        curves = [np.where(np.abs(curve) < _LARGEST, curve, np.nan) for curve in curves]
        if title != "objective":
            _logarithmic_with_zero(axes, np.concatenate(curves))
        for place, (history, curve) in enumerate(zip(histories, curves, strict=True)):
            style = ("-", "--", ":")[place // 10 % 3]  # there are ten colours
            axes.plot(history[against], curve, linestyle=style, marker=".", markevery=None if len(curve) < 60 else [-1])
        axes.set(title=title, xlabel="time (s)" if against == "time" else against)
        axes.grid(alpha=0.3)
    _scale_horizontal(panels[0], np.concatenate([history[against] for history in histories]))
    labels = [label for label, _ in labelled]
    figure.legend(panels[0].lines, labels, loc="outside lower center", ncols=min(len(labels), 3), frameon=False)


def _logarithmic_with_zero(axes: Any, values: Floats) -> None:
    """A plain log scale would hide a violation of exactly 0."""
    positive = values[values > 0]
    if not len(positive):
        axes.set(ylim=(-0.05, 1.0), yticks=[0])
    elif not (values == 0).any():
        axes.set_yscale("log")
    else:
        low, high = math.floor(math.log10(max(positive.min(), 1e-30))), math.ceil(math.log10(positive.max()))
        high = max(high, low + 1)
        stride = math.ceil((high - low) / 6)
        axes.set_yscale("symlog", linthresh=10.0**low, linscale=stride)
        axes.set(yticks=[0, *10.0 ** np.arange(low, high + 1, stride)], ylim=(-0.2 * 10.0**low, 2 * 10.0**high))


def _scale_horizontal(axes: Any, positions: Any) -> None:
    if positions.min() > 0 and positions.max() > 100 * positions.min():
        axes.set_xscale("log")
    elif positions.dtype.kind == "i":
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
