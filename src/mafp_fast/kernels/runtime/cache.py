"""The disk cache: one file for each kernel, whose name holds a digest of all that the machine code depends on.

With no index to fall out of step, a failed write cannot leave old code under a current name. Unlike numba's cache,
this one is also read from a folder that the process may not write, as in a container image.
"""

import contextlib
import hashlib
import os
import sys
import tempfile
import zlib
from pathlib import Path

import numba

_HERE = Path(__file__).parent
_CHECKSUM_BYTES = 4


def short_digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def folders() -> list[Path]:
    """In order of preference. A folder that installs share has a subfolder for each."""
    subfolder = f"mafp_fast_{short_digest(str(_HERE))}"
    chosen = [Path(numba.config.CACHE_DIR, subfolder)] if numba.config.CACHE_DIR else []
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    default = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    home = Path(os.environ.get(variable) or os.path.expanduser(default), "numba", subfolder)
    return [*chosen, _HERE / "__pycache__", *([home] if home.is_absolute() else [])]


def writable_folder() -> Path:
    for folder in folders():
        if _is_writable(folder):
            return folder
    tried = ", ".join(map(str, folders()))
    raise OSError(f"no cache folder is writable (tried {tried}); set NUMBA_CACHE_DIR to one that is")


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)


def read(name: str, version: str) -> bytes | None:
    """Look as far as the folder that `write` would use. A damaged file counts as missing."""
    for folder in folders():
        with contextlib.suppress(OSError):
            stored = (folder / f"{name}-{version}.kernel").read_bytes()
            content = stored[_CHECKSUM_BYTES:]
            if stored[:_CHECKSUM_BYTES] == _checksum(content):
                return content
        if _is_writable(folder):
            break
    return None


def write(name: str, version: str, content: bytes) -> None:
    """Store a file whole or not at all, and remove its other versions."""
    folder = writable_folder()
    path, partial = folder / f"{name}-{version}.kernel", folder / f"{os.urandom(8).hex()}.partial"
    try:
        partial.write_bytes(_checksum(content) + content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    for other in folder.glob(f"{name}-*.kernel"):
        if other != path:
            with contextlib.suppress(OSError):
                other.unlink()
