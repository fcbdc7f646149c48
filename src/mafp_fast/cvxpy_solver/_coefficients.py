"""The coefficients of affine expressions, by the entries of their variables and parameters.

Each atom gives its linear operator, and cvxpy's back ends multiply these out for all the expressions at once.
"""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy import settings
from cvxpy.atoms.quad_form import SymbolicQuadForm
from cvxpy.cvxcore.python.canonInterface import get_problem_matrix
from cvxpy.error import ParameterError, SolverError
from cvxpy.lin_ops import lin_utils
from cvxpy.lin_ops.lin_op import CONSTANT_ID
from cvxpy.reductions.cvx_attr2constr import build_dim_reduced_expression, lower_value

from ..checks import BadValue, Floats
from ..linalg.segments import offsets, ranges
from ._cone_data import NO_TERMS, Terms, stacked

# cvxpy's C++ back end is the fastest for each atom, but takes time for each entry of a parameter.
_LARGE_PARAMETER = 200


def _is_stored_sparsely(parameter: Any) -> bool:
    return parameter.sparse_idx is not None or parameter.attributes["diag"]


def value_of(parameter: Any) -> Any:
    """Its stored entries."""
    value = parameter.value if parameter.sparse_idx is None else parameter.value_sparse
    if value is None:
        raise ParameterError(f"the parameter {parameter.name()} has no value")
    return lower_value(parameter) if _is_stored_sparsely(parameter) else value


class Coefficients:
    """Columns are the entries of the `variables` in turn. A quadratic form stands for a variable of its own shape."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.first_columns: list[int] = []
        self.owners: list[int] = []  # for each variable, the `owner` when it was first met
        self.owner = self.height = self.width = 0
        # Whether a parameter's present value has entered as a constant, so that all must be compiled for each solve.
        self.holds_values = False
        self._numbers: dict[int, int] = {}  # of the variables, by cvxpy's id
        self._parameters: dict[int, tuple[Any, int]] = {}  # each with its number of stored entries
        self._forms: list[tuple[int, int, Any]] = []  # the first columns of its value and its argument, and the form
        self._operators: dict[int, tuple[Any, Any, frozenset[str]]] = {}  # by identity, each with its expression
        self._rows: dict[str, list[tuple[int, int, Any]]] = {}  # by back end: first row, count and operator

    def number(self, variable: Any) -> int:
        """Its place among the `variables`, which it joins if it is new."""
        number = self._numbers.get(variable.id)
        if number is None:
            if variable.attributes["boolean"] or variable.attributes["integer"]:
                raise SolverError(f"solve_jointly takes no integer or boolean variables, such as {variable.name()}")
            number = self._numbers[variable.id] = len(self.variables)
            self.variables.append(variable)
            self.first_columns.append(self.width)
            self.owners.append(self.owner)
            self.width += variable.size
        _require_same(variable, self.variables[number])
        return number

    def add(self, exprs: list[Any]) -> tuple[int, int]:
        """Returns the first of the rows that their entries get, and how many these are."""
        first = self.height
        for expr in exprs:
            if size := expr.size:
                operator, needs = self._operator(expr)
                backend = min(needs, default=settings.CPP_CANON_BACKEND)
                self._rows.setdefault(backend, []).append((self.height, size, operator))
                self.height += size
        return first, self.height - first

    def _operator(self, expr: Any) -> tuple[Any, frozenset[str]]:
        """With the back ends that its parts need in place of the C++ one. COO, the first by name, can do all."""
        if (known := self._operators.get(id(expr))) is None:
            operator, needs = self._new_operator(expr)
            if len(expr.shape) > 2 or not expr._supports_cpp():
                needs |= {settings.SCIPY_CANON_BACKEND}
            known = self._operators[id(expr)] = expr, operator, needs
        return known[1], known[2]

    def _new_operator(self, expr: Any) -> tuple[Any, frozenset[str]]:
        needs: frozenset[str] = frozenset()
        if 0 in expr.shape:
            return lin_utils.create_const(np.zeros(expr.shape), expr.shape), needs
        if isinstance(expr, cp.Variable):
            return lin_utils.create_var(expr.shape, self.number(expr)), needs
        if isinstance(expr, cp.Parameter):
            return self._parameter(expr)
        if not expr.args:
            return expr.canonicalize()[0], needs
        if type(expr) is SymbolicQuadForm:
            return self._quadratic_form(expr), needs
        if expr.is_constant() and not expr.parameters():
            return cp.Constant(expr.value).canonicalize()[0], needs
        operators = []
        for arg in expr.args:
            operator, own = self._operator(arg)
            operators.append(operator)
            needs = needs | own if own else needs
        return expr.graph_implementation(operators, expr.shape, expr.get_data())[0], needs

    def _parameter(self, parameter: Any) -> tuple[Any, frozenset[str]]:
        stored = cp.Parameter(parameter._reduced_size, id=parameter.id) if _is_stored_sparsely(parameter) else parameter
        _require_same(parameter, self._parameters.setdefault(parameter.id, (parameter, stored.size))[0])
        needs = frozenset([settings.COO_CANON_BACKEND] if stored.size >= _LARGE_PARAMETER else [])
        whole = stored if stored is parameter else build_dim_reduced_expression(parameter, stored)
        return whole.canonical_form[0], needs

    def _quadratic_form(self, form: Any) -> Any:
        value, argument = self.number(stand_in := cp.Variable(form.shape)), self.number(form.args[0])
        self.holds_values |= bool(form.P.parameters())
        self._forms.append((self.first_columns[value], self.first_columns[argument], form))
        return lin_utils.create_var(stand_in.shape, value)

    def terms(self) -> Terms:
        """Of all the rows, with the constants in column `width`."""
        sizes = {key: size for key, (_, size) in self._parameters.items()} | {CONSTANT_ID: 1}
        firsts = dict(zip(sizes, offsets(list(sizes.values())).tolist(), strict=False))
        columns, parts = dict(enumerate(self.first_columns)), []
        for backend, own in self._rows.items():
            starts, counts, operators = zip(*own, strict=True)
            rows = ranges(np.array(starts), np.array(counts))
            used = sizes if len(self._rows) == 1 else _used_parameters(operators, sizes)
            places = ranges(np.array([firsts[key] for key in used]), np.array(list(used.values())))
            own_firsts = dict(zip(used, offsets(list(used.values())).tolist(), strict=False))
            tensor = get_problem_matrix(list(operators), self.width, columns, used, own_firsts, len(rows), backend)
            terms = Terms.of_tensor(tensor, len(rows))
            parts.append(terms._replace(rows=rows[terms.rows], parameters=places[terms.parameters]))
        self._operators, self._rows = {}, {}
        return Terms.joined(parts)

    def stand_ins(self) -> list[int]:
        """The first columns of the variables that stand for quadratic forms."""
        return [first for first, _, _ in self._forms]

    def quadratic_terms(self, cost: Terms) -> Terms:
        """Of the P in x'Px / 2, from the cost's coefficients of the quadratic forms' values."""
        if not self._forms:
            return NO_TERMS
        values, rows, columns, entries = map(np.concatenate, zip(*(_entries(*own) for own in self._forms), strict=True))
        shape = self.width + 1, self.parameter_count + 1
        weights = sp.csr_array((cost.values, (cost.columns, cost.parameters)), shape=shape)[values].tocoo()
        own = weights.row
        return Terms(rows[own], columns[own], weights.col.astype(np.int64), 2.0 * entries[own] * weights.data)

    @property
    def parameter_count(self) -> int:
        return sum(size for _, size in self._parameters.values())

    def parameter_values(self) -> Floats:
        return stacked([*(value_of(parameter) for parameter, _ in self._parameters.values()), 1.0])


