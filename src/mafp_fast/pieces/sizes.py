"""The data that give a problem its size, for pieces that must tell rounding from an empty set."""

from collections.abc import Iterator
from typing import Any

from ..packing.assembly import Assembly
from .base import argument_names

# The arguments that say where a set or a cost's minimum lies.
_POSITIONS = ("lower", "upper", "b", "center", "radius", "total", "width", "q")


def positions(assembly: Assembly) -> Iterator[Any]:
    for batch in assembly.batches:
        for name in _POSITIONS:
            if name in batch.vectors:
                column = batch.vectors[name]
                yield from (column.flat, column.scales[column.lengths < 0])
            elif name in batch.numbers:
                yield batch.numbers[name]
            else:
                yield from (vars(piece)[name] for piece in batch.pieces if _has_argument(piece, name))


def _has_argument(piece: Any, name: str) -> bool:
    return name in getattr(piece, "__dict__", ()) and name in argument_names(piece)
