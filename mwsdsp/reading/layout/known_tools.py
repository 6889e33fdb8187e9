"""The rows and columns that known tools add to the tables that they write. A new tool is one more entry."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mwsdsp.reading.options import ReadOptions


@dataclass(frozen=True)
class Tool:
    """A description of the tables that one program writes.

    The patterns are regular expressions. All but ``header_start`` have to match a whole name.

    Attributes
    ----------
    name
        The name of the program in messages.
    rows
        The labels of rows that hold no data.
    accompanying_rows
        The labels of rows that hold no data if the table also has one of ``rows``.
    class_row
        The label of a first row that holds no data if its cells are integers, which then code classes.
    header_start
        The start of the header, with tabs between its names. The fields on columns apply only if it matches.
    leading_columns
        The columns that hold no data and stand before the data.
    trailing_columns
        The columns that stand after the data. No column from the first of them on holds data.
    label_columns
        The column that labels the rows. The first pattern that matches any column decides.
    data_columns
        The columns that hold the data. The first pattern that matches any column decides.
    since
        The first version of the reader that knows this entry.
    """

    name: str
    rows: str | None = None
    accompanying_rows: str | None = None
    class_row: str | None = None
    header_start: str | None = None
    leading_columns: str | None = None
    trailing_columns: str | None = None
    label_columns: tuple[str, ...] = ()
    data_columns: tuple[str, ...] = ()
    since: int = 2


DIANN_COLUMNS = (
    r"Protein.(Group|Ids|Names)|Genes|First.Protein.Description|N.(Proteotypic.)?Sequences|Proteotypic"
    r"|(Stripped|Modified).Sequence|Precursor.(Charge|Id)"
)
FRAGPIPE_RAZOR_KINDS = ("Intensity", "Spectral.Count")
FRAGPIPE_KINDS = ("MaxLFQ.Intensity", *FRAGPIPE_RAZOR_KINDS)
TAXON = r"([dkp]|D_0)__[^\t]*|Unassigned[^\t]*|[^\t;]+;[^\t]*"

TOOLS = (
    Tool("STAR", rows="N_(unmapped|multimapping|noFeature|ambiguous)"),
    Tool(
        "HTSeq",
        rows="(X?__)?(no_feature|too_low_aQual|alignment_not_unique)|X?__(ambiguous|not_aligned)",
        accompanying_rows="ambiguous|not_aligned",
    ),
    Tool("HUMAnN", rows=r"(READS_)?(UNMAPPED|UNINTEGRATED|UNGROUPED)([|:].*)?"),
    Tool(
        "Cluster",
        rows="EWEIGHT|EORDER",
        header_start="GID\t|([^\t]*\t){1,2}GWEIGHT\t",
        leading_columns="GID|GWEIGHT|GORDER|[FB]GCOLOR",
    ),
    Tool(
        "mothur",
        header_start="label\tGroup\tnum[A-Za-z]+\t",
        leading_columns="label|num(Otus|OTUs|ASVs)",
        label_columns=("Group",),
    ),
    Tool("MetaboAnalyst", class_row="(?i)labels?|class(es)?|groups?|condition|phenotype"),
    Tool(
        "MaxQuant",
        header_start="Protein IDs\t.*Intensity",
        label_columns=("Protein IDs",),
        data_columns=("LFQ intensity .+", "Reporter intensity corrected .+", "Intensity .+"),
    ),
    # R writes a point for each blank in a name, and may put the rows' numbers first.
    Tool(
        "MaxQuant",
        header_start="(.*\t)?(Protein.IDs|Majority.protein.IDs|Proteins|Peptide.IDs)\t.*[Ii]ntensity[ .]",
        label_columns=("Protein.IDs", "Majority.protein.IDs", "Sequence", "Proteins"),
        data_columns=("LFQ.intensity..+", "Reporter.intensity.corrected..+", "Intensity[ .].+"),
        since=3,
    ),
    Tool(
        "DIA-NN",
        header_start=f"\t?(Protein.Group|Genes)\t({DIANN_COLUMNS})\t",
        leading_columns=DIANN_COLUMNS,
        label_columns=("Precursor.Id", "Protein.Group", "Genes"),
        since=3,
    ),
    Tool(
        "FragPipe",
        header_start="(.*\t)?Protein\tProtein.ID\t(?!.*MaxLFQ).*[ .]Razor.(Intensity|Spectral.Count)(\t|$)",
        label_columns=("Protein",),
        data_columns=tuple(rf"(?!Combined|Summarized).+[ .]Razor.{kind}" for kind in FRAGPIPE_RAZOR_KINDS),
        since=4,
    ),
    Tool(
        "FragPipe",
        header_start="(.*\t)?Protein\tProtein.ID\t.*[ .](Intensity|Spectral.Count)(\t|$)",
        label_columns=("Modified.Sequence", "Peptide.Sequence", "Protein"),
        data_columns=tuple(
            rf"(?!Combined|.*[ .](Unique|Total|Razor)[ .]).+[ .]{kind}" for kind in FRAGPIPE_KINDS
        ),
        since=3,
    ),
    Tool(
        "QIIME",
        header_start=f"index\t({TAXON})\t",
        label_columns=("index",),
        data_columns=(TAXON,),
        since=3,
    ),
    Tool(
        "Olink",
        rows=r"Missing Data freq\.?|Assay warning",
        accompanying_rows="((Max|Plate) )?LOD.*|[LU]LOQ|Normalization|.* quantifiable level",
        header_start="(Assay|OlinkID|Uniprot ID)\t.*\t(Plate ID|QC Warning)",
        trailing_columns="Plate ID|QC Warning|QC Deviation.*",
        since=3,
    ),
)


def find_matches(pattern: str | None, names: Sequence[str]) -> list[int]:
    """Return the positions of the names that match the pattern, or none if there is no pattern."""
    if pattern is None:
        return []
    matches = re.compile(pattern).fullmatch
    return [position for position, name in enumerate(names) if matches(name)]


def find_first_matches(patterns: Sequence[str], names: Sequence[str]) -> list[int]:
    """Return the positions of the names that match the first of the ``patterns`` that matches any."""
    for pattern in patterns:
        positions = find_matches(pattern, names)
        if positions:
            return positions
    return []


def detect_tool(names: Sequence[str], options: ReadOptions) -> Tool | None:
    """Return the first tool that writes a header with these names, if there is one."""
    header = "\t".join(names)
    for tool in TOOLS:
        if options.since(tool.since) and tool.header_start and re.match(tool.header_start, header):
            return tool
    return None


def find_tool_rows(
    labels: Sequence[str], first_row_is_integer: bool, options: ReadOptions
) -> Iterator[tuple[Tool, list[int]]]:
    """Yield each tool that has added some of the rows with these labels, and the positions of those rows."""
    for tool in TOOLS:
        if not options.since(tool.since):
            continue
        rows = find_matches(tool.rows, labels)
        if first_row_is_integer:
            rows += find_matches(tool.class_row, labels[:1])
        if rows:
            yield tool, sorted(rows + find_matches(tool.accompanying_rows, labels))


def is_tool_row_label(label: str) -> bool:
    """Return whether some tool adds a row with this label."""
    return any(
        find_matches(tool.rows, [label]) or find_matches(tool.accompanying_rows, [label]) for tool in TOOLS
    )
