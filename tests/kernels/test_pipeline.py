"""The shortened compiler, against the same functions run by Python."""

import gc
import itertools
import math

import numpy as np
import pytest

from mafp_fast.kernels.runtime import compiler, pauses
from mafp_fast.kernels.runtime.compiler import Entry, Kernel, Unit, inline

DOUBLING = True


@pytest.fixture(autouse=True)
def undeclared(monkeypatch):
    """Keeps these kernels out of the cache and of `mafp-fast compile`."""
    monkeypatch.setattr(Unit, "declared", [])
    monkeypatch.setattr(compiler.cache, "write", lambda *_: None)


def test_this_numba_takes_the_short_way():
    assert compiler._internals_work()


def ranges(start, stop, step):
    total, k = 0, -100
    for k in range(start, stop):
        for j in range(k):
            if j == 3:
                break
            total = 3 * total % 1009 + j
    for j in range(start, stop, step):
        total = 5 * total % 1009 + j
    return total, k


def test_ranges_are_pythons_when_empty_backwards_or_left_early():
    compiled = Entry(Kernel(ranges), "UniTuple(i8, 2)(i8, i8, i8)")
    for arguments in itertools.product((-3, 0, 2, 7), (-4, 0, 2, 9), (-2, -1, 1, 3)):
        assert compiled(*arguments) == ranges(*arguments)
    with pytest.raises(RuntimeError, match="the kernel ranges"):
        compiled(0, 1, 0)


def extremes(a, b, n):
    mixed = a, n
    return max(a, b), min(a, b, 1.5), max(n, b), min(mixed[1], 2), mixed[0] ** 2, n**2, b**3


def test_extremes_and_powers_are_pythons_with_nan_and_mixed_types():
    compiled = Entry(Kernel(extremes), "Tuple((f8, f8, f8, i8, f8, i8, f8))(f8, f8, i8)")
    values = (-2.5, 0.0, 3.0, math.inf, math.nan)
    for arguments in itertools.product(values, values, (-1, 4)):
        np.testing.assert_array_equal(compiled(*arguments), extremes(*arguments))


def picked(table, row, factor, negate):
    return (-factor if negate else factor) * table[row, -1]


def test_an_entry_converts_numbers_and_refuses_other_arguments():
    compiled, table = Entry(Kernel(picked), "f8(f8[:, ::1], i8, f8, b1)"), np.arange(6.0).reshape(2, 3)
    assert compiled(table, 1, 2.0, False) == 10.0
    assert compiled(table, np.int32(0), 3, np.True_) == -6.0
    assert compiled(table, np.True_, np.float32(0.5), 1) == -2.5
    for wrong in (table.astype(np.float32), table.T, table[0], None):
        with pytest.raises(TypeError):
            compiled(wrong, 0, 1.0, True)
    with pytest.raises(OverflowError):
        compiled(table, 2**63, 1.0, True)


@inline
def _doubled(x):
    return 2.0 * x if DOUBLING else x


def incremented(x):
    return _doubled(x) + 1.0


def test_a_variant_turns_off_a_flag_in_a_callee_and_leaves_the_original():
    general = Entry(Kernel(incremented), "f8(f8)")
    variant = general.without("DOUBLING")
    assert (variant(3.0), general(3.0)) == (4.0, 7.0)
    assert variant._cache_name() != general._cache_name()
    with pytest.raises(ValueError, match="none of the flags TRIPLING"):
        general.without("TRIPLING")


@pytest.mark.parametrize("was_enabled", [True, False])
def test_the_collector_is_left_as_it_was(was_enabled):
    (gc.enable if was_enabled else gc.disable)()
    try:
        with pytest.raises(KeyboardInterrupt), pauses.without_collection():
            raise KeyboardInterrupt
        assert gc.isenabled() == was_enabled
    finally:
        gc.enable()
