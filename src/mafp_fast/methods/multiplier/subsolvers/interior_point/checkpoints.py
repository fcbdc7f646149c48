"""The iterate as a checkpoint stores it. Its order is that of the stated items, whatever the number of threads."""

from typing import Any

import numpy as np

from .....checks import Floats, Indices
from .....kernels.interior_point import records
from ..base import stored_vector
from .program import Program

# The names of the arrays are part of the file format.
ITERATE = "interior.point"
_VECTORS, _CONE_VECTORS = ("point", "slack", "dual"), ("cone_slack", "inverse_curvature")
_NUMBERS = (
    *(f"{kind}_regularisation" for kind in ("primal", "free", "dual")),
    *("first_mu", "first_primal", "first_dual", "restarts", "inexact_solves"),
)


def _vectors(program: Program) -> dict[str, list[tuple[Floats, Indices]]]:
    """For each stored vector, its pieces in the parts' records, and keys that give their entries' order.

    Capped sides come first, then the others, then the excesses; each by item, with the lower side first.
    """
    size, names = program.statement.size, _VECTORS + _CONE_VECTORS * program.statement.has_cones
    vectors: dict[str, list[tuple[Floats, Indices]]] = {name: [] for name in names}
    for part in program.parts:
        record, sides, capped = part.record, part.record["sides"], part.record["capped"]
        items = np.arange(size)[part.items][part.stated["origin"][: record["size"]]]
        keys = 2 * items[record["item"][:sides]] + (record["sign"][:sides] > 0.0)
        pairs = np.concatenate([keys[:capped], keys[capped:] + 2 * size, keys[:capped] + 4 * size])
        for name, own in zip(_VECTORS, (items, pairs, pairs), strict=True):
            vectors[name].append((record[name][: len(own)], own))
        for family in part.families:
            rows = items[family.record["first"] :][: family.record["length"]]
            vectors["cone_slack"].append((family.record["slack"], rows))
            if not family.has_gap:  # a cone's scaling follows from its slack and dual, but a smooth row's is kept
                vectors["inverse_curvature"].append((family.record["state"], rows))
    return vectors


def _places(pieces: list[tuple[Floats, Indices]], size: int) -> tuple[list[Indices], int]:
    """Where each piece's entries lie in the stored vector, and its length."""
    is_used = np.zeros(6 * size, bool)
    for _, keys in pieces:
        is_used[keys] = True
    numbers = is_used.cumsum() - 1
    return [numbers[keys] for _, keys in pieces], int(np.count_nonzero(is_used))


def stored_iterate(program: Program) -> dict[str, Any]:
    arrays = {"interior.numbers": np.array([program.first[name] for name in _NUMBERS])}
    for name, pieces in _vectors(program).items():
        places, length = _places(pieces, program.statement.size)
        vector = arrays[f"interior.{name}"] = np.empty(length)
        for (values, _), own in zip(pieces[::-1], places[::-1], strict=True):
            vector[own] = values
    return arrays


def restore_iterate(program: Program, arrays: dict[str, Any]) -> None:
    """Unless it does not fit on some rank."""
    numbers: Any = stored_vector(arrays, "interior.numbers", len(_NUMBERS))
    copies, fits = [], numbers is not None
    for name, pieces in _vectors(program).items():
        places, length = _places(pieces, program.statement.size)
        if (vector := stored_vector(arrays, f"interior.{name}", length)) is None:
            fits = False
        else:
            copies += [(values, vector[own]) for (values, _), own in zip(pieces, places, strict=True)]
    if program.team.comm.largest(not fits)[0]:
        return
    for values, stored in copies:
        values[:] = stored
    program.set(phase=records.RESUMING, **dict(zip(_NUMBERS, program.team.comm.adopt_first(numbers), strict=True)))
