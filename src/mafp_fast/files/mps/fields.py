"""The fields of one line of MPS data."""

import math
import re
from itertools import pairwise

from ...checks import BadValue

INFINITY = 1e20
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
# The fixed layout alternates gaps and fields. These are the positions at which each begins.
_EDGES = (0, 1, 3, 4, 12, 14, 22, 24, 36, 39, 47, 49, 61, None)
_SPANS = [slice(*span) for span in pairwise(_EDGES)]


def fixed_fields(line: str) -> list[str]:
    """The fields by position, where names may hold spaces."""
    line = line.expandtabs()
    if any(line[gap].strip() for gap in _SPANS[::2]):
        raise BadValue("the line does not keep to the fixed columns that the lines before it need")
    return [field for span in _SPANS[1::2] if (field := line[span].strip())]


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field) is not None


def limit(field: str) -> float:
    """A bound, right-hand side or range, which may be infinite."""
    if not _NUMBER.fullmatch(field):
        raise BadValue(f"{field!r:.40} is not a number" + "; write a decimal point, and no commas" * ("," in field))
    try:
        value = float(field)
    except ValueError:  # Fortran's 1.5D+2
        value = float(field.lower().replace("d", "e"))
    return value if abs(value) < INFINITY else math.copysign(math.inf, value)


def coefficient(field: str) -> float:
    value = limit(field)
    if math.isinf(value):
        raise BadValue(f"the coefficient {field!r:.40} is infinite, as is any from {INFINITY:g}")
    return value


def plain(value: float) -> str:
    """The exact value with no decimal point, which C would misread in a locale that has a decimal comma."""
    digits, _, exponent = repr(value).partition("e")
    whole, point, fraction = digits.partition(".")
    return f"{whole}{fraction}e{int(exponent or 0) - len(fraction)}" if point else repr(value)
