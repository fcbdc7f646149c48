"""Draws the README's chart from the output of `mafp-fast bench SUITE ... --json`."""

import argparse
import json
import re
import statistics
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

Rows = list[dict[str, Any]]

# A family's label, its suite and its table.
FAMILIES = [
    ("Agents with own variables\nPIQP, HiGHS, Clarabel", "agents-peers", "One thread, against the fastest peer"),
    ("200 agents in cvxpy\ncvxpy with Clarabel", "cvxpy-models", "200 agents by solve_jointly, against Clarabel"),
    ("Cone models\nClarabel", "cones-models", "Models, against Clarabel"),
    ("CBLIB cone programs\nClarabel", "cones-cblib", "CBLIB, against Clarabel"),
    ("SDPLIB, small cones\nClarabel", "cones-sdplib", "SDPLIB, against Clarabel"),
    ("Lasso, logistic, Huber, SVM\nliblinear, scikit-learn, skglm, celer", "learning", "The family"),
    ("Lasso with constraints\nClarabel", "learning", "Against Clarabel"),
    ("Bandwidth allocation\nClarabel", "utilities", "Against Clarabel"),
    ("Matrices, total variation\nSCS, PyProximal, condat-tv", "structured", "Against the fastest peer"),
    ("Economic dispatch\nPIQP, HiGHS, Clarabel", "dispatch", "Against the fastest peer"),
    ("Maros-Meszaros QPs\nPIQP", "maros-meszaros", "Each problem"),
    ("Netlib LPs\nHiGHS", "netlib", "Each problem"),
    ("Portfolio frontiers, re-solved\nPIQP", "repeated", "Frontiers"),
    ("Lasso paths, re-solved\nceler, scikit-learn", "repeated", "Lasso paths"),
]
PAPER_METHODS = [
    ("Incremental, one thread\nnumpy, agent by agent", "reference", "Incremental method, one thread"),
    ("Parallel\nnumpy, vectorised", "reference", "Parallel method, default threads"),
]
PANELS = {
    "Default method: speed over the fastest of the tools named, at the same accuracy": FAMILIES,
    "The paper's methods: speed of an iteration": PAPER_METHODS,
}


class Standing(NamedTuple):
    """`speeds` are those of the problems that both we and a peer solved."""

    speeds: list[float]
    solved: int
    problems: int

    @property
    def mean(self) -> float:
        return statistics.geometric_mean(self.speeds)


def is_solved(details: dict[str, Any]) -> bool:
    return details.get("status") == "optimal" or details.get("outcome") == "solved"


def standing_of(rows: Rows) -> Standing:
    details = [row["details"] for row in rows]
    if "peer solved" in details[0]:  # the figures are our seconds
        both = [row for row in rows if row["details"]["solved"] and row["details"]["peer solved"]]
        speeds = [row["details"]["peer s"] / row["figure"] for row in both]
        return Standing(speeds, sum(own["solved"] for own in details), len(rows))
    solved = sum(bool(row["figure"]) or is_solved(row["details"]) for row in rows)
    return Standing([row["figure"] for row in rows if row["figure"]], solved, len(rows))


def panels_of(reports: list[dict[str, Any]]) -> dict[str, dict[str, Standing]]:
    tables = {
        (suite, re.sub(r" of seed \d+", "", table["title"])): table["rows"]
        for report in reports
        for suite, suite_tables in report["suites"].items()
        for table in suite_tables
    }
    panels = {}
    for title, families in PANELS.items():
        found = {
            label: standing_of(tables[suite, name]) for label, suite, name in families if tables.get((suite, name))
        }
        if found := {label: standing for label, standing in found.items() if standing.speeds}:
            panels[title] = found
    return panels


def times(speed: float) -> str:
    return f"{speed:,.0f}x" if speed >= 10 else f"{speed:.2g}x"


def draw(panels: dict[str, dict[str, Standing]], caption: str) -> Figure:
    counts = [len(standings) for standings in panels.values()]
    figure = Figure(figsize=(9, 0.7 + 0.45 * len(counts) + 0.48 * sum(counts)), layout="constrained")
    column = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=counts)[:, 0]
    everyone = [standing for standings in panels.values() for standing in standings.values()]
    limits = min(1.0, *(min(own.speeds) for own in everyone)) / 6, 5 * max(1.0, *(own.mean for own in everyone))
    for axes, (title, standings) in zip(column, panels.items(), strict=True):
        for place, own in enumerate(standings.values()):
            worst, colour = min(own.speeds), "#2b6cb0" if own.mean >= 1 else "#c05621"
            axes.plot([worst, own.mean], [place, place], "|-", color=colour, markersize=9, linewidth=2)
            axes.plot(own.mean, place, "o", color=colour, markersize=9)
            axes.annotate(
                times(own.mean), (own.mean, place), (8, 0), textcoords="offset points", va="center", weight="bold"
            )
            axes.annotate(times(worst), (worst, place), (-7, 0), textcoords="offset points", va="center", ha="right")
            if title != list(PANELS)[-1]:
                share = f"{own.solved} of {own.problems} solved"
                axes.annotate(share, (1.01, place), xycoords=("axes fraction", "data"), va="center", color="dimgray")
        axes.axvline(1, color="gray", linewidth=0.8, zorder=0)
        axes.set(xscale="log", xlim=limits, ylim=(len(standings) - 0.5, -0.5))
        axes.set_yticks(range(len(standings)), list(standings), fontsize=9)
        axes.xaxis.set_major_formatter("{x:g}x")
        axes.set_title(title, loc="left", fontsize=11)
        axes.spines[["top", "right", "left"]].set_visible(False)
        axes.tick_params(axis="y", length=0)
    figure.supxlabel(f"A dot is the geometric mean, and its line ends at the worst case. {caption}", fontsize=9)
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
        parser.error("the reports hold no figures that the chart shows")
    caption = "{processor}, {cores} cores".format(**reports[-1]["machine"])
    if any(report["quick"] for report in reports):
        caption += ". Quick mode: not a measurement"
    draw(panels, caption).savefig(arguments.output, dpi=130)


if __name__ == "__main__":
    main()
