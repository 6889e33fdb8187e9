"""Turning bytes into numbered lines of text."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO

from mwsdsp.errors import InputError
from mwsdsp.reading.options import READER_VERSION, ReadOptions
from mwsdsp.reading.streams import peek

#: The characters of one line, by the version of the reader, and its cells.
LONGEST_LINE, MOST_CELLS = (
    {1: 100_000_000} | dict.fromkeys(range(2, READER_VERSION + 1), 30_000_000),
    2_000_000,
)

#: A file may have this many blank lines and comments, and two for each other line. A long one counts as many.
MOST_IDLE_LINES, IDLE_CHARACTERS = 1_100_000, 100
IDLE = re.compile(r'[\s,;|"]*+([#%!^`]|\Z)')

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
UNDECODED = re.compile("[\udc80-\udcff]")
# Western words have an accent here and there; other scripts give runs of high bytes.
NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}")
CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x19]")

NAMING = "name its encoding, as in --encoding gbk, shift_jis or cp1251"

Line = tuple[int, str]


def decoded_lines(
    stream: IO[bytes], options: ReadOptions, notes: list[str], advice: str = NAMING
) -> Iterator[Line]:
    """Yield each line with its number from 1. A guess at a code page goes to ``notes``, with ``advice``."""
    named = options.encoding or _unicode_encoding(peek(stream))
    text = io.TextIOWrapper(stream, named or "utf-8", "strict" if named else "surrogateescape")
    guessed, longest, idle = False, LONGEST_LINE[options.reader_version], 0
    try:
        for number, line in enumerate(iter(lambda: text.readline(longest), ""), start=1):
            if len(line) == longest:
                raise InputError(f"line {number} is over the limit of {longest:,} characters")
            if options.since(2):
                idle += 1 + len(line) // IDLE_CHARACTERS if IDLE.match(line) else -2
                if idle > MOST_IDLE_LINES:
                    limit = f"{MOST_IDLE_LINES:,} blank lines and comments"
                    raise InputError(f"by line {number:,} it is over the limit of {limit}")
                if has_too_many_cells(line):
                    raise InputError(f"line {number} is over the limit of {MOST_CELLS:,} cells")
            if not line.isascii():
                if UNDECODED.search(line):
                    line = _as_western(number, line, advice)
                    if not guessed:
                        notes.append(
                            f"Line {number} is not UTF-8: read as cp1252; if that is wrong, {advice}."
                        )
                    guessed = True
                line = line.lstrip("\ufeff")
            yield number, line
    except UnicodeError as error:
        raise InputError(f"the text is not valid {named}; {advice}") from error
    finally:
        # The stream is the caller's to close.
        if not stream.closed:
            text.detach()


def has_too_many_cells(line: str) -> bool:
    """Whether any separator would cut this line into more cells than can be read."""
    return len(line) > MOST_CELLS and max(map(line.count, "\t;,| ")) >= MOST_CELLS


def _unicode_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, if the first bytes show it."""
    for encoding, marks in MARKS.items():
        if head.startswith(marks):
            return encoding
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return encoding
    if len(CONTROL_BYTES.findall(head)) > 2 + len(head) / 20:
        raise InputError("neither text nor a known format; export the matrix as CSV or TSV")
    return None


def _as_western(number: int, line: str, advice: str) -> str:
    if NOT_WESTERN.search(line.encode("utf-8", "surrogateescape")):
        raise InputError(f"line {number} is not UTF-8; {advice}")
    return UNDECODED.sub(
        lambda byte: byte[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), line
    )
