"""A problem as the constructor calls that build it again, so that a file passes the checks that any input does."""

import functools
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import checks
from ..agents import Agent, Agents
from ..checks import BadType, BadValue, InputError
from ..contributions import Contribution
from ..packing.batches import ROLES
from ..pieces.base import parameter_names, stored_arguments
from ..pieces.catalogue import built_in_pieces
from ..pieces.scipy_constraints import from_scipy
from ..pieces.user import UserPiece
from ..problem import Problem
from ..stacks import Stack
from .archives import OWN_VARIABLES_VERSION
from .values import Pools, decode_array, decode_count, decode_number, encode_number

_GROUPS = {"Agent": Agent, "Agents": Agents}


@functools.cache
def savable_pieces() -> dict[str, Any]:
    """All that a file can build. The names of these types and of their arguments are part of the format."""
    return {name: kind for name, kind in built_in_pieces().items() if not issubclass(kind, UserPiece)}


def encode(problem: Problem) -> tuple[dict[str, Any], dict[str, Any]]:
    encoder, groups, first = _Encoder(), [], 0
    for group in problem.agents:
        try:
            groups.append(encoder.group(group))
        except InputError as error:
            raise error.within(f"agent {first}") from None
        first += len(group) if isinstance(group, Agents) else 1
    header: dict[str, Any] = {"dim": problem.dim, "constant": problem.constant, "maximize": problem.maximize}
    if problem._assembly.private is not None:
        header |= {"version": OWN_VARIABLES_VERSION, "contributions": encoder.contributions}
    return header | {"pieces": encoder.pieces, "agents": groups}, encoder.pools.arrays()


class _Encoder:
    def __init__(self) -> None:
        self.pools = Pools()
        self.pieces: list[dict[str, Any]] = []
        self.contributions: list[dict[str, Any]] = []
        self._places: dict[int, int] = {}  # by identity: a piece or contribution that agents share is stored once

    def group(self, group: Agent | Agents) -> dict[str, Any]:
        support = group.support
        if isinstance(group, Agents) and sp.issparse(support):
            support = checks.sparse_rows(support, "support")
        elif support is not None:
            support = checks.index_array(support, "support")
        parts = {role: self._value(getattr(group, role)) for role in ROLES}
        if group.private:
            parts |= {"private": int(group.private), "contribution": self._contribution(group.contribution)}
        return {"type": "Agents" if isinstance(group, Agents) else "Agent", **parts, "support": self._value(support)}

    def _contribution(self, contribution: Contribution | None) -> int | None:
        if contribution is None:
            return None
        if id(contribution) not in self._places:
            self._places[id(contribution)] = len(self.contributions)
            self.contributions.append({"A": self._value(contribution.A), "to": self._value(contribution.to)})
        return self._places[id(contribution)]

    def _value(self, value: Any) -> Any:
        if value is None:
            return None
        if isinstance(value, float | int):
            return encode_number(value)
        if isinstance(value, list | tuple):
            return [self._value(part) for part in value]
        if isinstance(value, np.ndarray) or sp.issparse(value):
            return self.pools.add(value)
        if id(value) not in self._places:
            self.pieces.append(self._piece(value))
            self._places[id(value)] = len(self.pieces) - 1
        return {"piece": self._places[id(value)]}

    def _piece(self, piece: Any) -> dict[str, Any]:
        piece = from_scipy(piece)
        stacked = isinstance(piece, Stack)
        piece_type = piece.piece_type if stacked else type(piece)
        name = piece_type.__name__
        if savable_pieces().get(name) is not piece_type:
            cause = "holds a function" if isinstance(piece, UserPiece) else "is not a built-in piece"
            raise BadType(f"{name} {cause}, so it cannot be saved: a file holds data, never code")
        if not stacked and piece._map is not None:
            raise BadType(
                f"{name} holds a linear operator, so it cannot be saved: a file holds data, never code. "
                "Give it the operator's matrix, dense or sparse"
            )
        arguments = stored_arguments(piece)
        return {"stack" if stacked else "type": name, "arguments": {k: self._value(v) for k, v in arguments.items()}}


def decode(header: dict[str, Any], arrays: dict[str, Any]) -> Problem:
    pieces: list[Any] = []

    def value(node: Any) -> Any:
        if isinstance(node, list):
            return [value(part) for part in node]
        if not isinstance(node, dict):
            return None if node is None else decode_number(node)
        if "piece" not in node:
            return decode_array(node, arrays)
        if decode_count(node["piece"]) >= len(pieces):
            raise BadValue(f"piece {node['piece']} is used before it is defined")
        return pieces[node["piece"]]

    for node in _list(header, "pieces"):
        piece_type = _known(savable_pieces(), node["stack" if "stack" in node else "type"])
        # A lost argument must not fall back on its default.
        if {*node["arguments"], *piece_type._added_arguments} != set(names := parameter_names(piece_type)):
            raise BadValue(f"{piece_type.__name__} needs the arguments {list(names)}, not {list(node['arguments'])}")
        build = piece_type.stack if "stack" in node else piece_type
        pieces.append(build(**{name: value(stored) for name, stored in node["arguments"].items()}))

    stored = _list(header, "contributions") if "contributions" in header else []
    contributions = [Contribution(value(node["A"]), value(node["to"])) for node in stored]

    def own_variables(node: dict[str, Any]) -> dict[str, Any]:
        if "private" not in node and "contribution" not in node:
            return {}
        place = node["contribution"]
        if place is not None and decode_count(place) >= len(contributions):
            raise BadValue(f"there is no contribution {place}")
        contribution = None if place is None else contributions[place]
        return {"private": decode_count(node["private"]), "contribution": contribution}

    groups = [
        _known(_GROUPS, node["type"])(*(value(node[part]) for part in (*ROLES, "support")), **own_variables(node))
        for node in _list(header, "agents")
    ]
    if not isinstance(header["maximize"], bool):
        raise BadValue("maximize must be true or false")
    dim, constant = decode_count(header["dim"]), decode_number(header["constant"])
    return Problem(groups, dim, constant=constant, maximize=header["maximize"])


def _list(header: dict[str, Any], key: str) -> list[dict[str, Any]]:
    if not isinstance(header[key], list) or not all(isinstance(node, dict) for node in header[key]):
        raise BadValue(f"{key} must be a list of objects")
    return header[key]


def _known(types: dict[str, Any], name: Any) -> Any:
    if not isinstance(name, str) or name not in types:
        raise BadValue(f"it names the type {name!r:.40}, which this release does not read")
    return types[name]
