"""A seeded example of every built-in piece, made so that a given point lies in its domain or its set.

Each maker takes (rng, point) and returns None where no such piece can hold that point.
"""

import math

import numpy as np
import scipy.sparse as sp

import mafp_fast as mf


def matrix(rng, rows, columns):
    """Dense or sparse, with rows of about unit length."""
    A = rng.standard_normal((rows, columns)) / np.sqrt(columns)
    if rng.random() < 0.5:
        return A
    kept = rng.random(A.shape) < 0.4
    kept[np.arange(rows), rng.integers(columns, size=rows)] = True
    return sp.csr_array(A * kept)


def _rows(rng, point):
    return matrix(rng, rng.integers(1, 2 * len(point) + 2), len(point))


def _weights(rng, point):
    """One number, or unequal weights with some zeros."""
    if rng.random() < 0.4:
        return rng.uniform(0.1, 1.0)
    return rng.uniform(0.1, 1.5, len(point)) * (rng.random(len(point)) < 0.85)


def _vector(rng, point):
    return rng.standard_normal() if rng.random() < 0.2 else rng.standard_normal(len(point))


def _room(rng, size=None):
    return rng.uniform(0.05, 0.6, size)


def _labelled(rng, point):
    A = _rows(rng, point)
    return A, rng.choice([-1.0, 1.0], A.shape[0])


def _targeted(rng, point):
    A = _rows(rng, point)
    return A, rng.standard_normal(A.shape[0])


def _quadratic(rng, point):
    A = _rows(rng, point)
    return mf.Quadratic(A.T @ A, _vector(rng, point))


def _groups(rng, point):
    shuffled = rng.permutation(len(point))[: max(1, len(point) - rng.integers(2))]
    groups = np.array_split(shuffled, rng.integers(1, len(shuffled) + 1))
    return mf.GroupL1(groups, rng.uniform(0.1, 1.0, len(groups)))


def _utility(make):
    def maker(rng, point):
        weight = _weights(rng, point)
        return None if (point < 0).any() else make(rng, weight if point.all() else weight * (point > 0))

    return maker


def _halfspace(rng, point):
    a = _vector(rng, point)
    return mf.Halfspace(a, np.sum(a * point) + _room(rng))


def _hyperplane(rng, point):
    a = _vector(rng, point)
    return mf.Hyperplane(a, np.sum(a * point))


def _ball(rng, point):
    center = _vector(rng, point)
    return mf.Ball(center, np.linalg.norm(point - center) + _room(rng))


def _box(rng, point):
    if rng.random() < 0.3:
        return mf.Box(point.min() - _room(rng), point.max() + _room(rng))
    lower, upper = (np.where(rng.random(len(point)) < 0.2, np.inf, _room(rng, len(point))) for _ in range(2))
    return mf.Box(point - lower, point + upper)


