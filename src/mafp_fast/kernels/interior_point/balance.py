"""Multipliers near the iterate's that cancel the gradient to rounding, for programs with cones or smooth terms.

Those have no face to polish on. The optimality test takes a point inside the cones, with its duality gap, if nothing is
left of a free variable's gradient. The least change of y that does this solves the Newton system with a large delta.
That still holds small multipliers to small changes, and spares the system the huge entries of the active cones.
"""

import math

from ..linalg.vectors import add_scaled, copy, fill
from ..runtime.compiler import exact, kernel
from ..runtime.pointers import Record
from .cones.families import subtract_scaled
from .polish import measure_terms
from .records import settings_at
from .systems import clear_links, largest_remainder, multiply, multiply_accurately, refine


@kernel
def prepare_balance(s: Record) -> None:
    """`level` gets the diagonal that refinement aims at, which has no proximal weight on the variables."""
    settings = settings_at(s.settings)
    rho, delta = settings.balance_rho * s.penalty, settings.balance_delta / s.penalty
    for i in range(s.size):
        if i < s.variables:
            s.level[i] = s.curvature[i] + s.stiffness[i]
            s.values[i] = s.level[i] + rho
        else:
            s.level[i], s.values[i] = s.diagonal[i] - delta, s.values[i] - delta
    clear_links(s, s.level)
    clear_links(s, s.values)


@kernel
def _find_remainder(s: Record) -> float:
    """Of `other_move`. The rows' equations need only hold roughly."""
    move, remainder, n = s.other_move, s.remainder, s.variables
    rough = s.primal_size * settings_at(s.settings).balance_rows / settings_at(s.settings).polish_rounding
    multiply(s, move, remainder)
    subtract_scaled(s, move, remainder)
    for i in range(s.size):
        s.tolerances[i] = s.sizes[i] if i < n else rough
        remainder[i] = -((s.residual[i] if i < n else 0.0) + remainder[i] + s.level[i] * move[i]) / s.tolerances[i]
    return largest_remainder(s)


@exact
def balance_multipliers(s: Record) -> bool:
    """Set `polished`, whose x serves only as the point of P's multiplier. Returns whether it is finite."""
    settings = settings_at(s.settings)
    copy(s.polished, s.point, s.size)
    measure_terms(s)
    multiply_accurately(s, s.point, s.remainder)
    add_scaled(s.remainder, -1.0, s.product, s.variables)
    add_scaled(s.residual, 1.0, s.remainder, s.variables)
    fill(s.other_move, 0.0, s.size)
    error = _find_remainder(s)
    for _ in range(int(settings.polish_solves)):
        refine(s, s.other_move, s.level, 0.5 * settings.polish_rounding, error)
        earlier, error = error, _find_remainder(s)
        if error <= settings.polish_rounding or not error < settings.polish_fall * earlier:
            break
    add_scaled(s.polished, 1.0, s.other_move, s.size)
    return error < math.inf
