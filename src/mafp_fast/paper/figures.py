"""Figures 1 to 5. Each sets the paper's measure of progress beside the distance to the true answer."""

import io
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..checks import Floats
from ..extras import require
from ..methods.paper.options import Incremental, Parallel
from ..schedules import Schedule
from .movement import movement
from .parameters import BASELINES, SWEEPS, UNDER_S1, UNDER_S2, Entry
from .trials import Instance, instance1, instance2, step_lengths

_SUBJECTS = {1: "all four exponents", 2: "the inertia", 3: "the exponents of alpha and the step"}
# One baseline's steps fall to rounding, which would flatten the other curves.
_SMALLEST_STEP_SHOWN = 1e-6


def figures(seeds: Sequence[int], iterations1: int, iterations2: int) -> Iterator[bytes]:
    """The five figures in order, as PNG files' contents."""
    instances = [instance1(seed) for seed in seeds]
    for number, schedules in SWEEPS.items():
        yield _sweep(f"Figure {number}. Example 1, varying {_SUBJECTS[number]}", schedules, instances, iterations1)
    yield _comparison("Figure 4. Example 2 under S1", UNDER_S1, seeds, iterations2)
    yield _comparison("Figure 5. Example 2 under S2", UNDER_S2, seeds, iterations2)


def _sweep(title: str, schedules: dict[str, Schedule], instances: list[Instance], iterations: int) -> bytes:
    figure, axes = _panels(title, "D(n)", rows=2)
    for number, kind, (left, right) in zip((1, 2), (Incremental, Parallel), axes, strict=True):
        for label, schedule in schedules.items():
            runs = [(instance, instance.path(kind, schedule, iterations)) for instance in instances]
            _draw(left, [movement(instance, kind, schedule, path) for instance, path in runs], label=label)
            _draw(right, [instance.distance(path[1:]) for instance, path in runs])
        for panel in (left, right):
            panel.set_title(f"Algorithm {number}", fontsize="medium")
    return _finish(figure, columns=len(schedules))


def _comparison(title: str, algorithms: Sequence[Entry], seeds: Sequence[int], iterations: int) -> bytes:
    figure, ((left, right),) = _panels(title, "E(n)", rows=1)
    for entry in (*algorithms, *BASELINES):
        assert entry.kind is not None
        instances = [instance2(seed, entry.setting) for seed in seeds]
        runs = [(instance, instance.path(entry.kind, entry.schedule, iterations)) for instance in instances]
        style = "--" if entry in BASELINES else "-"
        _draw(left, [step_lengths(path) for _, path in runs], label=entry.label, linestyle=style)
        _draw(right, [instance.distance(path[1:]) for instance, path in runs], linestyle=style)
    left.set_ylim(_SMALLEST_STEP_SHOWN, 10.0)
    return _finish(figure, columns=3)


def _panels(title: str, change: str, rows: int) -> tuple[Any, Any]:
    # A bare Figure needs no display, and leaves pyplot's state alone.
    figure = require("matplotlib.figure", "plot").Figure(figsize=(9, 1.4 + 2.3 * rows), layout="constrained")
    figure.suptitle(title)
    axes = figure.subplots(rows, 2, squeeze=False, sharex=True)
    for left, right in axes:
        left.set(xscale="log", yscale="log", ylabel=change)
        right.set(ylabel="distance to the answer")
    for panel in axes[-1]:
        panel.set_xlabel("iteration n")
    return figure, axes


def _draw(panel: Any, curves: list[Floats], **style: Any) -> None:
    mean = np.mean(curves, axis=0)
    panel.plot(np.arange(1, len(mean) + 1), mean, **style)


def _finish(figure: Any, columns: int) -> bytes:
    for panel in figure.axes:
        panel.grid(alpha=0.3)
    for distances in figure.axes[1::2]:
        distances.set_ylim(0.0, 1.08 * distances.dataLim.ymax)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=columns, frameon=False)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=85)
    return image.getvalue()
