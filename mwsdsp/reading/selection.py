"""Finding the rows, columns or sheet that the user named."""

import re
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase

from mwsdsp.errors import InputError
from mwsdsp.support.phrases import listed, quoted
from mwsdsp.support.validation import flag


class _Lines:
    """So many rows or columns, perhaps with names. A name goes before any other reading of an item."""

    def __init__(self, field: str, names: Sequence[str] | None, count: int) -> None:
        self._field, self._names, self._count = field, (names or ())[:count], count
        self._by_name: dict[str, list[int]] = {}
        for position, name in enumerate(self._names):
            self._by_name.setdefault(name, []).append(position)

    def exactly(self, item: str) -> list[int]:
        """By name, or by number from 1."""
        is_number = item.isdecimal() and 1 <= float(item) <= self._count
        return self._by_name.get(item) or ([int(item) - 1] if is_number else [])

    def loosely(self, item: str) -> Iterable[int]:
        """By a range such as ``3-8``, ``3-`` or ``first:last``, or by a pattern such as ``LFQ*``."""
        for mark in re.finditer(r"-|:|\.\.", item):
            first, last = (
                self.exactly(item[: mark.start()]),
                self.exactly(item[mark.end() :] or str(self._count)),
            )
            if first and last and first[0] <= last[-1]:
                return range(first[0], last[-1] + 1)
        return [position for position, name in enumerate(self._names) if fnmatchcase(name, item)]

    def refusal(self, item: str) -> InputError:
        """The error for an item that matches nothing."""
        choices = f" or one of {listed(self._names)}" if self._names else ""
        return InputError(
            f"{flag(self._field)} {quoted(item)} matches nothing; give 1 to {self._count}{choices}"
        )


def positions(field: str, wanted: Sequence[str], names: Sequence[str] | None, count: int) -> list[int]:
    """The sorted positions, among ``count``, of a setting's names, numbers, ranges and patterns."""
    lines, found = _Lines(field, names if wanted else None, count), set[int]()
    for item in wanted:
        if not (matches := lines.exactly(item) or lines.loosely(item)):
            raise lines.refusal(item)
        found.update(matches)
    return sorted(found)


def names_one(wanted: Sequence[str], name: str, number: int) -> bool:
    """Whether a setting gives this line by its name, a pattern, or its number from 1, alone or in a range."""
    ranges = filter(None, (re.fullmatch(r"(\d+)(?:-(\d*))?", item) for item in wanted))
    ends = ((int(each[1]), int(each[1]) if each[2] is None else int(each[2] or number)) for each in ranges)
    return any(item == name or fnmatchcase(name, item) for item in wanted) or any(
        a <= number <= b for a, b in ends
    )


def one_position(field: str, item: str, names: Sequence[str] | None, count: int) -> int:
    """The first position of a name, or that of a number from 1."""
    if not (matches := (lines := _Lines(field, names, count)).exactly(item)):
        raise lines.refusal(item)
    return matches[0]


def chosen_sheet(sheet: str, names: Sequence[str]) -> str:
    """The one of ``names`` that ``--sheet`` means."""
    return names[one_position("sheet", sheet, names, len(names))]


def other_sheets(name: str | None, names: Iterable[str]) -> str:
    """The end of a note that says what ``--sheet`` could choose in the place of ``name``, if anything."""
    others = [other for other in names if other != name]
    return f"; --sheet chooses another: {listed(others)}" if others else ""


def chosen_matrix(sheet: str | None, shapes: Mapping[str, Sequence[int]]) -> str:
    """The array that ``--sheet`` means, or else the only one that is more than a vector."""
    matrices = [name for name, shape in shapes.items() if min(shape, default=2) > 1] or list(shapes)
    if sheet is None and len(matrices) > 1:
        raise InputError(f"it holds several matrices; choose one of {listed(matrices)} with --sheet")
    return matrices[0] if sheet is None else chosen_sheet(sheet, list(shapes))
