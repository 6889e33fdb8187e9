"""Finding the rows, columns or sheet that the user named."""

import re
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase

from mwsdsp.errors import InputError
from mwsdsp.support.phrases import format_list, quote_value
from mwsdsp.support.validation import flag


class _NameIndex:
    """An index of the rows, columns or sheets from which an option chooses.

    An item of the option is read as a name before it is read as a number, a range or a pattern.
    """

    def __init__(self, field: str, names: Sequence[str] | None, count: int) -> None:
        self._field = field
        self._names = (names or ())[:count]
        self._count = count
        self._by_name: dict[str, list[int]] = {}
        for position, name in enumerate(self._names):
            self._by_name.setdefault(name, []).append(position)

    def match_name_or_number(self, item: str) -> list[int]:
        """Return the positions of a name, or else the position of a number from 1."""
        if item in self._by_name:
            return self._by_name[item]
        if item.isdecimal() and 1 <= float(item) <= self._count:
            return [int(item) - 1]
        return []

    def match_range_or_pattern(self, item: str) -> Iterable[int]:
        """Return the positions in a range (``3-8``, ``3-``, ``first:last``) or of a pattern (``LFQ*``)."""
        for dash in re.finditer(r"-|:|\.\.", item):
            starts = self.match_name_or_number(item[: dash.start()])
            ends = self.match_name_or_number(item[dash.end() :] or str(self._count))
            if starts and ends and starts[0] <= ends[-1]:
                return range(starts[0], ends[-1] + 1)
        return [position for position, name in enumerate(self._names) if fnmatchcase(name, item)]

    def build_error(self, item: str) -> InputError:
        """Return the error for an item that matches nothing."""
        choices = f"1 to {self._count}"
        if self._names:
            choices += f" or one of {format_list(self._names)}"
        return InputError(f"{flag(self._field)} {quote_value(item)} matches nothing; give {choices}")


def find_positions(field: str, items: Sequence[str], names: Sequence[str] | None, count: int) -> list[int]:
    """Return the sorted positions, among ``count``, of an option's names, numbers, ranges and patterns."""
    if not items:
        return []
    index = _NameIndex(field, names, count)
    selected: set[int] = set()
    for item in items:
        matches = index.match_name_or_number(item) or index.match_range_or_pattern(item)
        if not matches:
            raise index.build_error(item)
        selected.update(matches)
    return sorted(selected)


def find_position(field: str, item: str, names: Sequence[str] | None, count: int) -> int:
    """Return the first position of a name, or the position of a number from 1."""
    index = _NameIndex(field, names, count)
    matches = index.match_name_or_number(item)
    if not matches:
        raise index.build_error(item)
    return matches[0]


def is_selected(items: Sequence[str], name: str, number: int) -> bool:
    """Return whether an option's items select the line with this name and this number from 1.

    Unlike `find_positions`, this needs no other line, so it does not understand a range of names.
    """
    if any(item == name or fnmatchcase(name, item) for item in items):
        return True
    return any(_is_in_range(number, item) for item in items)


def _is_in_range(number: int, item: str) -> bool:
    """Return whether an item such as ``3``, ``3-8`` or ``3-`` includes the number."""
    match = re.fullmatch(r"(\d+)(?:-(\d*))?", item)
    if not match:
        return False
    first, last = match.groups()
    if last is None:
        return int(first) == number
    return int(first) <= number <= int(last or number)


def choose_sheet(sheet: str, names: Sequence[str]) -> str:
    """Return the one of ``names`` that ``--sheet`` means."""
    return names[find_position("sheet", sheet, names, len(names))]


def describe_other_sheets(name: str | None, names: Iterable[str]) -> str:
    """Return the end of a note that says what ``--sheet`` could choose instead of ``name``, if anything."""
    others = [other for other in names if other != name]
    if not others:
        return ""
    return f"; --sheet chooses another: {format_list(others)}"


def choose_matrix(sheet: str | None, shapes: Mapping[str, Sequence[int]]) -> str:
    """Return the name of the array that ``--sheet`` means, or else of the only one that is no vector.

    An empty shape stands for an unknown one, and counts as that of a matrix.
    """
    if sheet is not None:
        return choose_sheet(sheet, list(shapes))
    matrices = [name for name, shape in shapes.items() if all(length > 1 for length in shape)]
    if not matrices:
        matrices = list(shapes)
    if len(matrices) > 1:
        raise InputError(f"it holds several matrices; choose one of {format_list(matrices)} with --sheet")
    return matrices[0]
