"""Turning bytes into numbered lines of text."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO

from mwsdsp.errors import InputError
from mwsdsp.reading.options import READER_VERSION, ReadOptions
from mwsdsp.reading.streams import peek

#: The limit on the characters of one line, by the version of the reader.
MAX_LINE_LENGTH = {1: 100_000_000} | dict.fromkeys(range(2, READER_VERSION + 1), 30_000_000)

#: The limit on the cells of one line.
MAX_LINE_CELLS = 2_000_000

#: A file may have this many blank lines and comments, and some more for each line of data. A long comment
#: counts once more for every so many characters.
MAX_EMPTY_LINES = 1_100_000
EMPTY_LINES_PER_DATA_LINE = 2
CHARACTERS_PER_EMPTY_LINE = 100
BLANK_OR_COMMENT = re.compile(r'[\s,;|"]*+([#%!^`]|\Z)')

#: UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}

#: Python's ``surrogateescape`` turns each byte that is not UTF-8 into such a character.
UNDECODED_BYTE = re.compile("[\udc80-\udcff]")

#: Western words have an accent here and there, whereas other scripts give runs of high bytes.
NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}")

#: A text may have this many control bytes, and one more in every so many bytes.
MAX_STRAY_CONTROL_BYTES = 2
BYTES_PER_CONTROL_BYTE = 20
CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19]")

ENCODING_ADVICE = "name its encoding, as in --encoding gbk, shift_jis or cp1251"

#: A line is its number, from 1, and its text.
Line = tuple[int, str]


def decode_lines(
    stream: IO[bytes], options: ReadOptions, notes: list[str], advice: str = ENCODING_ADVICE
) -> Iterator[Line]:
    """Yield each line with its number. If a code page is guessed, add a note that ends in ``advice``."""
    encoding = options.encoding or _detect_wide_encoding(peek(stream))
    if encoding:
        text = io.TextIOWrapper(stream, encoding, "strict")
    else:
        text = io.TextIOWrapper(stream, "utf-8", "surrogateescape")
    has_guessed = False
    try:
        for number, line in _read_lines_within_limits(text, options):
            if not line.isascii():
                if UNDECODED_BYTE.search(line):
                    line = _decode_as_western(number, line, advice)
                    if not has_guessed:
                        notes.append(
                            f"Line {number} is not UTF-8: read as cp1252; if that is wrong, {advice}."
                        )
                    has_guessed = True
                line = line.lstrip("\ufeff")
            yield number, line
    except UnicodeError as error:
        raise InputError(f"the text is not valid {encoding}; {advice}") from error
    finally:
        # The stream is the caller's to close.
        if not stream.closed:
            text.detach()


def _read_lines_within_limits(text: IO[str], options: ReadOptions) -> Iterator[Line]:
    """Yield the lines, and raise `InputError` at one that is too long or after too many empty ones."""
    max_length = MAX_LINE_LENGTH[options.reader_version]
    has_content_limits = options.since(2)
    empty_count = 0
    number = 0
    while True:
        line = text.readline(max_length)
        if not line:
            return
        number += 1
        if len(line) == max_length:
            raise InputError(f"line {number} is over the limit of {max_length:,} characters")
        if has_content_limits:
            if BLANK_OR_COMMENT.match(line):
                empty_count += 1 + len(line) // CHARACTERS_PER_EMPTY_LINE
            else:
                empty_count -= EMPTY_LINES_PER_DATA_LINE
            if empty_count > MAX_EMPTY_LINES:
                limit = f"{MAX_EMPTY_LINES:,} blank lines and comments"
                raise InputError(f"by line {number:,} it is over the limit of {limit}")
            if has_too_many_cells(line):
                raise InputError(f"line {number} is over the limit of {MAX_LINE_CELLS:,} cells")
        yield number, line


def has_too_many_cells(line: str) -> bool:
    """Return whether any separator would split this line into more cells than can be read."""
    if len(line) <= MAX_LINE_CELLS:
        return False
    return any(line.count(separator) >= MAX_LINE_CELLS for separator in "\t;,| ")


def _detect_wide_encoding(head: bytes) -> str | None:
    """Return UTF-16 or UTF-32 if the first bytes show it, and raise `InputError` if they are no text."""
    for encoding, marks in BYTE_ORDER_MARKS.items():
        if head.startswith(marks):
            return encoding
    even_bytes = head[::2]
    odd_bytes = head[1::2]
    if _looks_like_utf16(high_bytes=odd_bytes, low_bytes=even_bytes):
        return "utf-16-le"
    if _looks_like_utf16(high_bytes=even_bytes, low_bytes=odd_bytes):
        return "utf-16-be"
    if len(CONTROL_BYTE.findall(head)) > MAX_STRAY_CONTROL_BYTES + len(head) / BYTES_PER_CONTROL_BYTE:
        raise InputError("neither text nor a known format; export the matrix as CSV or TSV")
    return None


def _looks_like_utf16(high_bytes: bytes, low_bytes: bytes) -> bool:
    """Return whether most high bytes are 0 and no low byte is, as in a text that is mostly ASCII."""
    return high_bytes.count(0) > len(high_bytes) / 2 and 0 not in low_bytes


def _decode_as_western(number: int, line: str, advice: str) -> str:
    """Decode the bytes of a line that are not UTF-8 as cp1252, unless they seem to be of another script."""
    if NOT_WESTERN.search(line.encode("utf-8", "surrogateescape")):
        raise InputError(f"line {number} is not UTF-8; {advice}")

    def decode_byte(match: re.Match[str]) -> str:
        byte = match.group().encode("utf-8", "surrogateescape")
        return byte.decode("cp1252", "replace")

    return UNDECODED_BYTE.sub(decode_byte, line)
