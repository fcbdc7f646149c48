"""Reads the Conic Benchmark Format (Friberg), as CBLIB uses it, into a cvxpy problem.

The entries of the semidefinite variables' lower triangles follow the scalar variables in one vector. All the cones
of one kind and size are one constraint, which cvxpy compiles at once.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ...checks import Floats
from .matrix_inequalities import matrix_inequalities

# The numbers on each line of the sections that are a count and then that many lines.
_WIDTHS = {
    "PSDVAR": 1,
    "PSDCON": 1,
    "INT": 1,
    "OBJFCOORD": 4,
    "OBJACOORD": 2,
    "FCOORD": 5,
    "ACOORD": 3,
    "BCOORD": 2,
    "HCOORD": 5,
    "DCOORD": 4,
}


def read_cbf(text: str) -> cp.Problem:
    """The first problem in the text of a file. Integer variables are refused."""
    sections = _sections(line for line in map(str.strip, text.splitlines()) if line and not line.startswith("#"))
    if len(sections["INT"]):
        raise ValueError("the problem has integer variables")
    scalars, height = (sum(size for _, size in sections[name]) for name in ("VAR", "CON"))
    orders = sections["PSDVAR"][:, 0].astype(int)
    starts = scalars + np.concatenate([[0], np.cumsum(orders * (orders + 1) // 2)])
    x = cp.Variable(int(starts[-1]))

    def linear_map(rows: int, of_scalars: Floats, of_matrices: Floats) -> Any:
        """From lines of (row, variable, value) and of (row, matrix, i, j, value)."""
        row, matrix, i, j = of_matrices[:, :4].T.astype(int)
        values = np.concatenate([of_scalars[:, 2], np.where(i == j, 1.0, 2.0) * of_matrices[:, 4]])
        where = np.hstack([of_scalars[:, :2].T.astype(int), [row, starts[matrix] + _triangle_index(i, j)]])
        return sp.csr_array((values, tuple(where)), shape=(rows, x.size))

    A, b = linear_map(height, sections["ACOORD"], sections["FCOORD"]), np.zeros(height)
    np.add.at(b, sections["BCOORD"][:, 0].astype(int), sections["BCOORD"][:, 1])
    A, b = sp.vstack([sp.eye_array(scalars, x.size), A], format="csr"), np.pad(b, (scalars, 0))
    constraints = []
    for (kind, _), rows in _rows_by_cone(sections["VAR"] + sections["CON"]).items():
        constraints += _in_cones(kind, rows, lambda some: _affine(A, b, x, some), sections)
    for start, order in zip(starts, orders, strict=False):
        constraints.append(x[start + _triangle_index(*np.indices((order, order)))] >> 0)
    entries = np.vstack([sections["HCOORD"], np.insert(sections["DCOORD"], 1, x.size, axis=1)])
    constraints += matrix_inequalities(x, sections["PSDCON"][:, 0].astype(int), entries)

    c = linear_map(1, *(np.insert(sections[name], 0, 0, axis=1) for name in ("OBJACOORD", "OBJFCOORD")))
    sense = cp.Maximize if sections["OBJSENSE"] == "MAX" else cp.Minimize
    return cp.Problem(sense(c.toarray()[0] @ x + float(sections["OBJBCOORD"])), constraints)


def _sections(lines: Iterator[str]) -> dict[str, Any]:
    sections: dict[str, Any] = {name: np.zeros((0, width)) for name, width in _WIDTHS.items()}
    sections |= {"VAR": [], "CON": [], "OBJSENSE": "MIN", "OBJBCOORD": "0"}
    for name in lines:
        if name == "CHANGE":
            break
        head = next(lines)
        if name in ("VER", "OBJSENSE", "OBJBCOORD"):
            sections[name] = head
        elif name in ("VAR", "CON"):
            sections[name] = [(kind, int(size)) for kind, size in map(str.split, islice(lines, int(head.split()[1])))]
        elif name in ("POWCONES", "POW*CONES"):
            count = int(head.split()[0])
            sections[name] = [np.array(list(islice(lines, int(next(lines)))), dtype=float) for _ in range(count)]
        elif name in _WIDTHS:
            numbers = " ".join(islice(lines, int(head))).split()
            sections[name] = np.array(numbers, dtype=float).reshape(int(head), _WIDTHS[name])
        else:
            raise ValueError(f"the section {name!r} is not one of the Conic Benchmark Format")
    return sections


def _triangle_index(i: Any, j: Any) -> Any:
    far = np.maximum(i, j)
    return far * (far + 1) // 2 + np.minimum(i, j)


def _rows_by_cone(cones: list[tuple[str, int]]) -> dict[tuple[str, int], Any]:
    """For each kind and size, an array with the rows of one cone in each column."""
    firsts: dict[tuple[str, int], list[int]] = defaultdict(list)
    first = 0
    for kind, size in cones:
        if kind.startswith("L"):
            firsts[kind, 1].extend(range(first, first + size))
        elif kind != "F":
            firsts[kind, size].append(first)
        first += size
    return {(kind, size): np.add.outer(np.arange(size), each) for (kind, size), each in firsts.items()}


def _affine(A: Any, b: Floats, x: cp.Variable, rows: Any) -> cp.Expression:
    flat = A[rows.ravel("F")] @ x + b[rows.ravel("F")]
    return flat if rows.ndim == 1 else cp.reshape(flat, rows.shape, order="F")


def _in_cones(kind: str, rows: Any, at: Any, sections: dict[str, Any]) -> list[cp.Constraint]:
    """`at` gives the expression of an array of rows, in that array's shape."""
    first = at(rows[0])
    if kind in ("L+", "L-", "L="):
        return [first >= 0 if kind == "L+" else first <= 0 if kind == "L-" else first == 0]
    if kind == "Q":
        return [cp.SOC(first, at(rows[1:])) if len(rows) > 1 else first >= 0]
    if kind == "QR":
        second = at(rows[1])
        rest = [math.sqrt(2.0) * at(rows[2:])] if len(rows) > 2 else []
        return [cp.SOC(first + second, cp.vstack([cp.reshape(first - second, (1, -1), order="F"), *rest]))]
    if kind == "EXP":
        return [cp.ExpCone(at(rows[2]), at(rows[1]), first)]
    if kind == "EXP*":
        return [cp.ExpCone(-at(rows[1]), -at(rows[2]), math.e * first)]
    index, _, name = kind.removeprefix("@").partition(":")
    if name not in ("POW", "POW*"):
        raise ValueError(f"the cone {kind!r} is not known")
    weights = sections[f"{name}CONES"][int(index)]
    return _in_power_cones(weights / weights.sum(), name == "POW*", rows, at)


def _in_power_cones(alphas: Floats, is_dual: bool, rows: Any, at: Any) -> list[cp.Constraint]:
    """The weighted geometric mean of the first rows, each over its weight if `is_dual`, bounds the rest's norm."""
    bases, rest, count = rows[: len(alphas)], rows[len(alphas) :], rows.shape[1]
    if not len(rest):
        return [at(bases) >= 0]
    norm = at(rest[0]) if len(rest) == 1 else cp.Variable(count)
    constraints = [] if len(rest) == 1 else [cp.SOC(norm, at(rest))]
    if is_dual:
        norm = float(np.prod(alphas**alphas)) * norm
    if len(alphas) == 1:
        return [*constraints, cp.abs(norm) <= at(bases[0])]
    if len(alphas) == 2:
        return [*constraints, cp.PowCone3D(at(bases[0]), at(bases[1]), norm, np.full(count, alphas[0]))]
    return [*constraints, cp.PowConeND(at(bases), norm, np.tile(alphas[:, None], count))]
