"""Vectors of three entries as tuples, and symmetric matrices as tuples of their rows."""

from typing import Any, TypeAlias

from ...runtime.compiler import inline
from ...runtime.pointers import Pointer

Triple: TypeAlias = Any


@inline
def read(v: Pointer, k: int) -> Triple:
    return v[3 * k], v[3 * k + 1], v[3 * k + 2]


@inline
def write(v: Pointer, k: int, a: Triple) -> None:
    v[3 * k], v[3 * k + 1], v[3 * k + 2] = a


@inline
def inner(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def scaled(factor: float, a: Triple) -> Triple:
    return factor * a[0], factor * a[1], factor * a[2]


@inline
def plus(a: Triple, factor: float, b: Triple) -> Triple:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inline
def entrywise(a: Triple, b: Triple) -> Triple:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@inline
def times(m: Triple, a: Triple) -> Triple:
    return inner(m[0], a), inner(m[1], a), inner(m[2], a)


@inline
def unit(k: int) -> Triple:
    return 1.0 * (k == 0), 1.0 * (k == 1), 1.0 * (k == 2)
