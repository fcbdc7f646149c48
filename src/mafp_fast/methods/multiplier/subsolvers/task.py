"""What a subsolver is given: a model with its scaling and tolerance, and a start."""

import dataclasses
from typing import Any, NamedTuple

from ....checks import Floats
from ....linalg.arguments import Argument, MatrixArgument
from ....linalg.sparse_ldl import Poll
from ..model.model import Model
from ..model.scaling import Scaling
from ..terms.cones import ConeTerm
from ..terms.semidefinite import SemidefiniteTerm
from .costs import pass_seconds

_CONES = ConeTerm, SemidefiniteTerm
# A model is tiny with fewer variables than this, and at most this many rows in cones. Newton rounds then take a few
# milliseconds, find x to more digits than the interior point, and compile in a third of its time.
_TINY_DIM, _TINY_CONE_ENTRIES = 20, 24


# The obstacle of a subsolver in which every rank holds all the variables.
SPREAD = 'it would send agents\' own variables between ranks; use "newton", or one process'


class Start(NamedTuple):
    """A point, with a warm start's or checkpoint's arrays, or with the multipliers that another subsolver left."""

    x: Floats
    snapshot: dict[str, Any] | None = None
    multipliers: dict[str, Floats] | None = None


class Size(NamedTuple):
    """Over all ranks."""

    entries: float  # of the terms' matrices
    rows: float  # of all terms
    cone_entries: float  # those rows that lie in balls, norms and cones
    pass_seconds: float  # modelled, of one product with every matrix and its transpose


@dataclasses.dataclass(frozen=True)
class Task:
    """All ranks make it, and ask it, together."""

    model: Model
    scaling: Scaling
    tol: float
    poll: Poll
    # What an estimate has worked out and the rounds need too, such as the analysis of a factorisation.
    found: dict[Any, Any] = dataclasses.field(default_factory=dict)

    def polled_by(self, poll: Poll) -> "Task":
        return Task(self.model, self.scaling, self.tol, poll, self.found)

    @property
    def size(self) -> Size:
        if Size not in self.found:
            arguments = [argument_of(term) for term in self.model.terms]
            entries = sum(own.rows.entries if isinstance(own, MatrixArgument) else own.size for own in arguments)
            rows = sum(own.size for own in arguments)
            cones = sum(term.argument.size for term in self.model.terms if isinstance(term, _CONES))
            self.found[Size] = Size(*self.model.comm.total(entries, rows, cones, pass_seconds(entries, self.model.dim)))
        return self.found[Size]

    @property
    def is_tiny(self) -> bool:
        space = self.model.space
        is_narrow = space.total_dim < _TINY_DIM and not space.is_spread
        return is_narrow and self.size.cone_entries <= _TINY_CONE_ENTRIES


def argument_of(term: Any) -> Argument:
    """The map from x to what the term reads."""
    return term.argument if term.rows is None else MatrixArgument(term.rows)


def has_stored(task: Task, start: Start, key: str) -> bool:
    """Whether every rank's snapshot has this array."""
    return not task.model.comm.largest(start.snapshot is None or key not in start.snapshot)[0]
