"""Opening a file, a pipe or standard input as uncompressed bytes."""

import bz2
import gzip
import lzma
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from mwsdsp.errors import InputError, MwsdspError

DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}


def peek(stream: IO[bytes], size: int = 4096) -> bytes:
    """The first bytes of a stream, which is left at its start."""
    head = stream.read(size)
    stream.seek(0)
    return head


@contextmanager
def open_bytes(path: Path | None) -> Iterator[IO[bytes]]:
    """Yield the content of ``path``, or of standard input for None, as a stream that can be rewound."""
    with ExitStack() as stack:
        if path is None and sys.stdin is None:
            raise InputError("it is closed")
        stream: IO[bytes] = stack.enter_context(path.open("rb")) if path else sys.stdin.buffer
        if path is None or not stream.seekable():
            spool = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(stream, spool)
            spool.seek(0)
            stream = spool
        yield stack.enter_context(decompressed(stream))


@contextmanager
def decompressed(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    """Yield the content of a stream that may be compressed."""
    with ExitStack() as stack:
        for magic, decompress in DECOMPRESSORS.items():
            if peek(stream).startswith(magic):
                stream = stack.enter_context(decompress(stream))
        yield stream


def read_at_most(stream: IO[bytes], size: int, advice: str) -> bytes:
    """All the content, unless it has more than ``size`` bytes."""
    if len(content := stream.read(size + 1)) > size:
        raise InputError(f"it is over the limit of {size:,} bytes; {advice}")
    return content


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into an `InputError`."""
    try:
        yield
    except (MwsdspError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"not a readable {kind}: {' '.join(str(error).split())}") from error


@contextmanager
def parsing_file(source: object, kind: str) -> Iterator[None]:
    """Like `parsing`, with the file's name before each message, and the system's own words if it failed."""
    try:
        with parsing(kind):
            yield
    except InputError as error:
        raise type(error)(f"{source}: {getattr(error.__cause__, 'strerror', None) or error}") from error
