"""Problems as affine expressions in cones.

cvxpy's own rule for each atom gives its epigraph. Its chain of reductions would also copy and check every expression
about five times, which takes far longer than the solve. Here what is already affine is left as it is.
"""

import math
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy import constraints as kinds
from cvxpy.error import SolverError
from cvxpy.reductions.cone2cone.approx import ApproxCone2Cone
from cvxpy.reductions.cone2cone.exact import ExactCone2Cone
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from cvxpy.reductions.solution import Solution
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem
from cvxpy.utilities.solver_context import SolverInfo

from ..checks import Floats, Indices
from ..linalg.segments import offsets, ranges
from ._coefficients import Coefficients
from ._cone_data import Cones
from ._interface import MAFP

_ZERO, _NONNEG, _SOC, _PSD, _EXP, _POWER = range(6)
# The cone that the constraint's expression, times this sign, lies in. cvxpy's duals have these signs.
_LINEAR = {
    kinds.Equality: (_ZERO, -1.0),
    kinds.Zero: (_ZERO, -1.0),
    kinds.Inequality: (_NONNEG, -1.0),
    kinds.NonPos: (_NONNEG, -1.0),
    kinds.NonNeg: (_NONNEG, 1.0),
}
# The rule for `perspective` compiles for a solver by name, and Clarabel's cones have the same rows. With
# `supports_bounds`, rules would spend time on bounds for epigraph variables, which repeat the constraints.
_CONTEXT = SolverInfo(
    solver=cp.CLARABEL,
    supported_constraints=frozenset(MAFP.SUPPORTED_CONSTRAINTS),
    supports_bounds=False,
    psd_triangle_kind=MAFP.PSD_TRIANGLE_KIND,
    psd_sqrt2_scaling=MAFP.PSD_SQRT2_SCALING,
)


class HasComplexLeaf(Exception):
    """cvxpy must first split the problem into real and imaginary parts."""


class _Stated(NamedTuple):
    """A constraint's entries are `entries` rows of the coefficients from `first` on. They add to `size` rows of a cone.

    `targets` and `factors` say for each entry which of these rows, and how. With None it is the row of its own number.
    """

    kind: int
    first: int
    entries: int
    size: int
    targets: Indices | None
    factors: Any
    shape: tuple[int, ...] | None  # of the dual, if it has one for each entry


class _Converted(NamedTuple):
    """A constraint, with the id `key`, that one of cvxpy's reductions has turned into `parts`."""

    parts: dict[int, Any]
    reduction: Any
    inverse: Any
    key: int