def _affine(rng, point):
    A = matrix(rng, rng.integers(1, len(point) // 3 + 2), len(point))
    return mf.Affine(A, A @ point)


def _polyhedron(rng, point):
    A = _rows(rng, point)
    return mf.Polyhedron(A, A @ point + _room(rng, A.shape[0]))


def _linear_constraints(rng, point):
    A = _rows(rng, point)
    below, above = (np.where(rng.random(A.shape[0]) < 0.3, np.inf, _room(rng, A.shape[0])) for _ in range(2))
    if rng.random() < 0.3:
        below[0] = above[0] = 0.0
    return mf.LinearConstraints(A, A @ point - below, A @ point + above)


def _prox_of_quadratic(rng, point):
    row = rng.standard_normal(len(point))
    return mf.Prox(mf.Quadratic(np.outer(row, row), -row * (row @ point)))


def _prox_of_hinge(rng, point):
    if not point.any():
        return None
    A = rng.standard_normal((3, len(point)))
    return mf.Prox(mf.Hinge(A * ((1 + _room(rng, 3)) / (A @ point))[:, None], np.ones(3)))


def _compromise(rng, point):
    """Two halfspaces that conflict, weighted so that their compromise is a hyperplane through the point."""
    a, weights = rng.standard_normal(len(point)), rng.uniform(0.5, 2.0, 3)
    soft = [mf.Halfspace(a, a @ point - 1 / weights[0]), mf.Halfspace(-a, -a @ point - 1 / weights[1])]
    return mf.Compromise(_box(rng, point), [*soft, _halfspace(rng, point)], weights)


_QUADRATICS = {
    "Quadratic": _quadratic,
    "diagonal Quadratic": lambda rng, point: mf.Quadratic(_weights(rng, point), _vector(rng, point)),
    "Linear": lambda rng, point: mf.Linear(_vector(rng, point)),
}

SMOOTH = _QUADRATICS | {
    "SquaredDistance": lambda rng, point: mf.SquaredDistance(_vector(rng, point), _weights(rng, point)),
    "LeastSquares": lambda rng, point: mf.LeastSquares(*_targeted(rng, point)),
    "Logistic": lambda rng, point: mf.Logistic(*_labelled(rng, point)),
    "Huber": lambda rng, point: mf.Huber(*_targeted(rng, point), rng.uniform(0.2, 1.5)),
}

SETS = {
    "Halfspace": _halfspace,
    "Hyperplane": _hyperplane,
    "Ball": _ball,
    "Box": _box,
    "Simplex": lambda rng, point: mf.Simplex(point.sum()) if (point >= 0).all() else None,
    "L1Ball": lambda rng, point: mf.L1Ball(np.abs(point).sum() + _room(rng)),
    "SecondOrderCone": lambda rng, point: mf.SecondOrderCone() if point[0] > np.linalg.norm(point[1:]) else None,
    "Affine": _affine,
    "Polyhedron": _polyhedron,
}


def _indicator(make_set):
    return lambda rng, point: (inner := make_set(rng, point)) and mf.Indicator(inner)


NONSMOOTH = _QUADRATICS | {
    "L1": lambda rng, point: mf.L1(_weights(rng, point)),
    "L2Norm": lambda rng, point: mf.L2Norm(_weights(rng, point)),
    "ElasticNet": lambda rng, point: mf.ElasticNet(_weights(rng, point), _weights(rng, point)),
    "GroupL1": _groups,
    "Hinge": lambda rng, point: mf.Hinge(*_labelled(rng, point), rng.uniform(0.2, 1.5)),
    "DeadZone": lambda rng, point: mf.DeadZone(_weights(rng, point)),
    "NegLog": _utility(lambda rng, weight: mf.NegLog(weight)),
    "AlphaFair": _utility(lambda rng, weight: mf.AlphaFair(rng.choice([0.5, 2.0, 3.0]), weight)),
    **{f"Indicator({name})": _indicator(SETS[name]) for name in ("Ball", "Box", "Simplex", "Polyhedron")},
}

CONSTRAINTS = SETS | {
    "LinearConstraints": _linear_constraints,
    "Prox(L1)": lambda rng, point: mf.Prox(mf.L1(1.0 * (point == 0))),
    "Prox(DeadZone)": lambda rng, point: mf.Prox(mf.DeadZone(np.abs(point) + _room(rng))),
    "Prox(Quadratic)": _prox_of_quadratic,
    "Prox(Hinge)": _prox_of_hinge,
    "Prox(Indicator)": lambda rng, point: mf.Prox(mf.Indicator(_polyhedron(rng, point))),
    "Compromise": _compromise,
}


def _total_variation(rng, point):
    return mf.TotalVariation(_weights(rng, point[1:]))


def _nuclear_norm(rng, point):
    divisors = [rows for rows in range(2, len(point)) if len(point) % rows == 0]
    rows = rng.choice(divisors or [1, len(point)])
    return mf.NuclearNorm((rows, len(point) // rows), rng.uniform(0.2, 1.5))


def _psd_cone(rng, point):
    order = math.isqrt(len(point))
    X = point[: order**2].reshape(order, order)
    holds = X.size == len(point) and (X == X.T).all() and np.linalg.eigvalsh(X)[0] > 0
    return mf.PSDCone(order) if holds else None


def _exponential_cone(rng, point):
    holds = len(point) == 3 and point[1] > 0 and point[2] > 0 and point[0] < point[1] * math.log(point[2] / point[1])
    return mf.ExponentialCone() if holds else None


def _power_cone(rng, point):
    alpha = rng.uniform(0.1, 0.9)
    holds = len(point) == 3 and point[:2].min() > 0 and point[0] ** alpha * point[1] ** (1 - alpha) > abs(point[2])
    return mf.PowerCone(alpha) if holds else None


# The sets over three variables, each with a point inside it.
TRIPLES = {"ExponentialCone": (_exponential_cone, [0.1, 0.6, 0.9]), "PowerCone": (_power_cone, [0.9, 0.6, -0.5])}


def _composed_triple(make, image):
    def maker(rng, point):
        A = matrix(rng, 3, len(point))
        return mf.Composed(make(rng, np.array(image)), A, image - A @ point)

    return maker


def _composed(make):
    """A piece at an inner point of its own, which Ax + b maps the given point to."""

    def maker(rng, point):
        A = matrix(rng, rng.integers(1, min(len(point), 6) + 3), len(point))
        image = inner_point(rng, A.shape[0])
        return mf.Composed(make(rng, image), A, image - A @ point)

    return maker


def _matrix_inequality(rng, point):
    """A sum of symmetric matrices, weighted by x, is semidefinite."""
    terms = rng.standard_normal((3, 3, len(point))) / np.sqrt(len(point))
    A = (terms + terms.transpose(1, 0, 2)).reshape(9, -1)
    return mf.Composed(mf.PSDCone(3), A, _room(rng) * np.eye(3).ravel() - A @ point)


_STRUCTURED_COSTS = {"TotalVariation": _total_variation, "NuclearNorm": _nuclear_norm}


def _weighted(loss, rows):
    def maker(rng, point):
        A, targets = rows(rng, point)
        return loss(A, targets, weight=_weights(rng, targets))

    return maker


def _counted(rng, point):
    A = _rows(rng, point)
    return A, rng.poisson(1.5, A.shape[0])


_WEIGHTED_LOSSES = {
    "weighted LeastSquares": _weighted(mf.LeastSquares, _targeted),
    "weighted Logistic": _weighted(mf.Logistic, _labelled),
    "weighted Huber": _weighted(mf.Huber, _targeted),
    "Poisson": _weighted(mf.Poisson, _counted),
}
SMOOTH |= _WEIGHTED_LOSSES
_STRUCTURED_COSTS["Entropy"] = lambda rng, point: mf.Entropy(_weights(rng, point)) if (point >= 0).all() else None
_COMPOSED_SETS = {
    **{
        f"Composed({name})": _composed(CONSTRAINTS[name])
        for name in ("Ball", "Box", "SecondOrderCone", "Polyhedron", "LinearConstraints")
    },
    "Composed(PSDCone)": _matrix_inequality,
    **{f"Composed({name})": _composed_triple(*example) for name, example in TRIPLES.items()},
}
NONSMOOTH |= _STRUCTURED_COSTS
CONSTRAINTS |= _COMPOSED_SETS

# These are not in the sweeps over EVERY_PIECE: a composed cost has no prox, and the cones hold few points.
COMPOSED_COSTS = {
    f"Composed({name})": _composed(NONSMOOTH[name])
    for name in (
        "L1",
        "L2Norm",
        "GroupL1",
        "Quadratic",
        "NegLog",
        "Entropy",
        "Indicator(Ball)",
        "TotalVariation",
        "NuclearNorm",
    )
}
_SPECIAL_SETS = {"PSDCone": _psd_cone} | {name: make for name, (make, _) in TRIPLES.items()}
SPECIAL = {"smooth": {}, "nonsmooth": COMPOSED_COSTS, "constraint": _SPECIAL_SETS}
# What `oracle.random_problem` draws only on request.
STRUCTURED = {*_WEIGHTED_LOSSES, *_STRUCTURED_COSTS, *_COMPOSED_SETS, *COMPOSED_COSTS, *_SPECIAL_SETS}

BY_ROLE = {"smooth": SMOOTH, "nonsmooth": NONSMOOTH, "constraint": CONSTRAINTS}
EVERY_PIECE = [(role, name) for role, makers in BY_ROLE.items() for name in makers]


def incremental_for(piece):
    """With the default schedule, unless the piece has no Lipschitz constant to give it a step."""
    return mf.Incremental(
        schedule=mf.Schedule(step=mf.PowerLaw(0.01, 0, 0.1)) if isinstance(piece, mf.Poisson) else None
    )


def inner_point(rng, size):
    """A point that every maker accepts: positive, and inside the second-order cone."""
    point = rng.uniform(0.2, 1.0, size)
    point[0] += np.linalg.norm(point[1:])
    return point
