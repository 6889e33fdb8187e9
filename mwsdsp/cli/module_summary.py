"""The text that ``mwsdsp discover`` prints."""

import textwrap
from collections.abc import Sequence

from mwsdsp.cli.terminal import some_labels
from mwsdsp.reports import module_wording as words
from mwsdsp.reports.members import modules_of
from mwsdsp.reports.wording import printable
from mwsdsp.result import Result

WIDTH, TRAITS_SHOWN = 110, 3


def _entry(title: str, texts: Sequence[str]) -> list[str]:
    lines = [
        line
        for text in texts
        for line in textwrap.wrap(printable(text), WIDTH - 11, subsequent_indent="  ", break_on_hyphens=False)
    ]
    return [f"{'' if number else title:11}{line}" for number, line in enumerate(lines)]


def module_summary(result: Result) -> str:
    """What was chosen, each module with its best genes and samples, and the verdict last."""
    assert result.discovery
    lines = _entry("read", result.input["notes"]) + _entry("chosen", result.discovery["choices"])
    lines += _entry("traits", [traits := words.annotated(result)])
    for number, module in enumerate(modules_of(result)):
        figures = f"p-value {words.p_value(module.log10_p)}, stability {words.stability(module.stability)}"
        lines.append(f"\nmodule {number + 1}: {words.extent(module)}; {figures}")
        for title, side in (("up", module.up), ("down", module.down), ("samples", module.samples)):
            lines += _entry(f"  {title}", [some_labels([member.label for member in side])])
        if traits:
            associated = words.associations(result, number) or ["none is associated"]
            more = len(associated) - TRAITS_SHOWN
            lines += _entry("  traits", associated[:TRAITS_SHOWN] + [f"and {more} more"] * (more > 0))
    lines += [f"\n{words.found(result)}, in {result.seconds:.1f} s.", words.dropped(result)]
    if result.submatrices:
        lines += [
            words.proof(result),
            "A p-value says that a module is not noise. A batch effect is not noise either.",
        ]
    return "\n".join(lines)
