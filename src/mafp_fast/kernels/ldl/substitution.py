"""The two halves of a solve with a bordered factor, between which the caller solves for the border."""

from ..runtime.compiler import entry
from .records import factor_at
from .triangular import backward, forward


@entry("void(i8, b1)")
def substitute(factor: int, is_forward: bool) -> None:
    """In place on the factor's `vector`, which is in the order of elimination."""
    if is_forward:
        forward(factor_at(factor))
    else:
        backward(factor_at(factor))
