"""Second-order cones. With J = diag(1, -1, ..., -1), the Nesterov-Todd scaling is H = W^2 = eta^2 (2 w w' - J).

`state` has each cone's w, and after all of them their eta. In a large cone H = eta^2 (I + u u' - v v'), and u and v
each get a node of their own, which keeps the system sparse and quasi-definite. They lie along H's two eigenvectors
(+-1, w_1 / norm(w_1)), so the least eigenvalue is never a difference of terms as large as the greatest.
"""

import math

from ...linalg.vectors import add_scaled, dot, larger, set_scaled
from ...runtime.compiler import addressed, inline, kernel
from ...runtime.pointers import Pointer, Record, shift
from ..records import program_at
from .records import ABSORB, CORRECT, FALLS, MARGIN, MULTIPLY, SCALE, SIGNATURE, START, diagonal_of, family_at

# A larger cone's H has fewer entries as a diagonal and two columns.
LARGEST_DENSE = 5


@inline
def _tail_dot(x: Pointer, y: Pointer, n: int) -> float:
    return dot(shift(x, 1), shift(y, 1), n - 1)


@inline
def _root_of_determinant(x: Pointer, n: int) -> float:
    tail = math.sqrt(_tail_dot(x, x, n))
    return math.sqrt((x[0] - tail) * (x[0] + tail))


@inline
def _times_root(out: Pointer, w: Pointer, factor: float, sign: float, v: Pointer, n: int) -> None:
    """W v for a factor of eta and a sign of 1; the inverse for 1 / eta and -1. `out` may be v."""
    along, head = sign * _tail_dot(w, v, n), v[0]
    share = sign * (head + along / (1.0 + w[0]))
    out[0] = factor * (w[0] * head + along)
    for j in range(1, n):
        out[j] = factor * (v[j] + share * w[j])


@inline
def _find_scaling(w: Pointer, s: Pointer, z: Pointer, n: int) -> float:
    """Returns eta."""
    of_s, of_z = _root_of_determinant(s, n), _root_of_determinant(z, n)
    half = 1.0 / math.sqrt(2.0 + 2.0 * dot(s, z, n) / (of_s * of_z))
    for j in range(1, n):
        w[j] = half * (s[j] / of_s - z[j] / of_z)
    w[0] = math.sqrt(1.0 + _tail_dot(w, w, n))
    return math.sqrt(of_s / of_z)


@inline
def _write_matrix(diagonal: Pointer, entries: Pointer, w: Pointer, eta: float, n: int) -> Pointer:
    """Returns the next cone's entries."""
    square, norm = eta * eta, 2.0 * w[0] * w[0] - 1.0
    if n <= LARGEST_DENSE:
        for i in range(n):
            diagonal[i] -= square * (2.0 * w[i] * w[i] + 1.0 if i else norm)
            for j in range(i):
                entries[j] = -2.0 * square * w[i] * w[j]
            entries = shift(entries, i)
        return entries
    tail = math.sqrt(_tail_dot(w, w, n))
    root = w[0] + tail
    u = eta * math.sqrt(tail * root)
    v, inverse = u / root, 1.0 / tail if tail else 0.0
    diagonal[0] -= square
    entries[0], entries[n], entries[n + 1], entries[2 * n + 1] = u, 1.0, -v, -1.0
    for j in range(1, n):
        diagonal[j] -= square
        entries[j], entries[n + 1 + j] = u * inverse * w[j], v * inverse * w[j]
    return shift(entries, 2 * n + 2)


@inline
def _fall(x: Pointer, move: Pointer, n: int) -> float:
    """Minus the least eigenvalue of the move, once x is mapped to (1, 0, ..., 0)."""
    inverse = 1.0 / _root_of_determinant(x, n)
    head = (x[0] * move[0] - _tail_dot(x, move, n)) * inverse
    share, square = (head + move[0]) / (x[0] * inverse + 1.0) * inverse, 0.0
    for j in range(1, n):
        square += (move[j] - share * x[j]) ** 2
    return (math.sqrt(square) - head) * inverse


@inline
def _has_room(x: Pointer, move: Pointer, length: float, n: int) -> bool:
    ahead = behind = 0.0
    for j in range(1, n):
        ahead, behind = ahead + (x[j] + length * move[j]) ** 2, behind + (x[j] - length * move[j]) ** 2
    return math.sqrt(ahead) < x[0] + length * move[0] and math.sqrt(behind) < x[0] - length * move[0]


@kernel
def _correct(f: Record, k: int, aim: float, trust: float) -> None:
    """Add W (lambda \\ (aim e - trust (W^-1 ds) o (W dz))), where lambda = W z and o is the Jordan product."""
    first, n, eta = f.starts[k], f.starts[k + 1] - f.starts[k], f.state[f.length + k]
    w, a, b, point = shift(f.state, first), f.scratch, shift(f.scratch, n), shift(f.scratch, 2 * n)
    _times_root(a, w, 1.0 / eta, -1.0, shift(f.slack_move, first), n)
    _times_root(b, w, eta, 1.0, shift(f.dual_move, first), n)
    _times_root(point, w, eta, 1.0, shift(f.dual, first), n)
    head = aim - trust * dot(a, b, n)
    for j in range(1, n):
        a[j] = -trust * (a[0] * b[j] + b[0] * a[j])
    a[0] = (point[0] * head - _tail_dot(point, a, n)) / _root_of_determinant(point, n) ** 2
    for j in range(1, n):
        a[j] = (a[j] - a[0] * point[j]) / point[0]
    _times_root(a, w, eta, 1.0, a, n)
    add_scaled(shift(f.shift, first), 1.0, a, n)


@addressed(SIGNATURE)
def run(program: int, family: int, operation: int, a: float, b: float) -> int:
    s, f = program_at(program), family_at(family)
    entries, primal, dual = f.entries, 0.0, 0.0
    for k in range(f.count):
        first, n = f.starts[k], f.starts[k + 1] - f.starts[k]
        slack, z, w, etas = shift(f.slack, first), shift(f.dual, first), shift(f.state, first), shift(f.state, f.length)
        if operation == MULTIPLY:
            _times_root(shift(f.image, first), w, etas[k], 1.0, shift(f.dual_move, first), n)
            _times_root(shift(f.image, first), w, etas[k], 1.0, shift(f.image, first), n)
        elif operation == FALLS:
            primal = larger(primal, _fall(slack, shift(f.slack_move, first), n))
            dual = larger(dual, _fall(z, shift(f.dual_move, first), n))
        elif operation == SCALE:
            etas[k] = _find_scaling(w, slack, z, n)
            entries = _write_matrix(diagonal_of(s, f, k), entries, w, etas[k], n)
        elif operation == CORRECT:
            _correct(f, k, a, b)
        elif operation == ABSORB:
            if not _has_room(slack, shift(f.slack_move, first), a, n):
                share = dot(slack, shift(f.slack_move, first), n) / dot(slack, slack, n)
                set_scaled(shift(f.slack_move, first), share if a * abs(share) < 1.0 else 0.0, slack, n)
        elif operation == MARGIN:
            primal = max(primal, math.sqrt(_tail_dot(slack, slack, n)) - slack[0])
            dual = max(dual, math.sqrt(_tail_dot(z, z, n)) - z[0])
        elif operation == START:
            slack[0], z[0] = slack[0] + a, z[0] + b
    f.primal_fall, f.dual_fall = primal, dual
    return 0