def _require_same(leaf: Any, known: Any) -> None:
    if leaf is not known:
        raise BadValue(
            f"two objects, {leaf.name()} and {known.name()}, have one cvxpy id, as after pickling them apart; "
            "build each rank's models in its own process, or pickle them together"
        )


def _used_parameters(operators: Any, sizes: dict[int, int]) -> dict[int, int]:
    """A back end takes time for each parameter that it is told of."""
    seen, waiting, used = set(), list(operators), {CONSTANT_ID}
    while waiting:
        if id(operator := waiting.pop()) not in seen:
            seen.add(id(operator))
            waiting += operator.args
            if operator.type == "param":
                used.add(operator.data)
            elif isinstance(operator.data, type(operator)):
                waiting.append(operator.data)
    return {key: size for key, size in sizes.items() if key in used}


def _entries(value: int, argument: int, form: Any) -> tuple[Any, Any, Any, Floats]:
    """For each entry of the form's matrix: the column of the value that it adds to, its two columns, and itself."""
    matrix = form.P.value
    matrix = matrix.tocoo() if sp.issparse(matrix) else sp.coo_array(np.atleast_2d(matrix))
    rows, columns = matrix.row.astype(np.int64), matrix.col.astype(np.int64)
    if form.size == 1:
        adds_to = np.zeros_like(rows)
    elif form.block_indices is None:  # a square of each entry
        adds_to = rows
    else:
        blocks = np.empty(matrix.shape[0], np.int64)
        blocks[np.concatenate(form.block_indices)] = np.arange(form.size).repeat(list(map(len, form.block_indices)))
        adds_to = blocks[rows]
    return value + adds_to, argument + rows, argument + columns, matrix.data
