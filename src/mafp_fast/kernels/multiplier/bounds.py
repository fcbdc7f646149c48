"""Which constraint gets the multiplier of a variable's bound. Tables have a row for lower bounds, and one for upper."""

from ..runtime.compiler import entry
from ..runtime.pointers import Array


@entry("void(I, f8[:, ::1], I, i8, f8[:, ::1], i8[:, ::1])")
def claim_bounds(columns: Array, limits: Array, places: Array, nowhere: int, tightest: Array, owners: Array) -> None:
    """Keep each variable's tightest bounds, the upper one negated, and the first place of a multiplier among those."""
    for side in range(2):
        for k in range(len(columns)):
            j, value = columns[k], -limits[side, k] if side else limits[side, k]
            place = places[k] if len(places) else nowhere
            if value > tightest[side, j] or (value == tightest[side, j] and place < owners[side, j]):
                tightest[side, j], owners[side, j] = value, place


@entry("void(V, i8[:, ::1], V)")
def add_bound_multipliers(multipliers: Array, owners: Array, out: Array) -> None:
    for j in range(len(multipliers)):
        out[owners[1 if multipliers[j] > 0.0 else 0, j]] += multipliers[j]
