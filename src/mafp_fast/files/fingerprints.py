"""Digests that tell whether two solves have the same data."""

import dataclasses
import hashlib
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..agents import Agent, Agents
from ..contributions import Contribution
from ..pieces.base import Piece, stored_arguments
from ..pieces.scipy_constraints import from_scipy
from ..pieces.user import UserPiece
from ..stacks import Stack


def fingerprint(*values: Any) -> str:
    digest = hashlib.sha256()
    _feed(digest, values)
    return digest.hexdigest()


def _feed(digest: Any, value: Any) -> None:
    value = from_scipy(value)
    if isinstance(value, list | tuple):
        digest.update(f"[{len(value)}".encode())
        for part in value:
            _feed(digest, part)
    elif value is None or isinstance(value, str):
        digest.update(repr(value).encode())
    elif sp.issparse(value):  # a read-only CSR array goes by the name of a plain one
        _feed(digest, ["csr_array", value.shape, value.indptr, value.indices, value.data])
    elif (parts := _parts(value)) is not None:
        _feed(digest, [type(value).__name__, *parts])
    else:
        array = np.ascontiguousarray(value, dtype=np.float64)
        digest.update(str(array.shape).encode())
        digest.update(array)


def _parts(value: Any) -> list[Any] | None:
    if isinstance(value, Agent | Agents):
        support = value.support if value.support is None or sp.issparse(value.support) else np.ravel(value.support)
        own = [value.private, value.contribution] if value.private else []  # earlier checkpoints have none
        return [value.smooth, value.nonsmooth, value.constraint, getattr(value, "_stated_support", support), *own]
    if isinstance(value, Contribution):
        return [value.A, value.to]
    if isinstance(value, Stack):
        return [value.piece_type.__name__, *stored_arguments(value).values()]
    if isinstance(value, UserPiece):  # a function is known by its name alone
        return [getattr(value._function, "__qualname__", ""), value.data]
    if isinstance(value, Piece):
        arguments = stored_arguments(value)
        if value._map is not None:
            arguments["A"] = ["operator", value._map.shape, value._map.sample()]
        return list(arguments.values())
    if dataclasses.is_dataclass(value):
        fields = [field for field in dataclasses.fields(value) if field.metadata.get("in_fingerprint", True)]
        return [getattr(value, field.name) for field in fields]
    return None
