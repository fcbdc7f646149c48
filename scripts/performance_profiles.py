"""Draws performance profiles from the output of `mafp-fast bench maros-meszaros netlib --json`."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

# The suite, the panel's title, and the peer.
PANELS = [("maros-meszaros", "Maros-Meszaros", "PIQP"), ("netlib", "Netlib", "HiGHS")]
LARGEST_FACTOR = 100


def factors_of(rows: list[dict[str, Any]]) -> np.ndarray:
    """For us and for the peer, each problem's time over the faster one's; infinite where it is not solved."""
    ours = [row["figure"] if row["details"]["solved"] else np.inf for row in rows]
    theirs = [row["details"]["peer s"] if row["details"]["peer solved"] else np.inf for row in rows]
    times = np.array([ours, theirs])
    return times / np.minimum(times.min(axis=0), np.finfo(float).max)


def draw(panels: list[tuple[str, str, np.ndarray]]) -> Figure:
    figure = Figure(figsize=(4 * len(panels), 3), layout="constrained")
    grid = np.geomspace(1, LARGEST_FACTOR, 400)
    for axes, (title, peer, factors) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        for label, colour, own in zip(("mafp_fast", peer), ("#2b6cb0", "dimgray"), factors, strict=True):
            axes.step(grid, (own[:, None] <= grid).mean(axis=0), where="post", label=label, color=colour)
        axes.set(xscale="log", xlim=(1, LARGEST_FACTOR), ylim=(0, 1.02), title=f"{title}, {factors.shape[1]} problems")
        axes.set(xlabel="time over the faster solver's", ylabel="share solved")
        axes.xaxis.set_major_formatter("{x:g}x")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(loc="lower right", frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reports", nargs="+", type=Path, help="JSON files; a later one's suites replace an earlier's")
    parser.add_argument("--output", "-o", type=Path, required=True, help="a .png or .svg file")
    arguments = parser.parse_args()
    try:
        reports = [json.loads(path.read_text()) for path in arguments.reports]
    except (OSError, ValueError) as error:
        parser.error(str(error))
    suites = {name: tables for report in reports for name, tables in report["suites"].items()}
    panels = [(title, peer, factors_of(suites[name][0]["rows"])) for name, title, peer in PANELS if name in suites]
    if not panels:
        parser.error("the reports hold no figures of the suites maros-meszaros or netlib")
    draw(panels).savefig(arguments.output, dpi=130)


if __name__ == "__main__":
    main()
