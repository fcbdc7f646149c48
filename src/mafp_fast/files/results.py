"""A result as a header and named arrays."""

from typing import Any

import numpy as np

from ..checks import BadValue
from ..result import HISTORY_COLUMNS, Duals, OwnVariables, Result, Status
from .archives import OWN_VARIABLES_VERSION
from .values import decode_count, decode_number, encode_number

_NUMBERS = ("objective", "violation", "optimality", "time")
_DUALS_PARTS = ("flat", "starts", "is_number", "first_constraints")


def encode(result: Result) -> tuple[dict[str, Any], dict[str, Any]]:
    arrays: dict[str, Any] = {"x": result.x}
    for name, value in (("duals", result.duals), ("certificate", result.certificate)):
        if isinstance(value, Duals):
            parts = value.flat, value._starts, value._is_number, value._first_constraints
            arrays |= {f"{name}.{part}": array for part, array in zip(_DUALS_PARTS, parts, strict=True)}
        elif value is not None:
            arrays[name] = value
    arrays |= {f"history.{name}": column for name, column in result.history.items()}
    arrays |= {f"warm.{name}": hint for name, hint in result._warm.items()}
    own = {"private.flat": result.private.flat, "private.starts": result.private._starts}
    arrays |= {} if result.private._starts is None else own
    arrays |= {"prices": result.prices} if np.any(result.prices) else {}
    header = {
        **({"version": OWN_VARIABLES_VERSION} if arrays.keys() & {"private.flat", "prices"} else {}),
        "agents": len(result.private),
        "status": str(result.status),
        "method": result.method,
        "message": result.message,
        "subsolver": result.subsolver,
        "iterations": int(result.iterations),
        **{name: encode_number(getattr(result, name)) for name in _NUMBERS},
        "arrays": list(arrays),
    }
    return header, arrays


def decode(header: dict[str, Any], arrays: dict[str, Any]) -> Result:
    # Most arrays are optional, so only the header's list shows that one was lost.
    arrays = {name: arrays[name] for name in header["arrays"]}
    history = _family(arrays, "history")
    if len({len(_vector(arrays, f"history.{name}")) for name in (*HISTORY_COLUMNS, *history)}) != 1:
        raise BadValue("the history's columns differ in length")
    if not isinstance(header["method"], str):
        raise BadValue("method must be a name")
    texts = {name: header.get(name, "") for name in ("message", "subsolver")}  # earlier releases wrote none
    for name, text in texts.items():
        if not isinstance(text, str):
            raise BadValue(f"{name} must be text")
    objective, violation, optimality, time = (decode_number(header[name]) for name in _NUMBERS)
    return Result(
        x=_vector(arrays, "x"),
        status=Status(header["status"]),
        objective=objective,
        violation=violation,
        optimality=optimality,
        iterations=decode_count(header["iterations"]),
        time=time,
        duals=_duals(arrays, "duals"),
        history=history,
        certificate=_vector(arrays, "certificate") if "certificate" in arrays else _duals(arrays, "certificate"),
        method=header["method"],
        _warm=_family(arrays, "warm"),
        private=_own_variables(header, arrays),
        prices=_prices(arrays),
        **texts,
    )


def _own_variables(header: dict[str, Any], arrays: dict[str, Any]) -> Any:
    if not _family(arrays, "private"):
        return OwnVariables(decode_count(header["agents"])) if "agents" in header else None
    flat, starts = _vector(arrays, "private.flat"), _vector(arrays, "private.starts")
    if not _divides(starts, len(flat)):
        raise BadValue("the offsets of private do not fit its variables")
    return OwnVariables(len(starts) - 1, flat, starts)


def _prices(arrays: dict[str, Any]) -> Any:
    if "prices" in arrays and _vector(arrays, "prices").shape != arrays["x"].shape:
        raise BadValue("prices and x differ in length")
    return arrays.get("prices")


def _family(arrays: dict[str, Any], family: str) -> dict[str, Any]:
    return {name.partition(".")[2]: array for name, array in arrays.items() if name.startswith(f"{family}.")}


def _vector(arrays: dict[str, Any], name: str) -> Any:
    if arrays[name].ndim != 1:
        raise BadValue(f"{name} must be a vector, but has shape {arrays[name].shape}")
    return arrays[name]


def _duals(arrays: dict[str, Any], name: str) -> Duals | None:
    if not _family(arrays, name):
        return None
    flat, starts, is_number, first_constraints = (_vector(arrays, f"{name}.{part}") for part in _DUALS_PARTS)
    if not (
        _divides(starts, len(flat))
        and _divides(first_constraints, len(is_number))
        and len(starts) == len(is_number) + 1
        and (np.diff(starts)[is_number != 0] == 1).all()
    ):
        raise BadValue(f"the offsets of {name} do not fit its multipliers")
    return Duals(flat, starts, is_number, first_constraints)


def _divides(offsets: Any, total: int) -> bool:
    """Whether the offsets cut `total` entries into consecutive runs."""
    if offsets.dtype.kind != "i" or not len(offsets):
        return False
    return bool(offsets[0] == 0 and offsets[-1] == total and (np.diff(offsets) >= 0).all())
