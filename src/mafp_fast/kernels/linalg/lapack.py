"""Calls into LAPACK and BLAS. Matrices are stored by columns.

`routines` holds the addresses of ROUTINES. Fortran takes every argument by address, so each call first writes its
letters and numbers to `words`, which has WORDS entries and belongs to the calling thread. They are written as 64-bit
words: on a little-endian machine a letter or a 32-bit integer is then at the same address.
"""

from ..runtime.compiler import inline
from ..runtime.pointers import Pointer, address_of, call_address, doubles, longs, shift

ROUTINES = (("dsyevd", "lapack"), ("dgesdd", "lapack"), ("dsyrk", "blas"), ("dgemm", "blas"))
_DSYEVD, _DGESDD, _DSYRK, _DGEMM = range(len(ROUTINES))
WORDS = 9
_N, _L, _S, _T, _V = map(ord, "NLSTV")
# The integer work arrays, as the routines' manuals give them: for each eigenvalue, and for each singular value.
EIGEN_INTEGERS = 8
SVD_INTEGERS = 8


@inline
def _integer(words: Pointer, place: int, value: int) -> int:
    word = address_of(shift(words, place))
    longs(word)[0] = value
    return word


@inline
def _real(words: Pointer, place: int, value: float) -> int:
    word = address_of(shift(words, place))
    doubles(word)[0] = value
    return word


@inline
def symmetric_eigen(
    routines: Pointer, words: Pointer, a: Pointer, n: int, values: Pointer, vectors: bool, work: Pointer, length: int
) -> bool:
    """The rising eigenvalues of a's lower half; with `vectors`, a becomes the eigenvectors. Returns whether it worked.

    `work` has `length` floats, and then EIGEN_INTEGERS * n more.
    """
    job, half, order = _integer(words, 0, _V if vectors else _N), _integer(words, 1, _L), _integer(words, 2, n)
    floats, integers, info = _integer(words, 3, length), _integer(words, 4, EIGEN_INTEGERS * n), _integer(words, 5, 0)
    call_address(
        routines[_DSYEVD], (job, half, order, a, order, values, work, floats, shift(work, length), integers, info)
    )
    return longs(info)[0] == 0


@inline
def thin_svd(
    routines: Pointer,
    words: Pointer,
    a: Pointer,
    m: int,
    n: int,
    values: Pointer,
    vectors: bool,
    u: Pointer,
    vt: Pointer,
    work: Pointer,
    length: int,
) -> bool:
    """The falling singular values of a, which is destroyed; with `vectors`, also U and V'. Returns whether it worked.

    `work` has `length` floats, and then SVD_INTEGERS * min(m, n) more.
    """
    job, rows, columns = _integer(words, 0, _S if vectors else _N), _integer(words, 1, m), _integer(words, 2, n)
    least, floats, info = _integer(words, 3, min(m, n)), _integer(words, 4, length), _integer(words, 5, 0)
    call_address(
        routines[_DGESDD],
        (job, rows, columns, a, rows, values, u, rows, vt, least, work, floats, shift(work, length), info),
    )
    return longs(info)[0] == 0


@inline
def add_gram(routines: Pointer, words: Pointer, out: Pointer, kept: float, a: Pointer, n: int, k: int) -> None:
    """The lower half of out = kept * out + a a', for an a of n by k."""
    half, plain, order, rank = (
        _integer(words, 0, _L),
        _integer(words, 1, _N),
        _integer(words, 2, n),
        _integer(words, 3, k),
    )
    one, factor = _real(words, 4, 1.0), _real(words, 5, kept)
    call_address(routines[_DSYRK], (half, plain, order, rank, one, a, order, factor, out, order))


@inline
def add_column_gram(
    routines: Pointer, words: Pointer, out: Pointer, factor: float, a: Pointer, stride: int, n: int, k: int
) -> None:
    """The lower half of out += factor * a' a, for an a of k by n."""
    half, turned, order = _integer(words, 0, _L), _integer(words, 1, _T), _integer(words, 2, n)
    rank, step = _integer(words, 3, k), _integer(words, 4, stride)
    call_address(
        routines[_DSYRK],
        (half, turned, order, rank, _real(words, 5, factor), a, step, _real(words, 6, 1.0), out, order),
    )


@inline
def set_product(
    routines: Pointer, words: Pointer, out: Pointer, a: Pointer, b: Pointer, m: int, n: int, k: int, b_rows: int
) -> None:
    """out = a b[:k], for an a of m by k and a b of `b_rows` by n."""
    plain, rows, columns = _integer(words, 0, _N), _integer(words, 1, m), _integer(words, 2, n)
    inner, stride = _integer(words, 3, k), _integer(words, 4, b_rows)
    one, zero = _real(words, 5, 1.0), _real(words, 6, 0.0)
    call_address(routines[_DGEMM], (plain, plain, rows, columns, inner, one, a, rows, b, stride, zero, out, rows))


@inline
def subtract_outer(
    routines: Pointer,
    words: Pointer,
    out: Pointer,
    out_stride: int,
    kept: float,
    a: Pointer,
    a_stride: int,
    b: Pointer,
    m: int,
    n: int,
    k: int,
) -> None:
    """out = kept * out - a b', for an a of m by k and a b of n by k. A stride is the distance between columns."""
    plain, turned = _integer(words, 0, _N), _integer(words, 1, _T)
    rows, columns, inner = _integer(words, 2, m), _integer(words, 3, n), _integer(words, 4, k)
    a_step, out_step = _integer(words, 5, a_stride), _integer(words, 6, out_stride)
    minus, factor = _real(words, 7, -1.0), _real(words, 8, kept)
    call_address(
        routines[_DGEMM], (plain, turned, rows, columns, inner, minus, a, a_step, b, columns, factor, out, out_step)
    )
