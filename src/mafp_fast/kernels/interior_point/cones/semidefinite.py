"""Semidefinite cones. A matrix is held as its lower triangle by rows, with the entries off the diagonal times sqrt(2).

The Nesterov-Todd scaling is a matrix R with  R^-1 S R^-T = R' Z R = diag(lambda),  and H maps X to R R' X R R'.
For each cone of order n, `state` has R, R', the scaled shift R^-1 G R^-T, and lambda.
"""

import math

from ...linalg.lapack import WORDS, symmetric_eigen
from ...linalg.vectors import add_scaled, copy, dot, fill, larger
from ...runtime.compiler import addressed, inline, kernel
from ...runtime.pointers import Pointer, Record, shift
from ..records import program_at
from .records import ABSORB, CORRECT, FALLS, LOWER, MARGIN, MULTIPLY, SCALE, SIGNATURE, START, diagonal_of, family_at

# `scratch` has room for so many matrices, then for LAPACK's words and eigenvalues, and `scratch_length` for its work.
MATRICES = 4
_ROOT = math.sqrt(2.0)


@inline
def _order(entries: int) -> int:
    return int(math.sqrt(2.0 * entries))


@kernel
def _unpack(out: Pointer, vector: Pointer, n: int) -> None:
    for i in range(n):
        for j in range(i):
            out[i * n + j] = out[j * n + i] = vector[j] / _ROOT
        out[i * n + i], vector = vector[i], shift(vector, i + 1)


@kernel
def _pack(vector: Pointer, kept: float, matrix: Pointer, n: int) -> None:
    for i in range(n):
        for j in range(i + 1):
            vector[j] = (vector[j] if kept else 0.0) + matrix[i * n + j] * (_ROOT if j < i else 1.0)
        vector = shift(vector, i + 1)


@kernel
def _times_transposed(out: Pointer, a: Pointer, b: Pointer, n: int) -> None:
    for i in range(n):
        for j in range(n):
            out[i * n + j] = dot(shift(a, i * n), shift(b, j * n), n)


@kernel
def _transform(x: Pointer, m: Pointer, spare: Pointer, n: int) -> None:
    """X becomes M X M'."""
    _times_transposed(spare, m, x, n)
    for i in range(n):
        for j in range(i + 1):
            x[i * n + j] = x[j * n + i] = dot(shift(spare, i * n), shift(m, j * n), n)


@kernel
def _transpose(x: Pointer, n: int) -> None:
    for i in range(n):
        for j in range(i):
            x[i * n + j], x[j * n + i] = x[j * n + i], x[i * n + j]


@kernel
def _cholesky(x: Pointer, n: int) -> bool:
    """The lower factor, in place. Returns whether X is positive definite."""
    for i in range(n):
        own = shift(x, i * n)
        for j in range(i):
            own[j] = (own[j] - dot(own, shift(x, j * n), j)) / x[j * n + j]
        own[i] = math.sqrt(own[i] - dot(own, own, i))
        fill(shift(own, i + 1), 0.0, n - i - 1)
        if not own[i] > 0.0:
            return False
    return True


@kernel
def _eigenvalues(f: Record, x: Pointer, n: int, with_vectors: bool) -> Pointer:
    """Rising, or NaN. The vectors replace the rows of X."""
    words = shift(f.scratch, MATRICES * n * n)
    values = shift(words, WORDS)
    is_finite = dot(x, x, n * n) < math.inf
    if not (
        is_finite and symmetric_eigen(f.routines, words, x, n, values, with_vectors, shift(values, n), f.scratch_length)
    ):
        fill(values, math.nan, n)
    return values


@kernel
def _find_scaling(f: Record, first: int, state: Pointer, n: int) -> None:
    """For Cholesky factors L of S and M of Z, and L'M M'L = V diag(lambda)^2 V', R is L V diag(lambda)^-1/2."""
    of_s, of_z, product, vectors = f.scratch, shift(f.scratch, n * n), state, shift(f.scratch, 2 * n * n)
    turned, scaled_shift, roots = shift(state, n * n), shift(state, 2 * n * n), shift(state, 3 * n * n)
    _unpack(of_s, shift(f.slack, first), n)
    _unpack(of_z, shift(f.dual, first), n)
    if not (_cholesky(of_s, n) and _cholesky(of_z, n)):
        of_s[0] = math.nan
    _transpose(of_s, n)
    _transpose(of_z, n)
    _times_transposed(product, of_s, of_z, n)
    _times_transposed(vectors, product, product, n)
    squares = _eigenvalues(f, vectors, n, True)
    _transpose(of_s, n)
    _times_transposed(turned, vectors, of_s, n)
    fill(scaled_shift, 0.0, n * n)
    for i in range(n):
        roots[i] = math.sqrt(squares[i])
        scaled_shift[i * n + i], scale = -roots[i], 1.0 / math.sqrt(roots[i])
        for j in range(n):
            turned[i * n + j] *= scale
    copy(state, turned, n * n)
    _transpose(state, n)


