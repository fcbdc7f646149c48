"""The built-in pieces, found from their classes so that no list of them is kept by hand."""

import functools
import importlib
import os
import pkgutil

from .base import PUBLIC_PIECES, Piece


@functools.cache
def built_in_pieces() -> dict[str, type[Piece]]:
    """The public classes of this folder, by name."""
    for module in pkgutil.iter_modules([os.path.dirname(__file__)]):
        importlib.import_module(f".{module.name}", __package__)
    return dict(PUBLIC_PIECES)
