"""Versioned .npz files without pickle, written whole or not at all."""

import contextlib
import json
import math
import os
import secrets
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from . import checks
from .checks import BadValue

FORMAT = "mafp_fast"
VERSION = 1
MAX_BYTES = 64 * 2**30
_HEADER = "header"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, NotImplementedError, RuntimeError, OSError)


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """A file that replaces `path` once it is complete and on disk. After a failure, `path` is as it was."""
    path = Path(os.path.realpath(path))
    if path.exists() and not path.is_file():
        raise BadValue(f"{path} is not a regular file")
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        with partial.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, path)
    except OSError as error:
        raise type(error)(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write(path: Path, kind: str, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    text = json.dumps({"format": FORMAT, "version": VERSION, "kind": kind, **header})
    members = {_HEADER: np.frombuffer(text.encode(), dtype=np.uint8), **arrays}
    with atomic_file(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, array in members.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def read(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays. Sizes are checked before anything is allocated, and checksums as it is read."""
    with path.open("rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                header = _read_header(archive)
                declared = sum(member.file_size for member in archive.infolist())
                if declared > MAX_BYTES:
                    raise BadValue(f"it declares {declared / 2**30:,.0f} GiB; the limit is {MAX_BYTES // 2**30} GiB")
                checks.require_memory(declared / 8, "reading it", "Use a larger machine.")
                names = (name.removesuffix(".npy") for name in archive.namelist())
                return header, {name: _read_array(archive, name) for name in names if name != _HEADER}
        except checks.InputError as error:
            raise error.within(str(path)) from None
        except _DAMAGE as error:
            raise BadValue(f"{path}: the file is damaged, cut short, or not an .npz archive ({error})") from None


def _read_header(archive: zipfile.ZipFile) -> dict[str, Any]:
    header = None
    if f"{_HEADER}.npy" in archive.namelist() and archive.getinfo(f"{_HEADER}.npy").file_size < 2**30:
        header = json.loads(_read_array(archive, _HEADER).tobytes())
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise BadValue("it was not written by mafp_fast: it has no header")
    if header.get("version") != VERSION:
        raise BadValue(f"it has format version {header.get('version')}, and this release reads {VERSION}; upgrade")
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
