"""What known tools add to the tables that they write. A new tool is one more entry."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Tool:
    """Each text is a regular expression for a whole name.

    Attributes
    ----------
    rows
        The labels of rows that hold no data.
    beside
        The same, but only beside one of ``rows``.
    codes
        The same, but only for a first row of whole numbers.
    heading
        How the header starts, with tabs between its names. The fields below apply only to such a table.
    columns, labels
        The columns that hold no data and come before it, and the one that labels the rows.
    data
        The columns that hold the data, by the first of these that any column matches.
    """

    name: str
    rows: str | None = None
    beside: str | None = None
    codes: str | None = None
    heading: str | None = None
    columns: str | None = None
    labels: str | None = None
    data: tuple[str, ...] = ()


TOOLS = (
    Tool("STAR", rows="N_(unmapped|multimapping|noFeature|ambiguous)"),
    Tool(
        "HTSeq",
        rows="(X?__)?(no_feature|too_low_aQual|alignment_not_unique)|X?__(ambiguous|not_aligned)",
        beside="ambiguous|not_aligned",
    ),
    Tool("HUMAnN", rows=r"(READS_)?(UNMAPPED|UNINTEGRATED|UNGROUPED)([|:].*)?"),
    Tool(
        "Cluster",
        rows="EWEIGHT|EORDER",
        heading="GID\t|([^\t]*\t){1,2}GWEIGHT\t",
        columns="GID|GWEIGHT|GORDER|[FB]GCOLOR",
    ),
    Tool(
        "mothur", heading="label\tGroup\tnum[A-Za-z]+\t", columns="label|num(Otus|OTUs|ASVs)", labels="Group"
    ),
    Tool("MetaboAnalyst", codes="(?i)labels?|class(es)?|groups?|condition|phenotype"),
    Tool(
        "MaxQuant",
        heading="Protein IDs\t.*Intensity",
        labels="Protein IDs",
        data=("LFQ intensity .+", "Reporter intensity corrected .+", "Intensity .+"),
    ),
)


def matching(pattern: str | None, names: Sequence[str]) -> list[int]:
    """The positions of the names that match."""
    if pattern is None:
        return []
    matches = re.compile(pattern).fullmatch
    return [position for position, name in enumerate(names) if matches(name)]


def tool_of(names: Sequence[str]) -> Tool | None:
    """The tool that writes such a header."""
    heading = "\t".join(names)
    return next((tool for tool in TOOLS if tool.heading and re.match(tool.heading, heading)), None)


def added_rows(labels: Sequence[str], starts_with_codes: bool) -> Iterator[tuple[Tool, list[int]]]:
    """Each tool that has added rows with these labels, and their positions."""
    for tool in TOOLS:
        if rows := matching(tool.rows, labels) + matching(tool.codes, labels[:starts_with_codes]):
            yield tool, sorted(rows + matching(tool.beside, labels))
