"""The text that ``mwsdsp discover`` prints."""

import textwrap
from collections.abc import Sequence

from mwsdsp.cli.terminal import format_first_labels
from mwsdsp.reports import module_wording
from mwsdsp.reports.members import Module, list_modules
from mwsdsp.reports.wording import printable
from mwsdsp.result import Result

#: The width of the text, and of the margin that holds the titles, in characters.
TEXT_WIDTH = 110
TITLE_WIDTH = 11

#: A module lists at most this many traits, and this many gene sets.
MAX_ITEMS = 3


def summarise_discovery(result: Result) -> str:
    """Return the verdict, each factor with its modules' best genes and samples, and what was chosen."""
    assert result.discovery
    modules = list_modules(result)
    lines = [
        f"{module_wording.format_headline(result)}, in {result.seconds:.1f} s.",
        module_wording.describe_significance(result),
    ]
    for factor_number, factor in enumerate(result.discovery["factors"], 1):
        lines.append("")
        description = module_wording.describe_factor(result, factor_number)
        lines += _format_entry(f"FACTOR {factor_number}", description)
        for module_number in factor["modules"]:
            index = module_number - 1
            lines += _format_module(result, index, modules[index])

    lines.append("")
    if modules:
        lines += module_wording.CAUTIONS
        lines.append("")
    lines += _format_entry("read", result.input["notes"])
    lines += _format_entry("chosen", result.discovery["choices"])
    lines += _format_entry("traits", [module_wording.describe_annotations(result)])
    lines += _format_entry("sets", [module_wording.describe_gene_sets(result)])
    return "\n".join(lines)


def _format_module(result: Result, index: int, module: Module) -> list[str]:
    """Return the lines about the module with this 0-based index."""
    heading = f"module {index + 1}: {module_wording.describe_size(module)}"
    if module.is_finding:
        heading += f"; {module_wording.describe_reliability(module)}"
        member_lists = {"up": module.up, "down": module.down, "samples": module.samples}
    else:
        member_lists = {"samples": module.samples}

    lines = [heading]
    for title, members in member_lists.items():
        labels = [member.label for member in members]
        lines += _format_entry(f"  {title}", [format_first_labels(labels)])
    if module_wording.describe_annotations(result):
        traits = module_wording.describe_associations(result, index)
        lines += _format_entry("  traits", _keep_first_items(traits, "none goes with this group alone"))
    if module_wording.describe_gene_sets(result) and module.is_finding:
        gene_sets = module_wording.describe_enrichments(result, index)
        lines += _format_entry("  sets", _keep_first_items(gene_sets, "none is enriched"))
    return lines


def _format_entry(title: str, paragraphs: Sequence[str]) -> list[str]:
    """Return the paragraphs as wrapped lines, with the title in the margin of the first."""
    lines = []
    margin = title
    for paragraph in paragraphs:
        wrapped = textwrap.wrap(
            printable(paragraph), TEXT_WIDTH - TITLE_WIDTH, subsequent_indent="  ", break_on_hyphens=False
        )
        for line in wrapped:
            lines.append(margin.ljust(TITLE_WIDTH) + line)
            margin = ""
    return lines


def _keep_first_items(items: list[str], text_if_empty: str) -> list[str]:
    if not items:
        return [text_if_empty]
    if len(items) > MAX_ITEMS:
        return [*items[:MAX_ITEMS], f"and {len(items) - MAX_ITEMS} more"]
    return items
