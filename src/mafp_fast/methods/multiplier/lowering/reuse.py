"""The terms of a `Solver`'s last model, for those of the next that have the same matrices."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ...base import Kept


def _is_same(old: Any, new: Any) -> bool:
    if old is new:
        return True
    if old.shape != new.shape or sp.issparse(old) != sp.issparse(new):
        return False
    if sp.issparse(old):
        return all(np.array_equal(getattr(old, name), getattr(new, name)) for name in ("data", "indices", "indptr"))
    return np.array_equal(old, new)


class EarlierTerms:
    def __init__(self, kept: Kept | None) -> None:
        self._old: dict[str, tuple[list[Any], Any]] = {}
        self._new: dict[str, tuple[list[Any], Any]] | None = None
        if kept is not None:
            self._old, self._new = kept.items.get("terms", {}), {}
            kept.items["terms"] = self._new

    def find(self, name: str, matrices: list[Any]) -> Any:
        """The term of this name, if it was made of equal matrices."""
        old, term = self._old.get(name, ([], None))
        if term is None or len(old) != len(matrices) or not all(map(_is_same, old, matrices)):
            return None
        term.rows.passes = 0
        return term

    def keep(self, term: Any, matrices: list[Any]) -> None:
        if self._new is not None and term.rows.has_entries:
            self._new[term.name] = matrices, term