@kernel
def _write_matrix(diagonal: Pointer, entries: Pointer, g: Pointer, n: int) -> Pointer:
    """H is the symmetric Kronecker square of G = R R'. Returns the next cone's entries."""
    row = 0
    for i in range(n):
        for j in range(i + 1):
            first, second, factor = shift(g, i * n), shift(g, j * n), -1.0 if j < i else -1.0 / _ROOT
            for k in range(i + 1):
                a, b, count = factor * first[k], factor * second[k], k + 1 if k < i else j
                for m in range(count):
                    entries[m] = a * second[m] + b * first[m]
                if k < i:
                    entries[k] /= _ROOT
                entries = shift(entries, count)
            diagonal[row] -= (first[i] * second[j] + first[j] * second[i]) * factor * factor
            row += 1
    return entries


@inline
def _scaled_moves(f: Record, first: int, state: Pointer, n: int) -> tuple[Pointer, Pointer]:
    """R^-1 dS R^-T and R' dZ R, whose sum is the scaled shift."""
    of_s, of_z = f.scratch, shift(f.scratch, n * n)
    _unpack(of_z, shift(f.dual_move, first), n)
    _transform(of_z, shift(state, n * n), of_s, n)
    for k in range(n * n):
        of_s[k] = state[2 * n * n + k] - of_z[k]
    return of_s, of_z


@kernel
def _fall(f: Record, move: Pointer, roots: Pointer, known: float, n: int) -> float:
    """At least `known`. A factorisation shows whether it is more, and costs far less than eigenvalues."""
    trial = shift(f.scratch, 2 * n * n)
    for i in range(n):
        for j in range(n):
            trial[i * n + j] = move[i * n + j] = move[i * n + j] / math.sqrt(roots[i] * roots[j])
        trial[i * n + i] += known
    return known if _cholesky(trial, n) else larger(known, -_eigenvalues(f, move, n, False)[0])


@kernel
def _correct(f: Record, first: int, state: Pointer, n: int, aim: float, trust: float) -> None:
    of_s, of_z = _scaled_moves(f, first, state, n)
    product, roots = shift(f.scratch, 2 * n * n), shift(state, 3 * n * n)
    _times_transposed(product, of_s, of_z, n)
    for i in range(n):
        for j in range(n):
            wanted = (2.0 * aim if i == j else 0.0) - trust * (product[i * n + j] + product[j * n + i])
            of_s[i * n + j] = wanted / (roots[i] + roots[j])
            state[(2 * n + i) * n + j] += of_s[i * n + j]
    _transform(of_s, state, of_z, n)
    _pack(shift(f.shift, first), 1.0, of_s, n)


@kernel
def _is_inside(f: Record, first: int, length: float, n: int) -> bool:
    """After a step of this length along `slack_move`."""
    x, move = f.scratch, shift(f.scratch, n * n)
    _unpack(x, shift(f.slack, first), n)
    _unpack(move, shift(f.slack_move, first), n)
    add_scaled(x, length, move, n * n)
    return _cholesky(x, n)


@inline
def _margin(f: Record, vector: Pointer, n: int) -> float:
    _unpack(f.scratch, vector, n)
    return -_eigenvalues(f, f.scratch, n, False)[0]


@addressed(SIGNATURE)
def run(program: int, family: int, operation: int, a: float, b: float) -> int:
    s, f = program_at(program), family_at(family)
    entries, state, x = f.entries, f.state, f.scratch
    primal = dual = 1.0 / a if operation == FALLS else 0.0
    for k in range(f.count):
        first = f.starts[k]
        n = _order(f.starts[k + 1] - first)
        if operation == MULTIPLY:
            _unpack(x, shift(f.dual_move, first), n)
            _transform(x, shift(state, n * n), shift(x, n * n), n)
            _transform(x, state, shift(x, n * n), n)
            _pack(shift(f.image, first), 0.0, x, n)
        elif operation == FALLS:
            of_s, of_z = _scaled_moves(f, first, state, n)
            roots = shift(state, 3 * n * n)
            primal, dual = _fall(f, of_s, roots, primal, n), _fall(f, of_z, roots, dual, n)
        elif operation == SCALE:
            _find_scaling(f, first, state, n)
            _times_transposed(x, state, state, n)
            entries = _write_matrix(diagonal_of(s, f, k), entries, x, n)
        elif operation == CORRECT:
            _correct(f, first, state, n, a, b)
        elif operation == LOWER:
            for i in range(n):
                state[2 * n * n + i * (n + 1)] -= a * state[3 * n * n + i]
        elif operation == ABSORB:
            if not (_is_inside(f, first, a, n) and _is_inside(f, first, -a, n)):
                fill(shift(f.slack_move, first), 0.0, f.starts[k + 1] - first)
        elif operation == MARGIN:
            primal = max(primal, _margin(f, shift(f.slack, first), n))
            dual = max(dual, _margin(f, shift(f.dual, first), n))
        elif operation == START:
            for i in range(n):
                f.slack[first + i * (i + 3) // 2] += a
                f.dual[first + i * (i + 3) // 2] += b
        state = shift(state, 3 * n * n + n)
    f.primal_fall, f.dual_fall = primal, dual
    return 0
