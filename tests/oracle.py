"""Clarabel's answer to any problem made of built-in pieces, and seeded problems that mix them all."""

import warnings

import catalogue
import cvxpy as cp
import numpy as np
import scipy.optimize
import scipy.sparse as sp

import mafp_fast as mf


def solve_with_clarabel(problem, tol=1e-10):
    """(status, x, objective). The status is "optimal", "infeasible", "unbounded", or Clarabel's word for less.

    The objective is in the problem's own sense. `tol` is what Clarabel aims for; an answer within 1e-7 is "optimal".
    """
    x = cp.Variable(problem.dim)
    # The last constraint keeps coordinates that no agent sees in the model.
    cost, constraints = cp.Constant(problem.constant), [0 * cp.sum(x) <= 1]
    for agent in problem:
        if agent.support is not None and not np.size(agent.support):
            continue
        seen = x if agent.support is None else x[np.ravel(agent.support).astype(int)]
        for term in (agent.smooth, agent.nonsmooth):
            if term is not None:
                expression, domain = term_model(term, seen)
                cost, constraints = cost + expression, constraints + domain
        for piece in agent.constraints:
            constraints += set_model(piece, seen)
    status, value = minimise(cost, constraints, tol)
    return status, x.value, -value if problem.maximize else value


def minimise(cost, constraints, tol=1e-10):
    model = cp.Problem(cp.Minimize(cost), constraints)
    names = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
    settings = dict.fromkeys(names, tol) | {f"reduced_{name}": max(tol, 1e-7) for name in names}
    # Shorter steps get Clarabel through most of the exponential and power cones on which it stalls.
    for step_fraction in (0.99, 0.8, 0.5):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                model.solve(cp.CLARABEL, max_step_fraction=step_fraction, **settings)
        except cp.SolverError:
            continue
        return "optimal" if model.status == "optimal_inaccurate" else model.status, model.value
    return "solver_error", np.nan


def _full(value, x):
    return np.broadcast_to(value, x.shape).astype(float)


def _square_matrix(Q, x):
    return Q if np.ndim(Q) == 2 else sp.diags_array(_full(Q, x))


def _matrix(A):
    return np.column_stack([A.matvec(axis) for axis in np.eye(A.shape[1])]) if hasattr(A, "matvec") else A


def term_model(piece, x):
    """A cost as a cvxpy expression, and the constraints of its domain."""
    match piece:
        case mf.Quadratic(Q=Q, q=q):
            return cp.quad_form(x, _square_matrix(Q, x), assume_PSD=True) / 2 + _full(q, x) @ x, []
        case mf.Linear(c=c):
            return _full(c, x) @ x, []
        case mf.SquaredDistance(center=center, weight=weight):
            return cp.sum_squares(cp.multiply(np.sqrt(weight), x - center)), []
        case mf.LeastSquares(A=A, b=b, weight=weight):
            return cp.sum_squares(cp.multiply(np.sqrt(weight), _matrix(A) @ x - b)) / 2, []
        case mf.Logistic(A=A, y=y, weight=weight):
            return cp.sum(cp.multiply(weight, cp.logistic(cp.multiply(-y, A @ x)))), []
        case mf.Huber(A=A, b=b, delta=delta, weight=weight):
            return cp.sum(cp.multiply(weight, cp.huber(A @ x - b, delta))) / 2, []
        case mf.Poisson(A=A, y=y, weight=weight):
            return cp.sum(cp.multiply(weight, cp.exp(A @ x) - cp.multiply(y, A @ x))), []
        case mf.Entropy(weight=weight):
            return -_full(weight, x) @ cp.entr(x), [x >= 0]
        case mf.L1(weight=weight):
            return cp.norm1(cp.multiply(weight, x)), []
        case mf.L2Norm(weight=weight):
            return cp.norm2(cp.multiply(weight, x)), []
        case mf.ElasticNet(l1=l1, l2=l2):
            return cp.norm1(cp.multiply(l1, x)) + cp.sum_squares(cp.multiply(np.sqrt(l2), x)) / 2, []
        case mf.GroupL1(groups=groups, weight=weights):
            return sum(w * cp.norm2(x[group]) for group, w in zip(groups, weights, strict=True) if len(group)), []
        case mf.Hinge(A=A, y=y, weight=weight):
            return weight * cp.sum(cp.pos(1 - cp.multiply(y, A @ x))), []
        case mf.DeadZone(width=width):
            return cp.sum(cp.pos(cp.abs(x) - width)), []
        case mf.NegLog(weight=weight, alpha=alpha) | mf.AlphaFair(weight=weight, alpha=alpha):
            counted = np.flatnonzero(_full(weight, x))
            if not len(counted):
                return cp.Constant(0.0), [x >= 0]
            utility = cp.log(x[counted]) if alpha == 1 else cp.power(x[counted], 1 - alpha) / (1 - alpha)
            return -_full(weight, x)[counted] @ utility, [x >= 0]
        case mf.Indicator(set=inner):
            return cp.Constant(0.0), set_model(inner, x)
        case mf.TotalVariation(weight=weight):
            return cp.norm1(cp.multiply(weight, x[1:] - x[:-1])) if x.size > 1 else cp.Constant(0.0), []
        case mf.NuclearNorm(shape=shape, weight=weight):
            return weight * cp.normNuc(cp.reshape(x, shape, order="C")), []
        case mf.Composed(piece=inner, A=A, b=b):
            return term_model(inner, _matrix(A) @ x + b)
    raise NotImplementedError(type(piece).__name__)


