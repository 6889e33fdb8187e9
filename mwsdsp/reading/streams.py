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

#: The function that opens each kind of compressed stream, by the bytes with which that starts.
DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}


#: The bytes with which a zip archive starts, and so an xlsx workbook too.
ZIP_SIGNATURE = b"PK\x03\x04"

#: The number of bytes that `peek` returns by default.
PEEK_BYTES = 4096


def peek(stream: IO[bytes], size: int = PEEK_BYTES) -> bytes:
    """Return the first bytes of a stream, and rewind it."""
    head = stream.read(size)
    stream.seek(0)
    return head


@contextmanager
def open_bytes(path: Path | None) -> Iterator[IO[bytes]]:
    """Yield the content of ``path``, or of standard input for None, as a stream that can be rewound."""
    with ExitStack() as stack:
        stream: IO[bytes]
        if path is not None:
            stream = stack.enter_context(path.open("rb"))
        elif sys.stdin is None:
            raise InputError("it is closed")
        else:
            stream = sys.stdin.buffer
        if path is None or not stream.seekable():
            copy = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(stream, copy)
            copy.seek(0)
            stream = copy
        yield stack.enter_context(decompress(stream))


@contextmanager
def decompress(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    """Yield the content of a stream that may be compressed."""
    with ExitStack() as stack:
        for signature, open_compressed in DECOMPRESSORS.items():
            if peek(stream).startswith(signature):
                stream = stack.enter_context(open_compressed(stream))
        yield stream


def read_at_most(stream: IO[bytes], size: int, advice: str) -> bytes:
    """Return all the content, or raise `InputError` with the ``advice`` if it is over ``size`` bytes."""
    content = stream.read(size + 1)
    if len(content) > size:
        raise InputError(f"it is over the limit of {size:,} bytes; {advice}")
    return content


@contextmanager
def translate_errors(kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file of this ``kind`` into an `InputError`."""
    try:
        yield
    except (MwsdspError, MemoryError):
        raise
    except Exception as error:
        reason = " ".join(str(error).split())
        raise InputError(f"not a readable {kind}: {reason}") from error


@contextmanager
def translate_file_errors(source: object, kind: str) -> Iterator[None]:
    """Act as `translate_errors` does, and put the file's name before each message.

    If the operating system failed, the message is in its words.
    """
    try:
        with translate_errors(kind):
            yield
    except InputError as error:
        system_message = getattr(error.__cause__, "strerror", None)
        raise type(error)(f"{source}: {system_message or error}") from error
