"""The lines of an MPS file, whatever its compression, encoding and line ends."""

import codecs
import contextlib
import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ...checks import BadValue

MAX_BYTES = 2**30
# Real models shrink 5 to 40 times.
MAX_EXPANSION = 200
MAX_LINE = 2**16
_CHUNK = 2**22


def require_whole(path: Path) -> None:
    """A fast first pass, so that a file that is too large or cut short is refused without being parsed."""
    stored, size, tail, has_end = path.stat().st_size, 0, "", False
    too_large = f"it holds more than the limit of {MAX_BYTES / 2**30:g} GiB of text"
    if stored > MAX_BYTES:
        raise BadValue(too_large)
    try:
        with _opened(path) as text:
            while chunk := text.read(_CHUNK):
                size += len(chunk)
                if size > MAX_BYTES:
                    raise BadValue(too_large)
                if size > max(_CHUNK, MAX_EXPANSION * stored):
                    raise BadValue(f"it unpacks to more than the limit of {MAX_EXPANSION} times its size")
                if "\0" in chunk:
                    raise BadValue("it has zero bytes: it is damaged, not text, or UTF-16 with no byte-order mark")
                has_end = has_end or "ENDATA" in (tail + chunk).upper()
                tail = chunk[-5:]
    except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError) as error:
        raise BadValue(f"the file is damaged or cut short ({error})") from None
    if not has_end:
        raise BadValue("it has no ENDATA line, so it is cut short, or is not an MPS file")


def lines(path: Path) -> Iterator[str]:
    with _opened(path) as text:
        while line := text.readline(MAX_LINE + 1):
            if len(line) > MAX_LINE:
                raise BadValue(f"the next line is longer than the limit of {MAX_LINE:,} characters")
            yield line


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[IO[str]]:
    with path.open("rb") as stored:
        data: Any = gzip.GzipFile(fileobj=stored) if stored.peek(2).startswith(b"\x1f\x8b") else stored
        wide = data.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        # Names are only compared with each other, so bytes that are not UTF-8 are kept undecoded.
        encoding, errors = ("utf-16", "strict") if wide else ("utf-8-sig", "surrogateescape")
        with io.TextIOWrapper(data, encoding=encoding, errors=errors) as text:
            yield text