def _between(expression, lower, upper):
    lower, upper = _full(lower, expression), _full(upper, expression)
    equal = lower == upper
    fixed, floors, ceilings = map(np.flatnonzero, (equal, np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal))
    return [
        *([expression[fixed] == lower[fixed]] if len(fixed) else []),
        *([expression[floors] >= lower[floors]] if len(floors) else []),
        *([expression[ceilings] <= upper[ceilings]] if len(ceilings) else []),
    ]


def set_model(piece, x):
    """A constraint's fixed points as cvxpy constraints."""
    match piece:
        case mf.Halfspace(a=a, b=b):
            return _between(_full(a, x)[None] @ x, -np.inf, b)
        case mf.Hyperplane(a=a, b=b):
            return [_full(a, x) @ x == b]
        case mf.Ball(center=center, radius=radius):
            return [cp.norm2(x - center) <= radius]
        case mf.Box(lower=lower, upper=upper) | scipy.optimize.Bounds(lb=lower, ub=upper):
            return _between(x, lower, upper)
        case mf.Simplex(total=total):
            return [x >= 0, cp.sum(x) == total]
        case mf.L1Ball(radius=radius):
            return [cp.norm1(x) <= radius]
        case mf.SecondOrderCone():
            return [cp.norm2(x[1:]) <= x[0]] if x.size > 1 else [x >= 0]
        case mf.ExponentialCone():
            return [cp.ExpCone(x[0], x[1], x[2])]
        case mf.PowerCone(alpha=alpha):
            return [cp.PowCone3D(x[0], x[1], x[2], alpha)]
        case mf.Affine(A=A, b=b):
            return [A @ x == b]
        case mf.Polyhedron(A=A, b=b):
            return _between(A @ x, -np.inf, b)
        case mf.LinearConstraints(A=A, lower=lower, upper=upper):
            return _between(A @ x, lower, upper)
        case scipy.optimize.LinearConstraint(A=A, lb=lower, ub=upper):
            return _between(A @ x, lower, upper)
        case mf.PSDCone(order=order):
            X = cp.reshape(x, (order, order), order="C")
            return [X >> 0, *([cp.upper_tri(X - X.T) == 0] if order > 1 else [])]
        case mf.Composed(piece=inner, A=A, b=b):
            return set_model(inner, _matrix(A) @ x + b)
        case mf.Prox(g=g):
            return _minimisers(g, x)
        case mf.Compromise():
            return _compromise(piece, x)
    raise NotImplementedError(type(piece).__name__)


