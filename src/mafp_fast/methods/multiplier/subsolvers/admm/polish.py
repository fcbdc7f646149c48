"""From an iterate to what the optimality test, or the test of a Farkas certificate, can pass.

The step in x is taken again with far larger penalties on the bounds and rows that are active, and far smaller ones on
those that are not. The active ones then hold to rounding, the others keep their multipliers, and the residual is shared
out among the blocks. So a limit on the total of many agents is met as closely as any one agent's set.
"""

import math

import numpy as np

from .....checks import Floats
from ...settings import SETTINGS
from .iteration import Iteration
from .parts import Entrywise
from .settings import ADMM
from .splitting import Splitting


def _at_kinks(splitting: Splitting, iteration: Iteration) -> np.ndarray:
    at_kinks, now = np.zeros(splitting.size, dtype=bool), iteration.now
    for part in splitting.of_type(Entrywise):
        at_kinks[part.span] = part.at_kinks(now.z[part.span], now.y[part.span])
    return at_kinks


def _steps(
    splitting: Splitting,
    iteration: Iteration,
    start: tuple[Floats, Floats, Floats],
    is_held: np.ndarray,
    is_released: np.ndarray,
    *,
    with_costs: bool,
) -> tuple[Floats, Floats, Floats, Floats]:
    """From x, z and y to those and e. A held entry keeps its z, a released one its y, and any other both."""
    factors = np.where(is_held, ADMM.polish_factor, np.where(is_released, 1.0 / ADMM.polish_factor, 1.0))
    factors[splitting.split :] = 1.0
    penalties, (x, z, y) = iteration.penalties.values * factors, (own.copy() for own in start)
    iteration.system.factorise(penalties, with_costs=with_costs)
    for _ in range(ADMM.polish_steps):
        x, e = iteration.system.step(x, z, y)
        y += is_held * penalties * e
        z += is_released * e
    iteration.system.factorise(iteration.penalties.values)
    return x, z, y, e


def polished(splitting: Splitting, iteration: Iteration, is_loose: np.ndarray) -> tuple[Floats, Floats]:
    """x and y. A variable `is_loose` if neither its bounds nor its curvature can take a residual in the gradient."""
    now, own, rho = iteration.now, splitting.coordinates, iteration.penalties.values
    is_held = _at_kinks(splitting, iteration)
    is_released = splitting.marks(Entrywise) & ~is_held
    # The others keep their penalties, or a program whose active set is not complete would have no minimiser.
    is_released[own.span] &= (is_loose | splitting.is_read)[own.reads] | (own.reads < splitting.model.space.shared)
    x, z, y, e = _steps(splitting, iteration, now[:3], is_held, is_released, with_costs=True)
    moves = np.where(is_held, (y - now.y) / rho, np.where(is_released, z - now.z, e))[: splitting.split]
    (squares,) = splitting.model.comm.total(float(moves @ (rho[: splitting.split] * moves)))
    if not math.sqrt(squares) <= ADMM.polish_distance * now.residual + SETTINGS.rounding * iteration.size():
        x, y = now.x.copy(), now.y
    x[own.reads[is_held[own.span]]] = z[own.span][is_held[own.span]]
    return x, y


def farkas_direction(splitting: Splitting, iteration: Iteration) -> Floats:
    """Where the constraints conflict, y grows by about rho e a step. This is a direction near that with M'd = 0."""
    now, rho, split = iteration.now, iteration.penalties.values, splitting.split
    is_entry, is_equality = splitting.marks(Entrywise), np.arange(splitting.size) >= split
    is_constraint = np.concatenate([part.constraints(now.z[part.span]) for part in splitting.parts])
    is_held = is_constraint & _at_kinks(splitting, iteration) & (is_equality | (now.e * now.y > 0.0))
    for _ in range(ADMM.polish_steps):
        is_released = ~is_constraint | (is_entry & ~is_held)
        start = np.zeros(splitting.dim), splitting.offset, np.where(is_released | is_equality, 0.0, rho * now.e)
        _, _, direction, e = _steps(splitting, iteration, start, is_held, is_released, with_costs=False)
        has_turned = is_held & ~is_equality & (direction * now.y < 0.0)
        if not splitting.model.space.any(has_turned):
            break
        is_held &= ~has_turned
    direction += ~(is_held | is_released) * rho * e
    sizes = np.abs(direction) / np.sqrt(np.where(is_equality, rho / ADMM.equality_penalty, rho))
    direction[sizes <= SETTINGS.noise_thresholds[0] * splitting.model.space.largest(sizes)] = 0.0
    return direction
