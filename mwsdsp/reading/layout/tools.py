"""What known tools add to the tables that they write. A new tool is one more entry."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mwsdsp.reading.options import ReadOptions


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
    columns, after
        The columns that hold no data and come before it, and those from the first of which on none does.
    labels
        The column that labels the rows, by the first of these that any column matches.
    data
        The columns that hold the data, by the first of these that any column matches.
    since
        The first version of the reader that knows this.
    """

    name: str
    rows: str | None = None
    beside: str | None = None
    codes: str | None = None
    heading: str | None = None
    columns: str | None = None
    after: str | None = None
    labels: tuple[str, ...] = ()
    data: tuple[str, ...] = ()
    since: int = 2


DIANN_COLUMNS = (
    r"Protein.(Group|Ids|Names)|Genes|First.Protein.Description|N.(Proteotypic.)?Sequences|Proteotypic"
    r"|(Stripped|Modified).Sequence|Precursor.(Charge|Id)"
)
FRAGPIPE_KINDS = ("MaxLFQ.Intensity", "Intensity", "Spectral.Count")
TAXON = r"([dkp]|D_0)__[^\t]*|Unassigned[^\t]*|[^\t;]+;[^\t]*"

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
        "mothur",
        heading="label\tGroup\tnum[A-Za-z]+\t",
        columns="label|num(Otus|OTUs|ASVs)",
        labels=("Group",),
    ),
    Tool("MetaboAnalyst", codes="(?i)labels?|class(es)?|groups?|condition|phenotype"),
    Tool(
        "MaxQuant",
        heading="Protein IDs\t.*Intensity",
        labels=("Protein IDs",),
        data=("LFQ intensity .+", "Reporter intensity corrected .+", "Intensity .+"),
    ),
    # R writes a point for each blank in a name, and may put the rows' numbers first.
    Tool(
        "MaxQuant",
        heading="(.*\t)?(Protein.IDs|Majority.protein.IDs|Proteins|Peptide.IDs)\t.*[Ii]ntensity[ .]",
        labels=("Protein.IDs", "Majority.protein.IDs", "Sequence", "Proteins"),
        data=("LFQ.intensity..+", "Reporter.intensity.corrected..+", "Intensity[ .].+"),
        since=3,
    ),
    Tool(
        "DIA-NN",
        heading=f"\t?(Protein.Group|Genes)\t({DIANN_COLUMNS})\t",
        columns=DIANN_COLUMNS,
        labels=("Precursor.Id", "Protein.Group", "Genes"),
        since=3,
    ),
    Tool(
        "FragPipe",
        heading="(.*\t)?Protein\tProtein.ID\t(?!.*MaxLFQ).*[ .]Razor.(Intensity|Spectral.Count)(\t|$)",
        labels=("Protein",),
        data=tuple(rf"(?!Combined|Summarized).+[ .]Razor.{kind}" for kind in FRAGPIPE_KINDS[1:]),
        since=4,
    ),
    Tool(
        "FragPipe",
        heading="(.*\t)?Protein\tProtein.ID\t.*[ .](Intensity|Spectral.Count)(\t|$)",
        labels=("Modified.Sequence", "Peptide.Sequence", "Protein"),
        data=tuple(rf"(?!Combined|.*[ .](Unique|Total|Razor)[ .]).+[ .]{kind}" for kind in FRAGPIPE_KINDS),
        since=3,
    ),
    Tool(
        "QIIME",
        heading=f"index\t({TAXON})\t",
        labels=("index",),
        data=(TAXON,),
        since=3,
    ),
    Tool(
        "Olink",
        rows=r"Missing Data freq\.?|Assay warning",
        beside="((Max|Plate) )?LOD.*|[LU]LOQ|Normalization|.* quantifiable level",
        heading="(Assay|OlinkID|Uniprot ID)\t.*\t(Plate ID|QC Warning)",
        after="Plate ID|QC Warning|QC Deviation.*",
        since=3,
    ),
)


def matching(pattern: str | None, names: Sequence[str]) -> list[int]:
    """The positions of the names that match."""
    if pattern is None:
        return []
    matches = re.compile(pattern).fullmatch
    return [position for position, name in enumerate(names) if matches(name)]


def first_matching(patterns: Sequence[str], names: Sequence[str]) -> list[int]:
    """The positions of the names that match the first of the ``patterns`` that any does."""
    return next(filter(None, (matching(pattern, names) for pattern in patterns)), [])


def tool_of(names: Sequence[str], options: ReadOptions) -> Tool | None:
    """The tool that writes such a header."""
    heading, known = "\t".join(names), (tool for tool in TOOLS if options.since(tool.since))
    return next((tool for tool in known if tool.heading and re.match(tool.heading, heading)), None)


def added_rows(
    labels: Sequence[str], starts_with_codes: bool, options: ReadOptions
) -> Iterator[tuple[Tool, list[int]]]:
    """Each tool that has added rows with these labels, and their positions."""
    for tool in TOOLS:
        rows = matching(tool.rows, labels) + matching(tool.codes, labels[:1] if starts_with_codes else ())
        if rows and options.since(tool.since):
            yield tool, sorted(rows + matching(tool.beside, labels))


def may_be_added(label: str) -> bool:
    """Whether some tool adds a row with this label."""
    return any(matching(pattern, [label]) for tool in TOOLS for pattern in (tool.rows, tool.beside))
