"""Pieces of a matrix's eigenvalues or singular values.

`p` and `q` are the matrix's rows and columns, `extra` holds LAPACK's addresses, and `second` is the length of its work
array. LAPACK reads x by columns, and so sees the transpose, which changes neither piece.
"""

import math

from ..linalg import lapack
from ..linalg.vectors import clip, copy, fill
from ..runtime.compiler import inline, kernel
from ..runtime.pointers import Pointer, Record, doubles, longs, shift


def eigen_scratch(order: int, work_length: int) -> int:
    return lapack.WORDS + order + order**2 + work_length + lapack.EIGEN_INTEGERS * order


def svd_scratch(rows: int, columns: int, work_length: int) -> int:
    return lapack.WORDS + rows * columns + min(rows, columns) * (1 + rows + columns + lapack.SVD_INTEGERS) + work_length


@inline
def _is_finite(x: Pointer, n: int) -> bool:
    """LAPACK may print, or never return, on NaN or infinity."""
    count = 0
    for j in range(n):
        count += abs(x[j]) < math.inf
    return count == n


@inline
def _scale(x: Pointer, factor: float, n: int) -> None:
    for j in range(n):
        x[j] *= factor


@inline
def _eigen(x: Pointer, piece: Record, with_vectors: bool, work: Record) -> tuple[bool, Pointer, Pointer]:
    """Whether it worked, and the eigenvalues and eigenvectors of x's symmetric part."""
    order, words = int(piece.p), doubles(work.scratch)
    values = shift(words, lapack.WORDS)
    vectors = shift(values, order)
    if not _is_finite(x, order * order):
        return False, values, vectors
    for i in range(order):
        for j in range(i, order):
            vectors[i * order + j] = 0.5 * (x[i * order + j] + x[j * order + i])
    rest = shift(vectors, order * order)
    worked = lapack.symmetric_eigen(longs(piece.extra), words, vectors, order, values, with_vectors, rest, piece.second)
    return worked, values, vectors


@kernel
def psd_distance(x: Pointer, piece: Record, n: int, work: Record) -> float:
    """From the skew part and the negative eigenvalues, with no eigenvectors."""
    order, total = int(piece.p), 0.0
    worked, values, _ = _eigen(x, piece, False, work)
    if not worked:
        return math.nan
    for i in range(order):
        total += clip(values[i], -math.inf, 0.0) ** 2
        for j in range(i):
            total += 0.5 * (x[i * order + j] - x[j * order + i]) ** 2
    return math.sqrt(total)


@kernel
def project_psd(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    """Sum the positive eigenvalues' terms, or take the negative ones' from the symmetric part, whichever are fewer."""
    order = int(piece.p)
    worked, values, vectors = _eigen(x, piece, True, work)
    if not worked:
        fill(x, math.nan, n)
        return
    negative = 0
    for k in range(order):
        negative += values[k] < 0.0
    first, count, kept = negative, order - negative, 0.0
    if negative < count:
        first, count, kept = 0, negative, 1.0
        for i in range(order):
            for j in range(i + 1, order):
                x[i * order + j] = 0.5 * (x[i * order + j] + x[j * order + i])
    for k in range(first, first + count):
        _scale(shift(vectors, k * order), math.sqrt(abs(values[k])), order)
    lapack.add_gram(longs(piece.extra), doubles(work.scratch), x, kept, shift(vectors, first * order), order, count)
    for i in range(order):
        for j in range(i):
            x[i * order + j] = x[j * order + i]


@inline
def _svd(x: Pointer, piece: Record, with_vectors: bool, work: Record) -> tuple[bool, Pointer, Pointer, Pointer]:
    """Whether it worked, and the singular values, U and V' of x's transpose."""
    m, n, words = int(piece.q), int(piece.p), doubles(work.scratch)
    least = min(m, n)
    values = shift(words, lapack.WORDS)
    matrix = shift(values, least)
    u = shift(matrix, m * n)
    vt = shift(u, m * least)
    if not _is_finite(x, m * n):
        return False, values, u, vt
    copy(matrix, x, m * n)
    rest = shift(vt, least * n)
    worked = lapack.thin_svd(longs(piece.extra), words, matrix, m, n, values, with_vectors, u, vt, rest, piece.second)
    return worked, values, u, vt


@kernel
def nuclear_norm_value(x: Pointer, piece: Record, n: int, work: Record) -> float:
    """`first_scale` is the weight."""
    worked, values, _, _ = _svd(x, piece, False, work)
    if not worked:
        return math.nan
    total = 0.0
    for k in range(int(min(piece.p, piece.q))):
        total += values[k]
    return piece.first_scale * total


@kernel
def prox_nuclear_norm(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    """Soft-threshold the singular values."""
    rows, columns, threshold = int(piece.p), int(piece.q), step * piece.first_scale
    if threshold == 0.0:
        return
    worked, values, u, vt = _svd(x, piece, True, work)
    if not worked:
        fill(x, math.nan, n)
        return
    least, rank = min(rows, columns), 0
    while rank < least and values[rank] > threshold:
        _scale(shift(u, rank * columns), values[rank] - threshold, columns)
        rank += 1
    lapack.set_product(longs(piece.extra), doubles(work.scratch), x, u, vt, columns, rows, rank, least)
