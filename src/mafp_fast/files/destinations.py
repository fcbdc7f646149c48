"""Where files are written: checked before the work, and replaced whole or not at all."""

import contextlib
import errno
import os
import secrets
import stat
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from ..checks import BadType, BadValue


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise BadType(f"path must be a string or a Path; got {type(path).__name__}")
    return Path(path)


def require_writable(path: Path, kind: str, is_own: Callable[[Path], bool], overwrite: bool) -> None:
    """Refuse a path that cannot be written, or that holds anything but an earlier file of this kind."""
    target = _target(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "its folder does not exist", str(path))
    if not os.access(target.parent, os.W_OK | os.X_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise PermissionError(errno.EACCES, "it or its folder is read-only", str(path))
    if not overwrite and target.exists() and target.stat().st_size and not is_own(target):
        raise FileExistsError(
            f"{path} exists, and is not a {kind} that mafp_fast wrote; "
            "choose another name, or pass overwrite=True (on the command line, --overwrite)"
        )


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """A file that replaces `path` once it is complete and on disk. After a failure, `path` is as it was."""
    target = _target(path)
    partial = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.partial")
    try:
        with partial.open("xb") as stream:
            with contextlib.suppress(OSError):  # a private file stays private
                partial.chmod(stat.S_IMODE(target.stat().st_mode))
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _target(path: Path) -> Path:
    """The file behind any links, so that a link stays a link."""
    if path.exists() and not path.is_file():
        raise BadValue(f"{path} is not a regular file")
    return Path(os.path.realpath(path))
