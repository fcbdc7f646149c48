"""What the iteration asks of all the cones. Their kernels are called by address, so only those in use are compiled."""

from ...linalg.vectors import add_scaled, copy, dot, larger, set_scaled
from ...runtime.compiler import inline, kernel
from ...runtime.pointers import Pointer, Record, bits_of, call_address, float_from_bits, shift
from ..records import STEPPING, settings_at
from .records import ABSORB, CORRECT, FALLS, LOWER, MARGIN, MULTIPLY, SCALE, SETTLE, START, family_at


@inline
def _family(s: Record, number: int) -> Record:
    return family_at(s.families[number])


@kernel
def _ask(s: Record, number: int, operation: int, a: float, b: float) -> None:
    call_address(_family(s, number).run, (s.address, s.families[number], operation + 0, a, b))


@kernel
def estimate_cones(s: Record) -> tuple[float, float]:
    """Take the slacks and the duals from the point. Returns how far they are outside."""
    primal = dual = 0.0
    for number in range(s.family_count):
        f = _family(s, number)
        for k in range(f.length):
            f.slack[k], f.dual[k] = s.value[f.first + k] - s.lower[f.first + k], -s.point[f.first + k]
        _ask(s, number, MARGIN, 0.0, 0.0)
        primal, dual = max(primal, f.primal_fall), max(dual, f.dual_fall)
    return primal, dual


@kernel
def start_cones(s: Record, slack_shift: float, dual_shift: float) -> None:
    for number in range(s.family_count):
        _ask(s, number, START, slack_shift, dual_shift)
        f = _family(s, number)
        set_scaled(shift(s.point, f.first), -1.0, f.dual, f.length)


@inline
def _absorb_rounding(s: Record, number: int) -> None:
    """Near the boundary H is huge, and its rounding in ds = g - H dz raises the residual above the one in `image`.

    That error lies where the slack is large, so the slack can usually take it and stay well inside.
    """
    f, settings, worst = _family(s, number), settings_at(s.settings), 0
    residual, error, aimed = shift(s.residual, f.first), f.slack_move, f.image
    for k in range(f.length):
        error[k] = residual[k] - aimed[k]
        worst = max(worst, bits_of(abs(error[k])))
    if float_from_bits(worst) > settings.absorbed_share * s.shrinking * s.growth * s.primal_residual:
        _ask(s, number, ABSORB, 1.0 / settings.absorbed_share, 0.0)
        add_scaled(f.slack, 1.0, error, f.length)
        add_scaled(residual, -1.0, error, f.length)


@kernel
def measure_cones(s: Record) -> float:
    """Subtract the slacks from the rows' residuals. Returns the cones' share of the gap."""
    gap = 0.0
    for number in range(s.family_count):
        f = _family(s, number)
        set_scaled(f.dual, -1.0, shift(s.point, f.first), f.length)
        add_scaled(shift(s.residual, f.first), -1.0, f.slack, f.length)
        if f.has_gap and s.phase == STEPPING:
            _absorb_rounding(s, number)
        gap += dot(f.slack, f.dual, f.length) if f.has_gap else 0.0
    return gap


@kernel
def scale_cones(s: Record) -> None:
    """Keep the diagonal without H, which refinement applies in its more accurate factored form. Aim at mu = 0."""
    if s.family_count:
        copy(s.diagonal, s.values, s.size)
    for number in range(s.family_count):
        f = _family(s, number)
        set_scaled(f.shift, -1.0 if f.has_gap else 0.0, f.slack, f.length)
        _ask(s, number, SCALE, 0.0, 0.0)


@kernel
def add_shifts(s: Record, target: Pointer) -> None:
    for number in range(s.family_count):
        f = _family(s, number)
        add_scaled(shift(target, f.first), 1.0, f.shift, f.length)


@kernel
def subtract_scaled(s: Record, v: Pointer, out: Pointer) -> None:
    """out -= H v."""
    for number in range(s.family_count):
        f = _family(s, number)
        set_scaled(f.dual_move, -1.0, shift(v, f.first), f.length)
        _ask(s, number, MULTIPLY, 0.0, 0.0)
        add_scaled(shift(out, f.first), 1.0, f.image, f.length)


@kernel
def move_cones(s: Record, move: Pointer) -> tuple[float, float]:
    """Returns 1 over the longest steps of the slacks and of the duals."""
    primal = dual = 0.0
    for number in range(s.family_count):
        f = _family(s, number)
        set_scaled(f.dual_move, -1.0, shift(move, f.first), f.length)
        _ask(s, number, MULTIPLY, 0.0, 0.0)
        for k in range(f.length):
            f.slack_move[k] = f.shift[k] - f.image[k]
        _ask(s, number, FALLS, s.reach, 0.0)
        primal, dual = larger(primal, f.primal_fall), larger(dual, f.dual_fall)
    return primal, dual


@kernel
def lower_cones(s: Record, share: float) -> None:
    """Aim lower, by this share of the products."""
    for number in range(s.family_count):
        f = _family(s, number)
        if f.has_gap:
            add_scaled(f.shift, -share, f.slack, f.length)
            _ask(s, number, LOWER, share, 0.0)


@kernel
def aimed_change(s: Record) -> float:
    """In the cones' share of the gap."""
    change = 0.0
    for number in range(s.family_count):
        f = _family(s, number)
        change += dot(f.shift, f.dual, f.length) if f.has_gap else 0.0
    return change


@kernel
def correct_cones(s: Record, aim: float, trust: float) -> None:
    for number in range(s.family_count):
        _ask(s, number, CORRECT, aim, trust)


@kernel
def advance_cones(s: Record) -> None:
    """After the point has moved. `image` gets the residuals that the step aimed at."""
    for number in range(s.family_count):
        f = _family(s, number)
        add_scaled(f.slack, s.primal_step, f.slack_move, f.length)
        _ask(s, number, SETTLE, 0.0, 0.0)
        if f.has_gap:
            set_scaled(f.image, s.shrinking * s.growth, shift(s.residual, f.first), f.length)
