"""Rerunning section 4, and writing what comes out."""

import os
from pathlib import Path
from typing import NamedTuple

from ..extras import require
from .figures import figures
from .tables import as_csv, as_markdown, table1, table2

_FIGURE_FILES = tuple(f"figure{number}.png" for number in range(1, 6))
_FILES = ("tables.md", "table1.csv", "table2.csv", *_FIGURE_FILES)

_NOTES = """\
Means over {count} seeded instances. "Printed" is the paper's figure, from data that it does not give.
"Distance" is to the true answer when the stopping rule is met; the last column is the same without that rule.
The multiplier method stops by its own optimality test, and its n counts rounds.
The baselines are reconstructed from their descriptions, without the original papers."""


class _Effort(NamedTuple):
    instances: int
    long_run: int
    plotted_iterations: tuple[int, int]  # of Examples 1 and 2


_FULL = _Effort(5, 100_000, (300, 2_500))
_QUICK = _Effort(2, 2_000, (20, 100))


def run(output: Path, *, quick: bool = False, overwrite: bool = False) -> None:
    """Print Tables 1 and 2, and write them and Figures 1 to 5 into the folder `output`.

    quick: two instances in place of five, and shorter curves.
    overwrite: replace the files of an earlier run. Other files in the folder are never touched.
    """
    output = Path(output)
    require("matplotlib", "plot")
    _prepare_folder(output, overwrite)
    effort = _QUICK if quick else _FULL
    seeds = range(effort.instances)

    first, second = table1(seeds, effort.long_run), table2(seeds, effort.long_run)
    sections = [
        "## Table 1: Example 1",
        as_markdown(first, "D(n)", effort.long_run),
        "## Table 2: Example 2",
        as_markdown(second, "E(n)", effort.long_run),
        _NOTES.format(count=effort.instances),
    ]
    tables = "\n\n".join(sections) + "\n"
    print(tables, "Drawing the figures...", sep="\n", flush=True)

    # Nothing is written until all is computed, so an interrupted run leaves an earlier one whole.
    texts = [text.encode() for text in (tables, as_csv(first), as_csv(second))]
    for name, content in zip(_FILES, [*texts, *figures(seeds, *effort.plotted_iterations)], strict=True):
        (output / name).write_bytes(content)
    print(f"Wrote the tables and {len(_FIGURE_FILES)} figures to {output}")


def _prepare_folder(output: Path, overwrite: bool) -> None:
    if output.exists() and not output.is_dir():
        raise NotADirectoryError(f"{output} is a file, and the output needs a folder")
    existing = [name for name in _FILES if os.path.lexists(output / name)]
    if existing and not overwrite:
        raise FileExistsError(f"{output} already holds {existing[0]}; choose another folder, or pass --overwrite")
    output.mkdir(parents=True, exist_ok=True)
    if not os.access(output, os.W_OK):
        raise PermissionError(f"{output} cannot be written to")
