"""Sweeps of coordinate descent over matrices held by columns, with long dense columns shared among threads."""

from typing import Any

import numpy as np

from ......checks import Floats, Indices
from ......kernels.linalg.columns import LENGTH, VALUES
from ......kernels.multiplier import coordinate_descent as descent
from ......kernels.runtime import exchange
from ......kernels.runtime.memory import address
from ......parallel.thread_pool import ThreadPool
from ......readonly import lazy
from .hessian import NO_MATRIX, Hessian
from .penalty import Penalty
from .settings import PROXIMAL

ALONE = np.zeros(0, dtype=np.int64)


class Sweeps:
    """`images` and `dense_slopes` follow the steps, as the kernel describes them."""

    def __init__(self, hessian: Hessian, penalty: Penalty, pool: ThreadPool, *, groups_overshoot: bool) -> None:
        self._hessian, self._members, self._pool = hessian, penalty.members, pool
        sizes = np.diff(penalty.members[0])
        self._groups = np.column_stack([penalty.weights, sizes if groups_overshoot else np.ones(len(sizes))])
        self._spare = np.empty(3 * int(sizes.max(initial=0)))
        self.images = [np.zeros(part.columns.count) for part in hessian.parts]
        self.dense_slopes = np.zeros(len(hessian.dense))
        self._matrices = np.zeros((len(hessian.parts), len(descent.MATRIX_FIELDS)), dtype=np.int64)
        for record, (columns, weights), image in zip(self._matrices, hessian.parts, self.images, strict=True):
            record[:] = address(columns.records), address(image), 0 if weights is None else address(weights)
        self._rows = sum(part.columns.count for part in hessian.parts if part.columns.is_dense)
        self._threads = pool.worth(self._rows, PROXIMAL.sweep_thread_rows, self._rows // PROXIMAL.sweep_thread_rows)

    def uncoupled(self, order: Indices, table: Floats) -> tuple[float, float, float, int, int]:
        """Each coordinate from its own slope in the table."""
        rest = self._matrices[:0], NO_MATRIX, np.zeros(0), *self._members, self._groups, self._spare, ALONE
        return descent.sweep(order, 0, np.inf, table, *rest)

    def take(self, order: Indices, seed: int, shrinking: float, table: Floats) -> tuple[float, float, float, int, int]:
        shared = self._hessian.dense, self.dense_slopes, *self._members
        if self._threads == 1 or len(order) * self._rows < PROXIMAL.sweep_thread_entries:
            return descent.sweep(
                order, seed, shrinking, table, self._matrices, *shared, self._groups, self._spare, ALONE
            )
        board = np.zeros((self._threads, exchange.BOARD_WIDTH), dtype=np.int64)
        teams, calls = np.zeros_like(board)[:, : len(exchange.FIELDS)], []
        for thread, (matrices, _) in enumerate(self._shares):
            teams[thread] = thread, self._threads, 0, address(board)
            own: Any = [part.copy() if thread else part for part in (order, table, self._groups, self._spare)]
            calls.append((own[0], seed, shrinking, own[1], matrices, *shared, own[2], own[3], teams[thread]))
        descent.sweep.load()  # or the other threads would spin while it compiles
        results = self._pool.run(lambda thread: descent.sweep(*calls[thread]), self._threads)
        total, largest, error, kept, _ = results[0]
        return total, largest, error, kept, sum(result[-1] for result in results)

    @lazy
    def _shares(self) -> list[tuple[Indices, list[Indices]]]:
        """For each thread, its matrices and the columns' records that they point at. The first has the sparse ones."""
        shares = []
        for thread in range(self._threads):
            matrices, tables = self._matrices.copy(), []
            for record, (columns, weights) in zip(matrices, self._hessian.parts, strict=True):
                first, stop = (columns.count * own // self._threads for own in (thread, thread + 1))
                tables.append(table := columns.records.copy())
                if columns.is_dense:
                    table[:, VALUES], table[:, LENGTH] = table[:, VALUES] + 8 * first, stop - first
                    record[descent.IMAGE] += 8 * first
                    record[descent.WEIGHTS] += 0 if weights is None else 8 * first
                elif thread:
                    table[:, LENGTH] = 0
                record[descent.COLUMNS] = address(table)
            shares.append((matrices, tables))
        return shares
