"""Finding the rows, columns or sheet that the user named."""

from collections.abc import Sequence

from mwsdsp.errors import InputError
from mwsdsp.support.checks import flag
from mwsdsp.support.phrases import listed, quoted


def positions(field: str, wanted: Sequence[str], names: Sequence[str] | None, count: int) -> list[int]:
    """The sorted positions, among ``count``, that a setting names. A name goes before a number from 1."""
    by_name: dict[str, list[int]] = {}
    for position, name in enumerate(names if wanted and names else ()):
        by_name.setdefault(name, []).append(position)
    found: set[int] = set()
    for item in wanted:
        if item in by_name:
            found.update(by_name[item])
        elif item.isdecimal() and 1 <= float(item) <= count:
            found.add(int(item) - 1)
        else:
            choices = f" or one of {listed(names)}" if names else ""
            raise InputError(f"{flag(field)} {quoted(item)} matches nothing; give 1 to {count}{choices}")
    return sorted(found)


def chosen_sheet(sheet: str, names: Sequence[str]) -> str:
    """The one of ``names`` that ``--sheet`` means."""
    return names[positions("sheet", [sheet], names, len(names))[0]]
