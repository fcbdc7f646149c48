"""The factorisation of blocks that links join, against dense solves."""

import contextlib
import ctypes
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mafp_fast.linalg.blocks.factor import BlockLDL
from mafp_fast.linalg.blocks.pattern import BlockPattern
from mafp_fast.linalg.team import Team
from mafp_fast.parallel.communicator import Communicator
from mafp_fast.parallel.thread_pool import ThreadPool

CALL = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 4)


class Bordered:
    """A quasi-definite matrix with the links first. `count` blocks share a pattern, and `odd` more have their own.

    A block touches `touched` links: the first ones, or with `own_links` any. It is `lacking` a share of entries.
    """

    def __init__(self, count=19, size=12, links=5, touched=5, density=0.3, border=0.3, **options):
        rng, odd, lacking = np.random.default_rng(0), options.get("odd", 0), options.get("lacking", 0.0)
        sizes = [size] * count + [size + 1 + k for k in range(odd)]
        self.links, self.shapes = links, np.array(sizes)
        self.block = np.repeat(np.arange(-1, len(sizes)), [links, *sizes]).astype(np.int32)
        self.slot = np.concatenate([np.arange(length) for length in (links, *sizes)]).astype(np.int32)
        self.signs = np.where(self.slot % 3 == 1, -1.0, 1.0)
        is_entry = np.zeros((len(self.block),) * 2, bool)
        is_entry[:links, :links] = rng.random((links, links)) < 0.3
        for block, length in enumerate(sizes):
            if block == 0 or block >= count:
                inside, across = rng.random((length, length)) < density, rng.random((length, touched)) < border
            own = np.flatnonzero(self.block == block)
            met = np.sort(rng.permutation(links)[:touched]) if options.get("own_links") else np.arange(touched)
            is_entry[np.ix_(own, own)] = inside & (rng.random(inside.shape) >= lacking)
            is_entry[np.ix_(own, met)] = across & (rng.random(across.shape) >= lacking)
        self.is_entry = np.tril(is_entry, -1)

    def matrix(self, rng):
        lower = self.is_entry * rng.standard_normal(self.is_entry.shape)
        return lower + lower.T + np.diag(self.signs * (1.0 + np.abs(lower + lower.T).sum(axis=1)))

    def part(self, thread, threads):
        """Its nodes in the whole, and its pattern."""
        nodes = np.flatnonzero((self.block < 0) | (self.block * threads // len(self.shapes) == thread))
        entries = np.nonzero(self.is_entry[np.ix_(nodes, nodes)])
        rows, columns = (np.r_[: len(nodes), ends].astype(np.int32) for ends in entries)
        signs, places = self.signs[nodes], (self.block[nodes], self.slot[nodes])
        return nodes, BlockPattern(rows, columns, signs, signs < 0.0, np.arange(self.links), *places, self.shapes)


def check(system, threads):
    """Factorises two matrices in turn, and solves with each. Returns the first thread's groups and rest."""
    rng = np.random.default_rng(1)
    nodes, patterns = zip(*(system.part(thread, threads) for thread in range(threads)), strict=True)
    with contextlib.closing(ThreadPool(threads, chosen=True)) as pool:
        team = Team(Communicator(), pool, threads)
        factor, values = BlockLDL(list(patterns), team), [np.zeros(len(own.rows) + 1) for own in patterns]
        assert factor.fits(math.inf, lambda: None)
        calls = factor.attach(values, team)
        vectors = [np.zeros(len(own) + 1) for own in nodes]

        def solve(thread):
            own, address = calls[thread], vectors[thread].ctypes.data
            while not CALL(own["factorise"])(own["factor"], 0, 2**60):
                pass
            CALL(own["solve"])(own["factor"], address, address)

        for _ in range(2):
            matrix, target = system.matrix(rng), rng.standard_normal(len(system.block))
            for own, pattern, entries, vector in zip(nodes, patterns, values, vectors, strict=True):
                shares = np.where(pattern.block < 0, 1.0 / threads, 1.0)  # the workers' numbers for the links add up
                entries[:-1] = matrix[own[pattern.rows], own[pattern.columns]] * shares[pattern.rows]
                vector[:-1] = target[own] * shares
            factor.run(solve)
            expected = np.linalg.solve(matrix, target)
            for own, vector in zip(nodes, vectors, strict=True):
                assert_allclose(vector[:-1], expected[own], atol=1e-12)
    return [group.record for group in factor._parts[0].groups], factor._parts[0].rest


pytestmark = pytest.mark.parametrize("threads", [1, 2])


def test_a_group_with_shared_links(threads):
    (group,), rest = check(Bordered(), threads)
    assert (group["has_own_links"], rest) == (False, None)


@pytest.mark.parametrize("lacking", [0.0, 0.1])
def test_a_group_whose_blocks_have_their_own_links(threads, lacking):
    (group,), rest = check(Bordered(links=60, touched=4, border=0.6, own_links=True, lacking=lacking), threads)
    assert (group["has_own_links"], rest) == (True, None)


def test_dense_blocks_share_a_template(threads):
    groups, rest = check(Bordered(count=11, size=21, density=1.0), threads)
    assert (len(groups), rest) == (1, None)


def test_long_columns_of_both_signs(threads):
    (group,), _ = check(Bordered(count=11, links=30, touched=30, density=0.1), threads)
    assert 0 < group["long_positive"] < group["long"]


def test_blocks_that_lack_entries_share_a_template(threads):
    groups, rest = check(Bordered(count=27, lacking=0.2), threads)
    assert (len(groups), rest) == (1, None)


@pytest.mark.parametrize("own_links", [False, True])
def test_blocks_that_differ_are_one_sparse_matrix(threads, own_links):
    groups, rest = check(Bordered(count=0, odd=7, links=20, own_links=own_links), threads)
    assert not groups and rest is not None


@pytest.mark.parametrize("links", [0, 5])
def test_a_group_beside_a_rest(threads, links):
    groups, _ = check(Bordered(count=27, odd=3, links=links, touched=links), threads)
    assert len(groups) == 1


def test_links_that_no_block_touches(threads):
    groups, _ = check(Bordered(count=27, odd=2, links=6, touched=0), threads)
    assert groups[0]["border"] == 0
