"""`check_piece`: what the methods assume of a piece, tried at seeded points."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from . import checks
from .checks import BadType, BadValue, Floats
from .pieces.base import Constraint, ConvexSet, NonsmoothTerm, Piece, SmoothTerm
from .pieces.composed import Composed

# What rounding may cost a function, relative to the size of its values.
_ROUNDING = 1e-11
# How far outside its set an indicator may still answer 0.
_INDICATOR_SLACK = 1e-8
_POWER_STEPS = 25


class Finding(NamedTuple):
    """A fault, in a word and in a sentence, with the points that show it."""

    kind: str
    detail: str
    points: tuple[Floats, ...]

    def __repr__(self) -> str:
        return f"<{self.kind}: {self.detail}>"


def check_piece(
    piece: Piece,
    dim: int,
    *,
    around: Any = 0.0,
    scales: Any = (0.01, 1.0, 100.0),
    samples: int = 10,
    tol: float = 1e-5,
    seed: int = 0,
) -> list[Finding]:
    """Sample a piece on `dim` coordinates, and return a finding for each kind of fault seen: none if all is well.

    The kinds are "gradient", "lipschitz", "convexity", "prox", "nonexpansive", "idempotent" and "finite". Sampling can
    show a fault, and cannot prove that there is none. For a `Composed`, the piece inside is sampled, about Ax + b.

    around, scales, samples: for each scale, `samples` normal points with that spread about `around` are tried.
    tol: the relative error that passes. Raise it for a function that is itself approximate.
    """
    if not isinstance(piece, Piece):
        raise BadType(f"piece must be a piece, such as Operator(fn); got {type(piece).__name__}")
    piece._raise_fault()
    dim = checks.count(dim, "dim", 1)
    spreads = np.atleast_1d(checks.vector_or_number(scales, "scales", checks.POSITIVE))
    if not len(spreads):
        raise BadValue("scales is empty")
    center, samples = checks.vector(around, "around", dim), checks.count(samples, "samples", 1)
    if isinstance(piece, Composed):
        piece._alone(piece._roles[0], dim)  # checks the sizes, and an operator's adjoint
        piece, center = piece.piece, piece._image(center)
        if not len(center):
            return []
    rng = np.random.default_rng(checks.count(seed, "seed", 0))
    sampler = _Sampler(piece, center, rng, checks.number(tol, "tol", checks.POSITIVE))
    found: dict[str, Finding] = {}
    for scale in np.repeat(spreads, samples):
        try:
            for finding in sampler.findings(scale):
                found.setdefault(finding.kind, finding)
        except _NotFinite as error:
            found.setdefault("finite", error.args[0])
    return list(found.values())


class _NotFinite(Exception):
    pass


def _finite(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    def call(x: Floats, *rest: float) -> Any:
        result = function(x, *rest)
        if not np.isfinite(result).all():
            detail = f"{name} gave NaN or infinity, or left part of out unset, at a point of norm {norm(x):.3g}"
            raise _NotFinite(Finding("finite", detail, (x,)))
        return result

    return call


def _stretch(at_x: Floats, at_y: Floats, x: Floats, y: Floats) -> float:
    """How much further apart the results are than the points, less what rounding could explain."""
    apart = norm(y - x) + _ROUNDING * norm(x)
    return float((norm(at_y - at_x) - _ROUNDING * norm(at_x)) / apart) if apart else 0.0


class _Sampler:
    def __init__(self, piece: Any, center: Floats, rng: np.random.Generator, tol: float) -> None:
        self.piece, self.center, self.rng, self.tol = piece, center, rng, tol
        # A value near 0 may be the difference of larger ones, whose rounding it keeps.
        self.usual_value = 0.0
        if not isinstance(piece, Constraint):
            sizes = [abs(piece(center + self.random(1.0))) for _ in range(5)]
            self.usual_value = min(filter(math.isfinite, sizes), default=0.0)

    def random(self, scale: float) -> Floats:
        return scale * self.rng.standard_normal(len(self.center))

    def rounding(self, *values: float) -> float:
        return _ROUNDING * (self.usual_value + sum(map(abs, values)))

    def findings(self, scale: float) -> Iterator[Finding]:
        x = self.center + self.random(scale)
        if isinstance(self.piece, SmoothTerm):
            yield from self.smooth(x, scale)
        if isinstance(self.piece, NonsmoothTerm):
            yield from self.nonsmooth(x, scale)
        if isinstance(self.piece, Constraint):
            yield from self.expansion(_finite(self.piece, "the operator"), "T", x, scale)
        if isinstance(self.piece, ConvexSet):
            yield from self.second_move(_finite(self.piece, "the projection"), x)

    def second_move(self, project: Callable[[Floats], Floats], x: Floats) -> Iterator[Finding]:
        """A firmly nonexpansive map is a projection exactly if it leaves its own results where they are."""
        once = project(x)
        moved = norm(project(once) - once)
        if moved > self.tol * norm(x - once) + _ROUNDING * (norm(x) + norm(once)):
            detail = f"the projection is not idempotent: it moves its own result by {moved:.3g}; is it an Operator?"
            yield Finding("idempotent", detail, (x, once))

    def most_stretched(self, function: Callable[[Floats], Floats], x: Floats, scale: float) -> tuple[float, Floats]:
        """The largest ratio of a change in the function to a change in x, by power iteration, and the other point.

        Random pairs alone miss a fault that lies along one direction of many.
        """
        at_x, move = function(x), self.random(scale * 10 ** self.rng.uniform(-2, 0.3))
        length, largest = norm(move), (0.0, x + move)
        for _ in range(_POWER_STEPS):
            moved = function(x + move)
            change, ratio = moved - at_x, _stretch(at_x, moved, x, x + move)
            if ratio <= 0.0:
                break
            if ratio > largest[0]:
                largest = ratio, x + move
            move = change * (length / norm(change))
        return largest

    def expansion(self, T: Callable[[Floats], Floats], name: str, x: Floats, scale: float) -> Iterator[Finding]:
        """T is firmly nonexpansive exactly if 2 T - I is nonexpansive."""

        def reflected(point: Floats) -> Floats:
            return 2 * T(point) - point

        # A map to a set that misses the nearest point shows it against other points of the set, close to T(x).
        images = [T(x + self.random(scale * share)) for share in (1.0, 0.3, 0.1, 0.01)]
        pairs = [(_stretch(reflected(x), reflected(image), x, image), image) for image in images]
        ratio, y = max(self.most_stretched(reflected, x, scale), *pairs, key=lambda pair: pair[0])
        if ratio > 1 + self.tol:
            detail = f"{name} is not firmly nonexpansive: 2 {name} - I stretches a distance by {ratio:.6g}"
            yield Finding("nonexpansive", detail, (x, y))

    def concavity(self, x: Floats, y: Floats) -> Iterator[Finding]:
        ends, middle = (self.piece(x), self.piece(y)), self.piece(0.5 * (x + y))
        excess = middle - 0.5 * sum(ends)
        if math.isfinite(excess) and excess > self.rounding(*ends) + self.tol * abs(ends[0] - ends[1]):
            detail = f"the value is not convex: between two points it lies {excess:.3g} above their chord"
            yield Finding("convexity", detail, (x, y))

    def smooth(self, x: Floats, scale: float) -> Iterator[Finding]:
        value, grad, stated = _finite(self.piece, "value"), _finite(self.piece.grad, "grad"), self.piece.lipschitz
        yield from self.wrong_slope(value, grad, x, self.random(scale))
        ratio, y = self.most_stretched(grad, x, scale)
        if ratio > stated * (1 + self.tol):
            detail = f"lipschitz is {stated:.6g}, but the gradient changes at a rate of {ratio:.6g}"
            yield Finding("lipschitz", detail, (x, y))
        yield from self.concavity(x, y)
        # Shifting the curvature makes its most negative direction the most stretched.
        yield from self.concavity(x, self.most_stretched(lambda point: ratio * point - grad(point), x, scale)[1])

    def wrong_slope(
        self, value: Callable[[Floats], float], grad: Callable[[Floats], Floats], x: Floats, move: Floats
    ) -> Iterator[Finding]:
        """Over a short step, the value's slope lies between the gradient's slopes at the ends."""
        for length in (1e-2, 1e-3, 1e-4):
            y = x + length * move
            values, gradients = (value(x), value(y)), (grad(x), grad(y))
            slopes = [float(gradient @ (y - x)) for gradient in gradients]
            rise, steepness = values[1] - values[0], float(norm(gradients[0]))
            slack = self.rounding(*values, steepness * float(norm(x))) + self.tol * abs(rise)
            if abs(rise - 0.5 * sum(slopes)) <= abs(slopes[1] - slopes[0]) + slack:
                continue
            if length == 1e-4 or abs(slopes[1] - slopes[0]) < slack:
                along = norm(y - x)
                detail = f"grad gives a slope of {slopes[0] / along:.6g} where the value's is {rise / along:.6g}"
                yield Finding("gradient", detail, (x, y))
                return

    def nonsmooth(self, x: Floats, scale: float) -> Iterator[Finding]:
        prox, step = _finite(self.piece.prox, "prox"), scale * 10 ** self.rng.uniform(-2, 1)
        yield from self.expansion(lambda point: prox(point, step), "prox", x, scale)
        answer, others = prox(x, step), [prox(self.center + self.random(scale), step) for _ in range(4)]
        yield from self.concavity(answer, others[0])
        # Rounding may leave a projection just outside its set, so points a hair further in are tried as well.
        inward = (self.piece(answer + share * (other - answer)) for share in (0.0, 1e-9) for other in others)
        at_answer = next(filter(math.isfinite, inward), None)
        if at_answer is None:
            yield Finding("prox", f"the value is not finite at prox(x, {step:.3g})", (x, answer))
            return
        # The answer is the prox exactly if this is a subgradient there.
        slope = (x - answer) / step
        moves = [x - answer, answer - x, -answer, answer, self.random(scale), *(other - answer for other in others)]
        for rival in (answer + share * move for move in moves for share in (1.0, 0.1, 0.01)):
            at_rival, distance = self.piece(rival), norm(rival - answer)
            slack = self.rounding(at_answer, at_rival, float(norm(x) * distance / step))
            slack += norm(slope) * (self.tol * distance + _INDICATOR_SLACK * (1 + norm(answer)))
            if at_rival < at_answer + slope @ (rival - answer) - slack:
                detail = f"prox(x, {step:.3g}) disagrees with the value: it does not minimise step * value + distance"
                yield Finding("prox", f"{detail}^2 / 2", (x, answer, rival))
                return
