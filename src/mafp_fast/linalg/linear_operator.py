"""A matrix that is known by its products alone: scipy's `LinearOperator`, or any object with its methods."""

from typing import Any

import numpy as np

from .. import checks
from ..checks import BadType, BadValue, Floats

# How far y.(Ax) and x.(A'y) may differ, beside the products' lengths. Both are far above rounding, and a single
# wrong entry among a million of like size still shows.
_DOUBLE_TOLERANCE = 1e-8
_SINGLE_TOLERANCE = 5e-5
# One pair of vectors can miss a fault by chance.
_DOT_TESTS = 2
_NO_ADJOINT = "A has no adjoint; give the operator an rmatvec, which returns A'y"


class LinearMap:
    """Products with a user's operator. It gets a copy of each vector, and its result is copied."""

    def __init__(self, operator: Any) -> None:
        shape = getattr(operator, "shape", None)
        if not isinstance(shape, tuple | list) or len(shape) != 2:
            raise BadType(f"A must have a shape of two numbers; got {shape!r}")
        if not callable(getattr(operator, "rmatvec", None)):
            raise BadType(_NO_ADJOINT)
        self._operator = operator
        self.shape = checks.count(shape[0], "A's rows", 0), checks.count(shape[1], "A's columns", 0)
        if self._stated_type().kind == "c":
            raise BadType("A must be real, but is complex; stack its real and imaginary parts")

    def matvec(self, x: Floats) -> Floats:
        """Ax."""
        return _checked(self._operator.matvec(np.array(x, dtype=np.float64)), "A.matvec", self.shape[0])

    def rmatvec(self, y: Floats) -> Floats:
        """A'y."""
        return _checked(self._operator.rmatvec(np.array(y, dtype=np.float64)), "A.rmatvec", self.shape[1])

    def require_adjoint(self) -> None:
        """The dot test. With a wrong adjoint, the optimality conditions would hold at a wrong point."""
        rng = np.random.default_rng(0)
        for _ in range(_DOT_TESTS):
            y, x = map(rng.standard_normal, self.shape)
            forward = self._operator.matvec(x.copy())
            Ax = _checked(forward, "A.matvec", len(y))
            try:
                backward = self._operator.rmatvec(y.copy())
            except NotImplementedError:
                raise BadType(_NO_ADJOINT) from None
            Aty = _checked(backward, "A.rmatvec", len(x))
            checks.FINITE.enforce(Ax, "the result of A.matvec")
            checks.FINITE.enforce(Aty, "the result of A.rmatvec")
            types = self._stated_type(), np.asarray(forward).dtype, np.asarray(backward).dtype
            tolerance = _SINGLE_TOLERANCE if np.dtype(np.float32) in types else _DOUBLE_TOLERANCE
            if abs(y @ Ax - x @ Aty) > tolerance * (np.linalg.norm(Ax) + np.linalg.norm(Aty)):
                raise BadValue(
                    f"A.rmatvec is not the adjoint of A.matvec: for random x and y, y.(Ax) is {y @ Ax:.10g} and "
                    f"x.(A'y) is {x @ Aty:.10g}. Correct it, or set A's dtype to float32 if that is its precision"
                )

    def sample(self) -> str:
        """y.(Ax) for seeded vectors, which tells operators apart. It has few digits, so that rounding cannot show."""
        y, x = map(np.random.default_rng(0).standard_normal, self.shape)
        return f"{y @ self.matvec(x):.3e}"

    def _stated_type(self) -> np.dtype:
        return np.dtype(getattr(self._operator, "dtype", None))


def _checked(product: Any, name: str, size: int) -> Floats:
    result = checks.real_array(product, f"the result of {name}")
    if result.shape not in ((size,), (size, 1)):
        raise BadValue(f"the result of {name} has shape {result.shape}, but A's shape calls for {size} entries")
    return result.reshape(size)
