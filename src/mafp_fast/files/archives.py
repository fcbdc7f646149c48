"""Versioned .npz files without pickle, written whole or not at all."""

import contextlib
import json
import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..checks import BadValue
from .destinations import atomic_file

FORMAT = "mafp_fast"
# A file has the lowest version that holds it, so that earlier releases read what they can and refuse the rest.
VERSION, OWN_VARIABLES_VERSION = _READ_VERSIONS = 1, 2
MAX_BYTES = 64 * 2**30
_HEADER = "header"
_MAX_HEADER_BYTES = 2**30


def write(path: Path, kind: str, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    text = json.dumps({"format": FORMAT, "version": VERSION, "kind": kind, **header})
    if len(text) >= _MAX_HEADER_BYTES - 1024:
        raise BadValue(f"{path}: the header would pass the limit of 1 GiB; give many like agents as one Agents")
    members = {_HEADER: np.frombuffer(text.encode(), dtype=np.uint8), **arrays}
    if sum(np.asarray(array).nbytes + 1024 for array in members.values()) > MAX_BYTES:
        raise BadValue(f"{path}: the file would pass the limit of {MAX_BYTES / 2**30:g} GiB")
    with atomic_file(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, array in members.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def read(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays. Sizes are checked before anything is allocated, and checksums as it is read."""
    with _opened(path) as archive:
        header = _read_header(archive)
        declared = sum(member.file_size for member in archive.infolist())
        if declared > MAX_BYTES:
            raise BadValue(f"it declares {declared / 2**30:,.0f} GiB; the limit is {MAX_BYTES / 2**30:g} GiB")
        checks.require_memory(declared / 8, "reading it", "Use a larger machine.")
        names = (name.removesuffix(".npy") for name in archive.namelist())
        return header, {name: _read_array(archive, name) for name in names if name != _HEADER}


def kind_of(path: Path) -> str | None:
    """What a file holds, or None if this release cannot tell."""
    try:
        with _opened(path) as archive:
            return _read_header(archive).get("kind")
    except BadValue:
        return None


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    with path.open("rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                yield archive
        except checks.InputError as error:
            raise error.within(str(path)) from None
        except MemoryError:
            raise
        except Exception as error:  # zipfile, its decompressors and numpy's header parser raise a dozen types
            raise BadValue(f"{path}: the file is damaged, cut short, or not an .npz archive ({error})") from None


def _read_header(archive: zipfile.ZipFile) -> dict[str, Any]:
    header = None
    if f"{_HEADER}.npy" in archive.namelist():
        if archive.getinfo(f"{_HEADER}.npy").file_size > _MAX_HEADER_BYTES:
            raise BadValue("its header is past the limit of 1 GiB")
        header = json.loads(_read_array(archive, _HEADER).tobytes())
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise BadValue("it was not written by mafp_fast: it has no header")
    if header.get("version") not in _READ_VERSIONS:
        raise BadValue(f"it has format version {header.get('version')}, and this release reads 1 and 2; upgrade")
    return header


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    info = archive.getinfo(f"{name}.npy")
    with archive.open(info) as member:
        major, _ = np.lib.format.read_magic(member)
        read_layout = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_layout(member)
        if dtype.kind not in "biuf":
            raise BadValue(f"the array {name} has type {dtype}; only numbers are read, never pickled objects")
        if member.tell() + math.prod(shape) * dtype.itemsize != info.file_size:
            raise BadValue(f"the array {name} declares shape {shape}, which its {info.file_size:,} bytes do not hold")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)
