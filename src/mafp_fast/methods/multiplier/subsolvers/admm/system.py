"""The step in x: the minimiser of f(x) + y.e + sum of rho e^2 / 2, where e = M x + offset - z.

With S the entries that select a variable, A the other rows and H the Hessian of f, a step from any x solves

    [ H + S' rho S     A'    ] [ dx ]     [ grad f(x) + M'y + S' rho e ]
    [      A        -1 / rho ] [ dy ] = - [             e              ].

Each rank eliminates its agents' variables and its own rows. What remains is a dense Schur complement on x and the
totals, which the ranks sum. One process factorises the whole matrix as a sparse one.
"""

import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp

from .....checks import Floats
from .....kernels.ldl.substitution import substitute
from .....linalg.sparse_ldl import SparseLDL
from .settings import ADMM
from .splitting import Splitting


class TooLarge(MemoryError):
    """On every rank, if any rank's factor is."""


class System:
    def __init__(self, splitting: Splitting) -> None:
        model, self.splitting = splitting.model, splitting
        self._comm, dim, size = model.comm, splitting.dim, splitting.dim + splitting.rows.shape[0]
        shared = model.space.shared if model.comm.size > 1 else 0
        self._border, self._inner = shared + splitting.summed, size - shared - splitting.summed
        # The shared variables come last, after the summed rows.
        self._shared, nodes = shared, (np.arange(size) - shared) % max(size, 1)
        rows = sp.coo_array(splitting.rows)
        P = (
            sp.coo_array((dim, dim))
            if splitting.quadratic is None
            else sp.tril(splitting.quadratic.matrix, format="coo")
        )
        self._ends = (
            np.concatenate([nodes, nodes[dim + rows.row], nodes[P.row]]).astype(np.int32),
            np.concatenate([nodes, nodes[rows.col], nodes[P.col]]).astype(np.int32),
        )
        self._row_values, self._quadratic_values = rows.data, P.data
        self._signs = np.roll(np.where(np.arange(size) < dim, 1.0, -1.0), -shared)
        self._factor = SparseLDL(size, *self._ends, border=self._border) if self._inner else None
        if self._comm.largest(self._factor is not None and not self._factor.analyse(ADMM.flops))[0]:
            raise TooLarge("the linear system of ADMM is too large to factorise")

    def factorise(self, penalties: Floats, *, with_costs: bool = True) -> None:
        """Without costs, f is 0."""
        splitting, model = self.splitting, self.splitting.model
        self._penalties, self._with_costs = penalties, with_costs
        diagonal, inverses = splitting.by_variable(penalties), -1.0 / penalties[splitting.selected :]
        diagonal[model.space.counted] += with_costs * model.coordinates.quadratic[model.space.counted]
        if self._comm.rank:
            inverses[len(inverses) - splitting.summed :] = 0.0
        values = np.concatenate([diagonal, inverses, self._row_values, with_costs * self._quadratic_values])
        if self._factor is not None:
            self._factor.factorize(values, self._signs)
        if self._border:
            self._factorise_border(values)

    def _factorise_border(self, values: Floats) -> None:
        from scipy.linalg import lu_factor

        ends: Any = self._ends
        if self._factor is not None:
            places, *ends = self._factor.border_entries()
            values = self._factor.record["panels"][places]
        half = self._comm.sum(sp.coo_array((values, tuple(ends)), shape=(self._border,) * 2).toarray())
        if not self._comm.rank:
            self._scales = np.abs(half.diagonal()) ** -0.5
            schur = (half + half.T - np.diag(half.diagonal())) * self._scales * self._scales[:, None]
            with warnings.catch_warnings(action="ignore"):  # a singular one gives a step that is not finite
                self._schur = lu_factor(schur, check_finite=False)

    def _substitute(self, vector: Floats, *, is_forward: bool) -> None:
        if self._factor is not None:
            record = self._factor.record
            order = record["order"][: len(vector)]
            vector.take(order, out=record["vector"])
            substitute(record.address, is_forward)
            vector[order] = record["vector"]

    def _solve(self, vector: Floats) -> Floats:
        from scipy.linalg import lu_solve

        vector = np.roll(vector, -self._shared)
        self._substitute(vector, is_forward=True)
        if self._border:
            border = self._comm.sum(vector[self._inner :])
            if not self._comm.rank:
                border[:] = self._scales * lu_solve(self._schur, self._scales * border, check_finite=False)
            self._comm.adopt_first(border)
        self._substitute(vector, is_forward=False)
        return np.roll(vector, self._shared)

    def step(self, x: Floats, z: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The minimiser and its e. Starting from an x near it keeps the factor's rounding out of the answer."""
        splitting, selected = self.splitting, self.splitting.selected
        e, pull = splitting.values(x) - z, y.copy()
        pull[:selected] += self._penalties[:selected] * e[:selected]
        gradient = splitting.transposed(pull) + (splitting.gradient(x) if self._with_costs else 0.0)
        solution = self._solve(-np.concatenate([gradient, e[selected:]]))
        e[:selected] += solution[splitting.columns]
        e[selected:] = solution[len(x) :] / self._penalties[selected:]
        return x + solution[: len(x)], e
