"""A family of cones of one kind, and the operations that its kernel `run(program, family, operation, a, b)` does."""

from ...runtime.compiler import inline
from ...runtime.pointers import Pointer, Record, shift
from ...runtime.structs import Struct

# A row's kind. 0 is a plain row. A program's smooth losses are numbered from SMOOTH on.
CONE_KINDS = range(1, 16)
SECOND_ORDER, SEMIDEFINITE, NONSYMMETRIC, SMOOTH = CONE_KINDS[:4]

# Cone k has the entries from `starts[k]` of the vectors `slack` to `parameter`. Their first is the program's item
# `first`. `shift` is g. The family writes the entries of -H that are off the diagonal to `entries`.
# Smooth terms are a family too, with their argument as the slack, but not one that `has_gap`.
# `primal_fall` and `dual_fall` are results.
FAMILY = Struct(
    integers="run derivatives count first length scratch_length has_gap",
    reals="primal_fall dual_fall",
    longs="starts routines",
    doubles="slack dual slack_move dual_move shift image parameter entries state scratch",
)
family_at = FAMILY.at
SIGNATURE = "i8(i8, i8, i8, f8, f8)"

# MARGIN      the falls become the multiples of the cone's centre that take the slack and the dual into their cones
# START       move the slack and the dual inside, by a and b times the centre
# SCALE       find H, and subtract it from the program's matrix
# MULTIPLY    image = H dual_move
# CORRECT     add to `shift` the terms that aim at a for mu, and b times those of second order in the moves
# LOWER       a times the slack has been taken from `shift`
# FALLS       1 over the longest steps that stay in the cones; steps beyond a need not be exact
# SETTLE      after a step
# ABSORB      cut `slack_move` to a part of it that stays in the cone, if taken a times forwards or backwards
MARGIN, START, SCALE, MULTIPLY, CORRECT, LOWER, FALLS, SETTLE, ABSORB = range(9)


@inline
def diagonal_of(s: Record, f: Record, k: int) -> Pointer:
    return shift(s.values, f.first + f.starts[k])
