"""The iterate as a checkpoint stores it. Its order is that of the stated items, whatever the number of threads."""

from typing import Any

import numpy as np

from .....kernels.interior_point import records
from ..base import stored_vector
from .program import Program

# The names of the arrays are part of the file format.
ITERATE = "interior.point"
_VECTORS = ("point", "slack", "dual")
_NUMBERS = (
    *(f"{kind}_regularisation" for kind in ("primal", "free", "dual")),
    *("first_mu", "first_primal", "first_dual", "restarts", "inexact_solves"),
)


def _places(program: Program) -> tuple[dict[str, list[Any]], dict[str, int]]:
    """Where each part's entries lie in each stored vector, and the vectors' lengths.

    Capped sides come first, then the others, then the excesses; each by item, with the lower side first.
    """
    size, of_items, of_pairs = program.statement.size, [], []
    for part in program.parts:
        record, sides, capped = part.record, part.record["sides"], part.record["capped"]
        of_items.append(items := np.arange(size)[part.items][part.stated["origin"][: record["size"]]])
        keys = 2 * items[record["item"][:sides]] + (record["sign"][:sides] > 0.0)
        of_pairs.append(np.concatenate([keys[:capped], keys[capped:] + 2 * size, keys[:capped] + 4 * size]))
    places, lengths = {}, {}
    for name, keys in zip(_VECTORS, (of_items, of_pairs, of_pairs), strict=True):
        is_used = np.zeros(6 * size, bool)
        is_used[np.concatenate(keys)] = True
        numbers = is_used.cumsum() - 1
        places[name], lengths[name] = [numbers[own] for own in keys], int(np.count_nonzero(is_used))
    return places, lengths


def stored_iterate(program: Program) -> dict[str, Any]:
    places, lengths = _places(program)
    arrays = {"interior.numbers": np.array([program.first[name] for name in _NUMBERS])}
    for name in _VECTORS:
        vector = arrays[f"interior.{name}"] = np.empty(lengths[name])
        for part, own in zip(program.parts[::-1], places[name][::-1], strict=True):
            vector[own] = part.record[name][: len(own)]
    return arrays


def restore_iterate(program: Program, arrays: dict[str, Any]) -> None:
    """Unless it does not fit on some rank."""
    places, lengths = _places(program)
    vectors: dict[str, Any] = {name: stored_vector(arrays, f"interior.{name}", lengths[name]) for name in _VECTORS}
    numbers: Any = stored_vector(arrays, "interior.numbers", len(_NUMBERS))
    if program.team.comm.largest(numbers is None or any(vector is None for vector in vectors.values()))[0]:
        return
    for name, vector in vectors.items():
        for part, own in zip(program.parts, places[name], strict=True):
            part.record[name][: len(own)] = vector[own]
    program.set(phase=records.RESUMING, **dict(zip(_NUMBERS, program.team.comm.adopt_first(numbers), strict=True)))
