"""The settings that say how a source is read."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from mwsdsp.errors import InputError
from mwsdsp.support.validation import check_choice, check_switch, flag, validate_line_count

SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}

#: The options that apply only to text, only to lists of records, and only to single-cell formats.
TEXT_FIELDS = ("skip_rows", "encoding", "separator", "decimal")
LIST_FIELDS = ("long", "item_lists")
FEATURE_FIELDS = ("features", "gene_names")

NAME_CHOICES = ("symbols", "ids")
ABSENT_CHOICES = ("zero", "missing")
REPEAT_CHOICES = ("sum", "mean", "max", "error")

#: This goes up whenever some file comes to be read differently, so that stored results can be replayed.
READER_VERSION = 4


def _to_text(field: str, value: object) -> str:
    """Return the value of an option as text, or raise `InputError` if it is neither text nor a number."""
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise InputError(f"{flag(field)} takes text or a number, not {value!r}")
    return str(value)


@dataclass(frozen=True)
class ReadOptions:
    """The settings that say how a source is read. Where a setting is None, the content decides.

    Rows and columns are those of the source, before `transpose`.

    Attributes
    ----------
    sheet
        The sheet of a workbook (name, or number from 1), or the array, layer or member of another file.
    header_rows, label_columns
        The number of leading rows, and of leading columns, that hold labels.
    drop_columns, drop_rows
        The columns and the rows to leave out, each by name, number from 1, range (``3-8``, ``first:last``)
        or pattern (``QC*``).
    na_values
        Further texts or numbers that mean a missing cell.
    transpose
        Whether to swap rows and columns after reading.
    skip_rows
        The number of lines to ignore at the top of a text file or sheet.
    encoding
        The character encoding of a text file.
    separator
        The separator of cells: one character, or ``tab``, ``comma``, ``semicolon`` or ``space`` (any run of
        blanks).
    decimal
        The decimal mark, ``.`` or ``,``. The other one may then group thousands.
    keep_columns
        The columns that make up the matrix, given like ``drop_columns``.
    keep_all
        Whether to keep every row and column of numbers that would be left out as a summary or as metadata.
    long
        For a long table, the columns that hold each record's row, its column and perhaps its value.
    item_lists
        Whether each line lists the items of one row, which are the columns in which it has a 1.
    absent
        Whether a pair with no record in a long table or in item lists is ``zero`` or ``missing``.
    repeats
        Whether several records of one pair give their ``sum``, ``mean`` or ``max``, or an ``error``.
        By default values are summed, and pairs without a value count once.
    reader_version
        The version of the reader whose decisions are followed. A result that records none was read by
        version 1.
    features
        In a single-cell format, the type of the features to keep, or ``all``. The default for the output
        of 10x is ``Gene Expression``.
    gene_names
        In a single-cell format, whether ``symbols`` or ``ids`` label the features. The default for the
        output of 10x is ``symbols``.

    Raises
    ------
    InputError
        If a setting is out of range, or two settings contradict each other.

    Examples
    --------
    >>> from mwsdsp import read_matrix
    >>> ratings = [["ann", "tea", 4], ["ann", "milk", 1], ["bob", "tea", 5]]
    >>> matrix = read_matrix(ratings, ReadOptions(long=("1", "2", "3")))
    >>> matrix.row_labels, matrix.column_labels
    (('ann', 'bob'), ('tea', 'milk'))
    >>> matrix.values.tolist()
    [[4.0, 1.0], [5.0, 0.0]]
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
        self._normalize_counts()
        self._normalize_texts()
        if self.gene_names is not None:
            check_choice("--gene-names", self.gene_names, NAME_CHOICES)
        for field in ("transpose", "keep_all", "item_lists"):
            check_switch(flag(field), getattr(self, field))
        self._check_lists()
        if self.reader_version not in range(1, READER_VERSION + 1):
            raise InputError(f"--reader-version must be 1 to {READER_VERSION}, not {self.reader_version!r}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be . or , not {self.decimal!r}")
        self._normalize_separator()
        self._check_encoding()

    def _normalize_counts(self) -> None:
        """Check the options that count lines, and store them as integers."""
        for field in ("header_rows", "label_columns", "skip_rows"):
            count = getattr(self, field)
            if count is not None:
                object.__setattr__(self, field, validate_line_count(flag(field), count, 0))

    def _normalize_texts(self) -> None:
        """Store names and numbers as text, and a single one as a tuple where an option takes several."""
        if isinstance(self.long, str):
            object.__setattr__(self, "long", [field.strip() for field in self.long.split(",")])
        for field in ("drop_columns", "drop_rows", "na_values", "keep_columns", "long"):
            items = getattr(self, field)
            if isinstance(items, str) or not isinstance(items, Iterable):
                items = [items]
            object.__setattr__(self, field, tuple(_to_text(field, item) for item in items))
        for field in ("sheet", "features"):
            value = getattr(self, field)
            if value is not None:
                object.__setattr__(self, field, _to_text(field, value))

    def _normalize_separator(self) -> None:
        """Check the separator, and store it as one character."""
        if self.separator is None:
            return
        separator = SEPARATOR_NAMES.get(str(self.separator), str(self.separator))
        if len(separator) != 1 or separator.isalnum() or separator in '"\r\n\0':
            raise InputError(
                "--separator must be tab, comma, semicolon, space or one punctuation mark, "
                f"not {self.separator!r}"
            )
        object.__setattr__(self, "separator", separator)

    def _check_encoding(self) -> None:
        """Raise `InputError` unless Python can open a text file in the encoding."""
        if self.encoding is None:
            return
        try:
            open(os.devnull, encoding=self.encoding).close()
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"--encoding {self.encoding!r} is unknown; usual ones are utf-8, utf-16, cp1252 and gbk"
            ) from error

    def _check_lists(self) -> None:
        """Check the options for long tables and item lists."""
        if len(self.long) not in (0, 2, 3):
            raise InputError(f"--long takes ROW,COLUMN or ROW,COLUMN,VALUE, not {','.join(self.long)!r}")
        if self.long:
            self.refuse(["item_lists", "label_columns"], "a table that is read with --long")
        for field, choices in (("absent", ABSENT_CHOICES), ("repeats", REPEAT_CHOICES)):
            choice = getattr(self, field)
            if choice is not None:
                check_choice(flag(field), choice, choices)

    @classmethod
    def recorded(cls, record: Mapping[str, Any]) -> "ReadOptions":
        """Return the options with which the matrix of a stored result was read.

        Parameters
        ----------
        record
            The result's ``input["reading"]``.

        Returns
        -------
        ReadOptions
            The options, with version 1 of the reader if the record names no version.
        """
        return cls(**{"reader_version": 1, **record})

    def since(self, version: int) -> bool:
        """Return whether to do what the reader has done since some version.

        Parameters
        ----------
        version
            The version of the reader that introduced the behaviour.

        Returns
        -------
        bool
            Whether `reader_version` is that version or a later one.
        """
        return self.reader_version >= version

    @property
    def is_wide(self) -> bool:
        """Whether the source is taken to hold the matrix itself, and not a list of its cells."""
        return not (self.long or self.item_lists)

    @property
    def tidies(self) -> bool:
        """Whether summaries, and the rows and columns that known tools add, are left out."""
        return self.since(2) and not self.keep_all

    def refuse(self, fields: Iterable[str], source: str) -> None:
        """Check that no option is set that means nothing for some kind of source.

        Parameters
        ----------
        fields
            The names of the options that do not apply.
        source
            The kind of source, in words for the message, such as ``"a workbook"``.

        Raises
        ------
        InputError
            If one of these options differs from its default.
        """
        for field in fields:
            if getattr(self, field) != getattr(ReadOptions, field):
                raise InputError(f"{flag(field)} does not apply to {source}")
