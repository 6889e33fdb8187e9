"""The settings that say how a source is read."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real

from mwsdsp.errors import InputError
from mwsdsp.support.checks import check_switch, flag, line_count

SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
TEXT_FIELDS = ("skip_rows", "encoding", "separator", "decimal")


def _text(field: str, value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise InputError(f"{flag(field)} takes text or a number, not {value!r}")
    return str(value)


@dataclass(frozen=True)
class ReadOptions:
    """How to read a source. None means that the content decides.

    Rows and columns are those of the source, before `transpose`.

    Attributes
    ----------
    sheet
        The sheet of a workbook (name, or number from 1), the array of an npz file or the layer of an AnnData.
    header_rows, label_columns
        How many leading rows and columns hold labels.
    drop_columns, drop_rows
        What to leave out, by name or by number from 1.
    na_values
        Further texts or numbers that mean a missing cell.
    transpose
        Whether to swap rows and columns after reading.
    skip_rows
        How many lines to ignore at the top of a text file or sheet.
    encoding
        The character encoding of a text file.
    separator
        One character, or ``tab``, ``comma``, ``semicolon`` or ``space`` (any run of blanks).
    decimal
        The decimal mark, ``.`` or ``,``. The other one may then group thousands.
    """

    sheet: str | None = None
    header_rows: int | None = None
    label_columns: int | None = None
    drop_columns: tuple[str, ...] = ()
    drop_rows: tuple[str, ...] = ()
    na_values: tuple[str, ...] = ()
    transpose: bool = False
    skip_rows: int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        for field in ("header_rows", "label_columns", "skip_rows"):
            if (count := getattr(self, field)) is not None:
                object.__setattr__(self, field, line_count(flag(field), count, 0))
        for field in ("drop_columns", "drop_rows", "na_values"):
            given = getattr(self, field)
            items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
            object.__setattr__(self, field, tuple(_text(field, item) for item in items))
        if self.sheet is not None:
            object.__setattr__(self, "sheet", _text("sheet", self.sheet))
        check_switch("--transpose", self.transpose)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be . or , not {self.decimal!r}")
        if self.separator is not None:
            mark = SEPARATOR_NAMES.get(str(self.separator), str(self.separator))
            if len(mark) != 1 or mark.isalnum() or mark in '"\r\n\0':
                raise InputError(
                    "--separator must be tab, comma, semicolon, space or one punctuation mark, "
                    f"not {self.separator!r}"
                )
            object.__setattr__(self, "separator", mark)
        if self.encoding is not None:
            try:
                open(os.devnull, encoding=self.encoding).close()
            except (LookupError, TypeError, ValueError) as error:
                raise InputError(
                    f"--encoding {self.encoding!r} is unknown; usual ones are utf-8, utf-16, cp1252 and gbk"
                ) from error

    def refuse(self, fields: Iterable[str], source: str) -> None:
        """Raise `InputError` if one of ``fields`` is set, as it means nothing for this kind of ``source``."""
        for field in fields:
            if getattr(self, field) is not None:
                raise InputError(f"{flag(field)} does not apply to {source}")