class ConicForm:
    """Constraints are added to `coefficients`, and then given their rows of b - Ax by `arrange`."""

    def __init__(self, coefficients: Coefficients) -> None:
        self._coefficients, self._rules = coefficients, Dcp2Cone(quad_obj=True, solver_context=_CONTEXT)
        self._stated: list[_Stated] = []
        self._soc: list[int] = []
        self._psd: list[int] = []
        self.exponents: list[Any] = []  # of the power cones, as expressions
        # By identity. Each is kept with its entry, so that no other object takes that identity.
        self._constraints: dict[int, tuple[Any, Any]] = {}
        self._epigraphs: dict[tuple[int, bool], tuple[Any, Any]] = {}

    def start_problem(self) -> None:
        """An epigraph variable that two problems shared would make one agent of them."""
        self._epigraphs.clear()

    def affine(self, expr: Any, *, in_objective: bool = False) -> Any:
        """With an epigraph variable for each atom that is not affine. The objective keeps its quadratic forms."""
        kind, rules = type(expr), self._rules.cone_canon_methods
        if not expr.args and kind is not indicator:
            if expr.is_complex():
                raise HasComplexLeaf
            return expr
        if (known := self._epigraphs.get(key := (id(expr), in_objective))) is not None:
            return known[1]
        if kind is indicator or kind is PartialProblem:
            result = self._of_inner_problem(expr)
        elif kind in rules:
            result = self._epigraph(expr, [self.affine(arg) for arg in expr.args], in_objective)
        else:
            args = [self.affine(arg, in_objective=in_objective) for arg in expr.args]
            result = expr if all(new is old for new, old in zip(args, expr.args, strict=True)) else expr.copy(args)
        self._epigraphs[key] = expr, result
        return result

    def _of_inner_problem(self, expr: Any) -> Any:
        is_indicator = type(expr) is indicator
        for constraint in expr.args if is_indicator else expr.args[0].constraints:
            self.add(constraint)
        return cp.Constant(0.0) if is_indicator else self.affine(expr.args[0].objective.expr)

    def _epigraph(self, expr: Any, args: list[Any], in_objective: bool) -> Any:
        # Rules read the values of an atom's settings, such as an exponent. That of `huber` stays an expression.
        if type(expr) is not cp.huber and any(_has_parameters(own) for own in expr.get_data() or ()):
            self._coefficients.holds_values = True
        if not expr.size:
            return expr
        # The rule for a square in the objective would take a parameter's present value.
        result, constraints = self._rules.canonicalize_expr(expr, args, in_objective and not expr.is_constant())
        for constraint in constraints:
            self.add(constraint)
        return cp.Expression.cast_to_const(result)

    def add(self, constraint: Any) -> Any:
        """Returns what `duals` needs for it. A constraint that several problems list is stated once."""
        if id(constraint) not in self._constraints:
            self._constraints[id(constraint)] = constraint, self._add(constraint)
        return self._constraints[id(constraint)][1]

    def _add(self, constraint: Any) -> Any:
        kind = type(constraint)
        if not constraint.size:
            return np.zeros(constraint.shape)
        if kind in _LINEAR:
            cone, sign = _LINEAR[kind]
            return self._state(cone, [constraint.expr], None, sign, constraint.shape)
        if kind is kinds.SOC:
            return self._add_second_order(constraint)
        if kind is kinds.PSD:
            return self._add_semidefinite(constraint.args[0])
        if kind is kinds.SvecPSD:
            self._psd += constraint.cone_sizes()
            return self._state(_PSD, constraint.args, None, 1.0, constraint.shape)
        if isinstance(constraint, kinds.ExpCone | kinds.PowCone3D):
            return self._add_triples(constraint)
        return self._add_converted(constraint)

    def _state(self, kind: int, exprs: list[Any], targets: Any, factors: Any, shape: Any = None) -> int:
        first, count = self._coefficients.add([self.affine(expr) for expr in exprs])
        size = count if targets is None else int(targets.max()) + 1
        self._stated.append(_Stated(kind, first, count, size, targets, factors, shape))
        return len(self._stated) - 1

    def _add_second_order(self, constraint: Any) -> int:
        count = constraint.args[0].size
        rows = np.arange(count + constraint.args[1].size).reshape(count, -1)
        targets = np.concatenate([rows[:, 0], rows[:, 1:].ravel("F" if constraint.axis else "C")])
        index = self._state(_SOC, constraint.args, targets, 1.0)
        self._soc += [rows.shape[1]] * count
        return index

    def _add_semidefinite(self, matrices: Any) -> int:
        """The symmetric part counts. Leading axes list matrices."""
        order = matrices.shape[-1]
        matrix, row, column = np.unravel_index(np.arange(matrices.size), (matrices.size // order**2, order, order), "F")
        near, far = np.minimum(row, column), np.maximum(row, column)
        targets = matrix * (order * (order + 1) // 2) + far * (far + 1) // 2 + near
        index = self._state(_PSD, [matrices], targets, np.where(near == far, 1.0, math.sqrt(0.5)), matrices.shape)
        self._psd += [order] * (matrices.size // order**2)
        return index

    def _add_triples(self, constraint: Any) -> int:
        is_power, count = isinstance(constraint, kinds.PowCone3D), constraint.args[0].size
        targets = np.arange(3 * count).reshape(count, 3).ravel("F")
        index = self._state(_POWER if is_power else _EXP, constraint.args, targets, 1.0)
        self.exponents += [constraint.alpha] if is_power else []
        return index

    def _add_converted(self, constraint: Any) -> Any:
        """Cones that cvxpy states through others."""
        kind = type(constraint)
        if kind is not kinds.PowConeND and kind not in ApproxCone2Cone.CANON_METHODS:
            raise SolverError(f"solve_jointly takes continuous convex problems, and so no {kind.__name__} constraint")
        self._coefficients.holds_values |= any(map(_has_parameters, constraint.get_data()))
        own = cp.Problem(cp.Minimize(0), [constraint.copy([self.affine(arg) for arg in constraint.args])])
        reduction = ExactCone2Cone(target_cones={kind}) if kind is kinds.PowConeND else ApproxCone2Cone()
        converted, inverse = reduction.apply(own)
        parts = {part.id: self.add(part) for part in converted.constraints}
        if kind is not kinds.PowConeND:
            return None  # cvxpy has no duals for these
        return _Converted(parts, reduction, inverse, own.constraints[0].id)

    def arrange(self) -> tuple[Cones, Indices, Floats]:
        """The cones; and for each row of the coefficients, its row of b - Ax or else -1, and its factor there."""
        table = np.array([own[:4] for own in self._stated], dtype=np.int64).reshape(-1, 4)
        kind, first, count, size = table.T
        order, starts = np.argsort(kind, kind="stable"), np.empty(len(kind), np.int64)
        starts[order] = offsets(size[order])[:-1]
        targets, factors = np.full(self._coefficients.height, -1), np.zeros(self._coefficients.height)
        targets[ranges(first, count)] = ranges(starts, count)
        for own, start in zip(self._stated, starts.tolist(), strict=True):
            factors[own.first : own.first + own.entries] = own.factors
            if own.targets is not None:
                targets[own.first : own.first + own.entries] = start + own.targets
        rows = np.bincount(kind, size, _POWER + 1).astype(int).tolist()
        self._starts, self._targets, self._factors = starts.tolist(), targets, np.abs(factors)
        self._constraints, self._epigraphs = {}, {}
        cones = Cones(rows[_ZERO], rows[_NONNEG], self._soc, self._psd, rows[_EXP] // 3, rows[_POWER] // 3)
        return cones, targets, factors

    def duals(self, z: Floats, added: dict[int, Any]) -> dict[int, Any]:
        """For what `add` returned, the values that the constraints' `save_dual_value` takes, under the same keys."""
        by_entry = self._factors * np.append(z, 0.0)[self._targets]
        return {key: self._dual(own, z, by_entry) for key, own in added.items() if own is not None}

    def _dual(self, added: Any, z: Floats, by_entry: Floats) -> Any:
        if isinstance(added, np.ndarray):  # it has no entries
            return added
        if isinstance(added, _Converted):
            parts = {key: self._dual(own, z, by_entry) for key, own in added.parts.items()}
            return added.reduction.invert(Solution(cp.OPTIMAL, None, {}, parts, {}), added.inverse).dual_vars[added.key]
        own, start = self._stated[added], self._starts[added]
        if own.shape is None:
            return z[start : start + own.size].reshape((3, -1) if own.kind == _POWER else -1, order="F")
        values = by_entry[own.first : own.first + own.entries]
        return values.reshape(own.shape, order="F") if own.shape else float(values[0])


def _has_parameters(setting: Any) -> bool:
    return isinstance(setting, cp.Expression) and bool(setting.parameters())
