"""The problems in a folder of CBLIB or SDPLIB files, with the answers that its `optima.csv` gives."""

import csv
import gzip
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import cvxpy as cp

from .cbf import read_cbf
from .sdpa import read_sdpa

_READERS = {".cbf": read_cbf, ".dat-s": read_sdpa}
# SDPLIB's primal is the problem as it is read, so an infeasible dual leaves it unbounded.
_SDPLIB_STATUSES = {"primal infeasible": cp.INFEASIBLE, "dual infeasible": cp.UNBOUNDED}


class Answer(NamedTuple):
    """A status of cvxpy's, and the optimum, which is given to within `precision`."""

    status: str
    value: float | None = None
    precision: float = 0.0
    is_published: bool = False


class Instance(NamedTuple):
    """`answer` is None where the folder has no accurate one."""

    name: str
    path: Path
    answer: Answer | None

    def problem(self) -> cp.Problem:
        content = self.path.read_bytes()
        text = (gzip.decompress(content) if self.path.suffix == ".gz" else content).decode()
        return _READERS[_unzipped(self.path).suffix](text)


def instances(folder: Path) -> list[Instance]:
    """Those of the `.cbf` and `.dat-s` files in a folder, zipped or not, by name."""
    answers = {}
    if (folder / "optima.csv").is_file():
        with open(folder / "optima.csv", newline="") as file:
            answers = {row["name"]: _answer(row) for row in csv.DictReader(file)}
    paths = {_unzipped(path).stem: path for path in sorted(folder.iterdir()) if _unzipped(path).suffix in _READERS}
    return [Instance(name, path, answers.get(name)) for name, path in paths.items()]


def _unzipped(path: Path) -> Path:
    return path.with_suffix("") if path.suffix == ".gz" else path


def _answer(row: dict[str, str]) -> Answer | None:
    is_published = "published" in row
    text = row["published" if is_published else "objective"]
    status = _SDPLIB_STATUSES.get(text, cp.OPTIMAL) if is_published else row["clarabel_status"]
    if status != cp.OPTIMAL:
        return Answer(status, is_published=is_published) if status in (cp.INFEASIBLE, cp.UNBOUNDED) else None
    last_place = 10.0 ** int(Decimal(text).as_tuple().exponent)
    return Answer(status, float(text), last_place, is_published)
