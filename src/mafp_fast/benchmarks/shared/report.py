"""What a suite yields, and how it is printed."""

import importlib.metadata
import json
import math
import os
import platform
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ... import __version__
from ...parallel.thread_pool import usable_cores

_PACKAGES = (
    *("numba", "numpy", "scipy", "mpi4py", "cvxpy"),
    *("clarabel", "scs", "osqp", "piqp", "highspy", "pyproximal", "condat-tv", "scikit-learn", "skglm", "celer"),
)
_QUICK_WARNING = (
    "**Quick mode: the problems are shrunk, so these figures and verdicts only show that the harness runs.**"
)


class Options(NamedTuple):
    quick: bool = False
    data: Path | None = None
    seed: int = 0


@dataclass
class Row:
    """One figure, with its target if it has one. `details` are further columns; a figure of None is a failure."""

    case: str
    figure: float | None
    details: dict[str, Any] = field(default_factory=dict)
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool | None:
        if self.at_least is not None:
            return self.figure is not None and bool(self.figure >= self.at_least)
        if self.at_most is not None:
            return self.figure is not None and bool(self.figure <= self.at_most)
        return None


class Table(NamedTuple):
    """`figure` names the rows' figure, and `method` says how it is measured."""

    title: str
    figure: str
    method: str
    rows: Iterable[Row]


def kept(rows: Iterable[Row], into: list[Row]) -> Iterator[Row]:
    """Rows are measured as they are drawn, and a summary needs them again."""
    for row in rows:
        into.append(row)
        yield row


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def collect(suite: str, tables: Iterable[Table]) -> list[Table]:
    """Rows are measured as they are drawn."""
    finished = []
    for table in tables:
        progress(f"{suite}: {table.title}")
        rows = []
        for row in table.rows:
            progress(f"  {row.case}: {table.figure} {_cell(row.figure)}")
            rows.append(row)
        finished.append(table._replace(rows=rows))
    return finished


def machine() -> dict[str, Any]:
    versions = {"mafp_fast": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            continue
    return {
        "processor": _processor(),
        "cores": usable_cores(),
        "system": f"{platform.system()} {platform.machine()}",
        "load": os.getloadavg()[0] if hasattr(os, "getloadavg") else None,
        "versions": versions,
    }


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if line.startswith("model name")] if info.exists() else []
    return names[0].partition(":")[2].strip() if names else platform.processor() or "unknown processor"


def as_json_text(host: dict[str, Any], quick: bool, suites: dict[str, list[Table]]) -> str:
    def record(table: Table) -> dict[str, Any]:
        return {**table._asdict(), "rows": [{**vars(row), "met": row.met} for row in table.rows]}

    tables = {name: [record(table) for table in suite] for name, suite in suites.items()}
    return json.dumps(_strict({"machine": host, "quick": quick, "suites": tables}), indent=1, allow_nan=False)


def _strict(value: Any) -> Any:
    """JSON has no NaN, no infinity and no numpy scalars."""
    if isinstance(value, dict):
        return {key: _strict(part) for key, part in value.items()}
    if isinstance(value, list):
        return [_strict(part) for part in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_markdown(host: dict[str, Any], quick: bool, suites: dict[str, list[Table]]) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in host["versions"].items())
    blocks = [f"{host['processor']}, {host['cores']} cores, {host['system']}, load {_cell(host['load'])}. {versions}."]
    blocks += [_QUICK_WARNING] * quick
    for name, tables in suites.items():
        blocks.append(f"## {name}")
        for table in tables:
            blocks += [f"### {table.title}", table.method, _grid(table)]
    return "\n\n".join(blocks)


def _grid(table: Table) -> str:
    rows = list(table.rows)
    details = list(dict.fromkeys(name for row in rows for name in row.details))
    lines = [["case", *details, table.figure, "target", "verdict"]]
    for row in rows:
        bounds = ((">=", row.at_least), ("<=", row.at_most))
        target = "".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
        verdict = {True: "met", False: "missed", None: ""}[row.met]
        lines.append(
            [row.case, *(_cell(row.details.get(name)) for name in details), _cell(row.figure), target, verdict]
        )
    if all(row.met is None for row in rows):
        lines = [line[:-2] for line in lines]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def _cell(value: Any) -> str:
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,.0f}" if isinstance(value, int) or 100 <= abs(value) < 1e9 else f"{value:.3g}"
    return "-" if value is None else str(value)
