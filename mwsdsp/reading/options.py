"""The settings that say how a source is read."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from mwsdsp.errors import InputError
from mwsdsp.support.validation import check_choice, check_switch, flag, line_count

SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
TEXT_FIELDS = ("skip_rows", "encoding", "separator", "decimal")
LIST_FIELDS, FEATURE_FIELDS = ("long", "item_lists"), ("features", "gene_names")
NAME_CHOICES = ("symbols", "ids")
ABSENT_CHOICES, REPEAT_CHOICES = ("zero", "missing"), ("sum", "mean", "max", "error")

#: It goes up whenever some file comes to be read differently, so that stored results can be replayed.
READER_VERSION = 4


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
        The sheet of a workbook (name, or number from 1), or the array, layer or member of another file.
    header_rows, label_columns
        How many leading rows and columns hold labels.
    drop_columns, drop_rows
        What to leave out, by name, number from 1, range (``3-8``, ``first:last``) or pattern (``QC*``).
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
    keep_columns
        The columns of the matrix, given like ``drop_columns``.
    keep_all
        Keep every row and column of numbers that would be left out as a summary or as metadata.
    long, item_lists
        The columns that hold each record's row, column and perhaps value; or each line lists a row's items.
    absent, repeats
        In such a source, a pair with no record is ``zero`` or ``missing``. The records of one pair give
        their ``sum``, ``mean`` or ``max``, or an ``error``. By default values are summed, and bare pairs
        count once.
    reader_version
        Decide as this version of the reader did. A result that records none was read by version 1.
    features, gene_names
        In a single-cell format: the type of the features to keep, or ``all``; and whether their ``symbols``
        or ``ids`` label them. The output of 10x gives the symbols of ``Gene Expression`` by default.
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
    keep_columns: tuple[str, ...] = ()
    keep_all: bool = False
    long: tuple[str, ...] = ()
    item_lists: bool = False
    absent: str | None = None
    repeats: str | None = None
    reader_version: int = READER_VERSION
    features: str | None = None
    gene_names: str | None = None

    def __post_init__(self) -> None:
        for field in ("header_rows", "label_columns", "skip_rows"):
            if (count := getattr(self, field)) is not None:
                object.__setattr__(self, field, line_count(flag(field), count, 0))
        if isinstance(self.long, str):
            object.__setattr__(self, "long", [field.strip() for field in self.long.split(",")])
        for field in ("drop_columns", "drop_rows", "na_values", "keep_columns", "long"):
            given = getattr(self, field)
            items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
            object.__setattr__(self, field, tuple(_text(field, item) for item in items))
        for field in ("sheet", "features"):
            if (given := getattr(self, field)) is not None:
                object.__setattr__(self, field, _text(field, given))
        if self.gene_names is not None:
            check_choice("--gene-names", self.gene_names, NAME_CHOICES)
        for field in ("transpose", "keep_all", "item_lists"):
            check_switch(flag(field), getattr(self, field))
        self._check_lists()
        if self.reader_version not in range(1, READER_VERSION + 1):
            raise InputError(f"--reader-version must be 1 to {READER_VERSION}, not {self.reader_version!r}")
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

    def _check_lists(self) -> None:
        if len(self.long) not in (0, 2, 3):
            raise InputError(f"--long takes ROW,COLUMN or ROW,COLUMN,VALUE, not {','.join(self.long)!r}")
        if self.long:
            self.refuse(["item_lists", "label_columns"], "a table that is read with --long")
        for field, choices in (("absent", ABSENT_CHOICES), ("repeats", REPEAT_CHOICES)):
            if (choice := getattr(self, field)) is not None:
                check_choice(flag(field), choice, choices)

    @classmethod
    def recorded(cls, record: Mapping[str, Any]) -> "ReadOptions":
        """The options that a result's ``input["reading"]`` stands for."""
        return cls(**{"reader_version": 1, **record})

    def since(self, version: int) -> bool:
        """Whether to do what the reader has done since this version."""
        return self.reader_version >= version

    @property
    def is_wide(self) -> bool:
        """Whether the source is taken to hold the matrix itself, and not a list of its cells."""
        return not (self.long or self.item_lists)

    @property
    def tidies(self) -> bool:
        """Whether summaries and what known tools add are left out."""
        return self.since(2) and not self.keep_all

    def refuse(self, fields: Iterable[str], source: str) -> None:
        """Raise `InputError` if one of ``fields`` is set, as it means nothing for this kind of ``source``."""
        for field in fields:
            if getattr(self, field) != getattr(ReadOptions, field):
                raise InputError(f"{flag(field)} does not apply to {source}")
