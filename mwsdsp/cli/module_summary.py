"""The text that ``mwsdsp discover`` prints."""

import textwrap
from collections.abc import Sequence

from mwsdsp.cli.terminal import some_labels
from mwsdsp.reports import module_wording as words
from mwsdsp.reports.members import Module, modules_of
from mwsdsp.reports.wording import printable
from mwsdsp.result import Result

WIDTH, LINES_SHOWN = 110, 3


def _entry(title: str, texts: Sequence[str]) -> list[str]:
    lines = [
        line
        for text in texts
        for line in textwrap.wrap(printable(text), WIDTH - 11, subsequent_indent="  ", break_on_hyphens=False)
    ]
    return [f"{'' if number else title:11}{line}" for number, line in enumerate(lines)]


def _some(lines: list[str], otherwise: str) -> list[str]:
    more = len(lines) - LINES_SHOWN
    return [*lines[:LINES_SHOWN], f"and {more} more"] if more > 0 else lines or [otherwise]


def _module(result: Result, number: int, module: Module) -> list[str]:
    if not module.is_finding:
        lines, sides = [f"module {number + 1}: {words.extent(module)}"], {"samples": module.samples}
    else:
        lines = [f"module {number + 1}: {words.extent(module)}; {words.figures(module)}"]
        sides = {"up": module.up, "down": module.down, "samples": module.samples}
    for title, side in sides.items():
        lines += _entry(f"  {title}", [some_labels([member.label for member in side])])
    if words.annotated(result):
        lines += _entry(
            "  traits", _some(words.associations(result, number), "none goes with this group alone")
        )
    if words.gene_sets(result) and module.is_finding:
        lines += _entry("  sets", _some(words.enrichments(result, number), "none is enriched"))
    return lines


def module_summary(result: Result) -> str:
    """The verdict, each factor with its modules' best genes and samples, and then what was chosen."""
    assert result.discovery
    lines, modules = (
        [f"{words.found(result)}, in {result.seconds:.1f} s.", words.level(result)],
        modules_of(result),
    )
    for number, factor in enumerate(result.discovery["factors"], 1):
        lines += ["", *_entry(f"FACTOR {number}", words.factor(result, number))]
        for each in factor["modules"]:
            lines += _module(result, each - 1, modules[each - 1])
    lines += ["", *words.CAUTIONS, ""] if modules else [""]
    lines += _entry("read", result.input["notes"]) + _entry("chosen", result.discovery["choices"])
    lines += _entry("traits", [words.annotated(result)]) + _entry("sets", [words.gene_sets(result)])
    return "\n".join(lines)