def _minimisers(g, x):
    match g:
        case mf.Quadratic(Q=Q, q=q):
            return [_square_matrix(Q, x) @ x + q == 0]
        case mf.Linear(c=c):
            return [0 * x == _full(c, x)]
        case mf.L1(weight=weight) | mf.L2Norm(weight=weight):
            return [cp.multiply(weight, x) == 0]
        case mf.ElasticNet(l1=l1, l2=l2):
            return [cp.multiply(l1 + l2, x) == 0]
        case mf.GroupL1(groups=groups, weight=weights):
            return [x[group] == 0 for group, weight in zip(groups, weights, strict=True) if weight and len(group)]
        case mf.TotalVariation(weight=weight):
            return [cp.multiply(weight, x[1:] - x[:-1]) == 0] if x.size > 1 else []
        case mf.NuclearNorm(weight=weight):
            return [weight * x == 0]
        case mf.DeadZone(width=width):
            return _between(x, -width, width)
        case mf.Indicator(set=inner):
            return set_model(inner, x)
    _, least = minimise(*term_model(g, cp.Variable(x.size)), tol=1e-12)
    return [term_model(g, x)[0] <= max(least, 0.0)]


def _compromise(piece, x):
    """All best compromises miss each soft set by the same vector, which a first solve finds.

    Where conflicting sets are curved, expect only about half the digits.
    """
    best, misses = cp.Variable(x.size), [cp.Variable(x.size) for _ in piece.soft]

    def missing_by(point, vectors):
        soft = (set_model(part, point - miss) for part, miss in zip(piece.soft, vectors, strict=True))
        return set_model(piece.hard, point) + [constraint for model in soft for constraint in model]

    cost = sum(weight * cp.sum_squares(miss) for weight, miss in zip(piece.weights, misses, strict=True))
    minimise(cost, missing_by(best, misses), tol=1e-13)
    return missing_by(x, [miss.value for miss in misses])


def random_problem(seed, dim=None, agents=None, *, supports=True, strongly_convex=None, without=(), structured=False):
    """A feasible, bounded problem. Over a few dozen seeds, every piece that is drawn appears in every role.

    strongly_convex: whether the first agent bounds the problem by a squared distance, so that x is unique, or by a box.
    without: names from `catalogue`, or whole roles, to leave out.
    structured: whether to draw the pieces of `catalogue.STRUCTURED` too, which take longer to solve.
    """
    rng = np.random.default_rng(seed)
    dim, count = dim or int(rng.integers(3, 16)), agents or int(rng.integers(2, 7))
    point = feasible_point(rng, dim)
    if strongly_convex is None:
        strongly_convex = rng.random() < 0.6
    if strongly_convex and "smooth" not in without:
        first = mf.Agent(mf.SquaredDistance(2 * rng.standard_normal(dim), rng.uniform(0.2, 1.0)))
    else:
        first = mf.Agent(constraint=mf.Box(point - 2.0, point + 2.0))
    others = [random_agent(rng, point, supports, without, structured) for _ in range(count - 1)]
    return mf.Problem([first, *others], dim)


def feasible_point(rng, dim):
    """Often positive, often inside the cone, and with a few zeros: so that every piece has its chance."""
    point = catalogue.inner_point(rng, dim) if rng.random() < 0.4 else rng.uniform(0.2, 1.0, dim)
    if rng.random() < 0.3:
        point[1:] *= rng.choice([-1.0, 1.0], dim - 1)
    point[1:] *= rng.random(dim - 1) < 0.9
    return point


def random_agent(rng, point, supports=True, without=(), structured=False):
    without = without if structured else (*without, *catalogue.STRUCTURED)
    support = None
    if supports and rng.random() < 0.5:
        support = rng.permutation(len(point))[: rng.integers(1, len(point) + 1)]
        point = point[support]

    def draw(role, chance):
        known = catalogue.BY_ROLE[role] | catalogue.SPECIAL[role]
        makers = [maker for name, maker in known.items() if not {name, role} & set(without)]
        if not makers or rng.random() > chance:
            return None
        return next(filter(None, (makers[k](rng, point) for k in rng.permutation(len(makers)))), None)

    constraint = draw("constraint", 0.85)
    if rng.random() < 0.35:
        constraint = [constraint, draw("constraint", 0.8)]
    return mf.Agent(draw("smooth", 0.7), draw("nonsmooth", 0.7), constraint, support)
