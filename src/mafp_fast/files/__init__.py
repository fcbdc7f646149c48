"""Problems and results on disk."""

import os
from pathlib import Path
from typing import Any

from ..checks import BadType, BadValue, InputError
from ..problem import Problem
from ..result import Result
from . import archives, destinations, problems, results

_MPS_ENDINGS = (".mps", ".qps", ".mps.gz", ".qps.gz")


def save(obj: Problem | Result, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a problem or a result to exactly this path, in the .npz format, whole or not at all.

    A problem replaces an earlier saved problem, and a result an earlier result. Any other file needs `overwrite`.
    """
    if not isinstance(obj, Problem | Result):
        raise BadType(f"save takes a Problem or a Result, and then the path; got {type(obj).__name__}")
    path = destinations.as_path(path)
    kind = "problem" if isinstance(obj, Problem) else "result"
    require_destination(path, kind, overwrite)
    archives.write(path, kind, *(problems.encode(obj) if isinstance(obj, Problem) else results.encode(obj)))


def load(path: str | os.PathLike[str]) -> Any:
    """The `Problem` or `Result` that `save` wrote, or the `Problem` in a .mps or .qps file, gzipped or not."""
    path = destinations.as_path(path)
    if path.exists() and not path.is_file():
        raise BadValue(f"{path} is not a regular file")
    with path.open("rb") as stream:
        start = stream.read(2)
    if not start:
        raise BadValue(f"{path}: the file is empty")
    if path.name.lower().endswith(_MPS_ENDINGS):
        from .mps import reader

        return reader.read(path)
    if start != b"PK" and path.suffix.lower() != ".npz":
        raise BadValue(
            f"{path}: it was not written by mafp_fast, and its name ends in none of {', '.join(_MPS_ENDINGS)}"
        )
    return _load_archive(path)


def require_destination(path: Path, kind: str, overwrite: bool) -> None:
    if path.name.lower().endswith(_MPS_ENDINGS):
        raise BadValue(f"{path}: MPS and QPS files are read, not written; use a name that ends in .npz")
    destinations.require_writable(path, kind, lambda existing: archives.kind_of(existing) == kind, overwrite)


def _load_archive(path: Path) -> Problem | Result:
    header, arrays = archives.read(path)
    kind = header.get("kind")
    if kind == "checkpoint":
        raise BadValue(f"{path} holds a checkpoint; resume from it by passing it to solve as checkpoint")
    if kind not in ("problem", "result"):
        raise BadValue(f"{path} holds neither a problem nor a result, but {kind!r}")
    try:
        return problems.decode(header, arrays) if kind == "problem" else results.decode(header, arrays)
    except MemoryError as error:
        raise BadValue(f"{path}: {error}") from None
    except KeyError as error:
        raise BadValue(f"{path}: the {kind} is damaged: it lacks {error}") from None
    except (InputError, ValueError, TypeError, IndexError, AttributeError, OverflowError, RecursionError) as error:
        raise BadValue(f"{path}: the {kind} is damaged: {error}") from None
