"""Draws the README's chart from the output of `mafp-fast bench reference peers --json`."""

import argparse
import json
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

# The suite, its table, and the panel's title.
PANELS = [
    ("peers", "Against the fastest peer", "Default method: speed over the fastest peer, to a verified 1e-6"),
    ("reference", "Incremental method, one thread", "Incremental method on one thread: speed over numpy"),
]


def panels_of(reports: list[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    tables = {
        (suite, table["title"]): table["rows"]
        for report in reports
        for suite, suite_tables in report["suites"].items()
        for table in suite_tables
    }
    return {title: tables[suite, table] for suite, table, title in PANELS if tables.get((suite, table))}


def label_of(row: dict[str, Any]) -> str:
    speed, peer = row["figure"], row["details"].get("fastest peer")
    if speed is None:
        return "no figure"
    return (f"{speed:.0f}x" if speed >= 10 else f"{speed:.2g}x") + (f" ({peer})" if peer else "")


def draw(panels: dict[str, list[dict[str, Any]]], caption: str) -> Figure:
    counts = [len(rows) for rows in panels.values()]
    figure = Figure(figsize=(8, 0.6 + 0.5 * len(counts) + 0.32 * sum(counts)), layout="constrained")
    column = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=counts)[:, 0]
    speeds = [1.0, *(row["figure"] or 1.0 for rows in panels.values() for row in rows)]
    for axes, (title, rows) in zip(column, panels.items(), strict=True):
        # Bars start at 1, so that a loss points left.
        ends = [row["figure"] or 1.0 for row in rows]
        axes.barh([row["case"] for row in rows], [end - 1 for end in ends], 0.65, left=1, color="#2b6cb0")
        for place, (row, end) in enumerate(zip(rows, ends, strict=True)):
            axes.annotate(label_of(row), (max(end, 1), place), (4, 0), textcoords="offset points", va="center")
        axes.axvline(1, color="black", linewidth=0.8)
        axes.set(xscale="log", xlim=(0.8 * min(speeds), 5 * max(speeds)), ylim=(len(rows) - 0.5, -0.5))
        axes.xaxis.set_major_formatter("{x:g}x")
        axes.set_title(title, loc="left", fontsize=11)
        axes.spines[["top", "right", "left"]].set_visible(False)
        axes.tick_params(axis="y", length=0)
    figure.supxlabel(caption, fontsize=9, color="dimgray")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reports", nargs="+", type=Path, help="JSON files; a later one's tables replace an earlier's")
    parser.add_argument("--output", "-o", type=Path, required=True, help="a .png or .svg file")
    arguments = parser.parse_args()
    try:
        reports = [json.loads(path.read_text()) for path in arguments.reports]
    except (OSError, ValueError) as error:
        parser.error(str(error))
    if not (panels := panels_of(reports)):
        parser.error("the reports hold no figures of the suites reference or peers")
    caption = "{processor}, {cores} cores".format(**reports[-1]["machine"])
    if any(report["quick"] for report in reports):
        caption += ". Quick mode: not a measurement"
    draw(panels, caption).savefig(arguments.output, dpi=130)


if __name__ == "__main__":
    main()
