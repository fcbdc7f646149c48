"""How long coordinate descent may go on: until it has cost as much as Newton steps in all the variables would.

It crawls along nearly parallel columns and along chains of rows, which a factorisation does not.
"""

from collections.abc import Callable

import numpy as np

from .....linalg.sparse_ldl import SparseLDL
from .....readonly import lazy
from ...model.model import Model
from ...settings import SETTINGS
from ...terms.smooth import QuadraticTerm
from ..newton_systems import iteration_seconds
from .subspace import cholesky_seconds


class Budget:
    """Seconds are modelled. Whether a sparse factor is cheaper than a dense one is found out only once it matters."""

    def __init__(self, model: Model, poll: Callable[[], None]) -> None:
        self._dim, self._poll = model.dim, poll
        self._matrices = [term.rows for term in model.terms if term.rows is not None]
        forming, entries = model.comm.total(
            sum(rows.gram_seconds for rows in self._matrices), sum(rows.entries for rows in self._matrices)
        )
        self._dense_step = forming + cholesky_seconds(model.dim) + SETTINGS.newton_step_seconds
        self._next_review, self.is_spent = self._dense_step, False
        self._iterative_step = SETTINGS.general_step_iterations * iteration_seconds(entries, model.dim)
        # Newton steps by conjugate gradients are a match only where few variables or rows rest on kinks.
        self.has_few_kinks = False
        # Newton steps factorise sparsely only in one process. Working sets take a quadratic only if it is dense.
        is_dense = model.find(QuadraticTerm) is not None or all(rows.is_dense for rows in self._matrices)
        if model.comm.size == 1 and not is_dense and entries <= SETTINGS.sparse_entry_limit:
            # Of a step without its factorisation.
            self._least_sparse_step = self._next_review = (
                SETTINGS.newton_step_seconds
                + SETTINGS.sparse_entry_seconds * entries
                + SETTINGS.step_variable_seconds * model.dim
            )

    def review(self, seconds: float) -> None:
        step = seconds / SETTINGS.general_steps
        if step > self._dense_step or (self.has_few_kinks and step > self._iterative_step):
            self.is_spent = True
        elif step > self._next_review and not self.is_spent:
            self._next_review = SETTINGS.review_growth * step
            flops = (step - self._least_sparse_step) / SETTINGS.sparse_flop_seconds
            self.is_spent = self._factor.analyse(flops, self._poll)

    @lazy
    def _factor(self) -> SparseLDL:
        """Of the system that Newton steps would factorise, with a node for each variable and each row."""
        rows, columns, size = [], [], self._dim
        for matrix in self._matrices:
            own_rows, own_columns = matrix.triplets()
            rows.append(own_rows + size)
            columns.append(own_columns)
            size += matrix.count
        return SparseLDL(size, np.concatenate([*rows, np.arange(size)]), np.concatenate([*columns, np.arange(size)]))
