"""What a name or a run of values says about being data."""

import re

import numpy as np

from mwsdsp.blocks import Floats, Mask

IDENTIFIER = re.compile(
    r"(gene|probe|probeset|feature|transcript|protein|otu|asv|sample|subject|patient|cell|row|name|symbol"
    r"|identifier|accession|barcode)s?(name|symbol|id)?s?"
)
CODE = re.compile(r"(?i:(^|[\W_]|^(gene|probe|sample|tax|u))ids?$|^entrez|^id_ref$)|[a-z]I[Dd]s?$")
METADATA = re.compile(
    r"idx|index|no|nr|number|unnamed\d+|chr|chrom|chromosome|strand|pos|position|gweight|gorder"
    r"|(gene|tx|chrom|transcript|exon)?(start|end|stop|length)|age|sex|batch|class|group|label|cluster"
    r"|replicate|year|day|time"
)
HEADING = re.compile(
    r"units?|types?|conditions?|treatments?|tissue|category|phenotype|status|panel|assay|method|description|level\d*"
)
STATISTIC = re.compile(r"(adj)?[pq]val(ue)?|padj|fdr|log2?(fc|foldchange)|basemean|gc(content)?")
TOTAL = re.compile(r"(grand|row|column)?(total|sum)s?")
#: The names of each summary that arithmetic can confirm, and last of those that only go with one.
SUMMARIES = {
    "total": "(total|sum|margin)s?|all|overall",
    "mean": "(mean|average|margin)s?|all|overall|avg|ave",
    "standard deviation": "sd|std|std?dev|stdevp?|standarddeviation",
    "variance": "var|variance",
    "standard error": "sem?|stderr|standarderror",
    "summary": "medians?|min|max|minimum|maximum|cv|count|n|q[13]|iqr|(25|50|75|total)?percent(age)?|share",
}
SCOPE = "(grand|base|rows?|col(umn)?s?|overall)?"
SUMMARY = re.compile(f"{SCOPE}({'|'.join(SUMMARIES.values())})")
FOREIGN_SUMMARY = re.compile(
    r"summ?[ae]|somm[ae]|(ins)?gesamt(summe|ergebnis)?|total[ei]?|totaal|razem|итого|всего|合[计計]|[总總]计"
    r"|mittel(wert)?|durchschnitt|moyenne|m[eé]dia|promedio|среднее|平均[值値]?"
)
VALUE = re.compile(r"values?|rating|score|weight|counts?|freq|expr(ession)?|abundance|tpm|[fr]pkm|timestamp")
NO_LETTER = re.compile(r"[\W_]")
KEY = re.compile(
    r"(user|item|movie|product|customer|node|source|target|from|to|src|dst|row|col|column|doc|document|word"
    r"|term|variable|year|day|time|week|month)(index|idx|node)?|(node|gene|protein|item)[12ab]"
)
TRANSACTION = re.compile(
    r"tid|(trans(action)?|txn?|basket|order|invoice|receipt|session)(id|no|nr|num|number)?"
)
#: Two columns are the keys of a long table if at most this share of each differs, and that of their pairs.
REPEATING, TELLING = 0.8, 0.9
# Fewer whole numbers than this are distinct, or in order, too often by chance.
CONVINCING_COUNT = 6


def _plain(name: str) -> str:
    return NO_LETTER.sub("", name).lower()


def names_identifier(name: str) -> bool:
    """Whether a column of this name identifies the rows, as ``gene`` or ``SampleID`` does."""
    return bool(IDENTIFIER.fullmatch(_plain(name))) or names_code(name)


def names_code(name: str) -> bool:
    """Like `names_identifier`, for names that no measurement has: ``gene_id``, but not ``Sample``."""
    return bool(CODE.search(name))


def names_metadata(name: str) -> bool:
    """Whether a column of this name describes the rows, as ``Start`` or ``Idx`` does."""
    return bool(METADATA.fullmatch(_plain(name)))


def names_heading(name: str) -> bool:
    """Whether a row of this name describes the columns, as ``Unit`` or ``Group`` does."""
    return bool(HEADING.fullmatch(_plain(name))) or names_metadata(name) or names_identifier(name)


def names_statistic(name: str) -> bool:
    """Whether a column of this name may be a statistic. It may also be a sample, as ``GC`` often is."""
    return bool(STATISTIC.fullmatch(_plain(name)))


def names_total(name: str) -> bool:
    """Whether a row or column of this name sums the others."""
    return bool(TOTAL.fullmatch(_plain(name)))


def names_summary(name: str, kind: str | None = None) -> bool:
    """Whether a row or column of this name may sum up the others, or be that kind of `SUMMARIES`."""
    name = _plain(name.replace("%", "percent"))
    return bool(re.fullmatch(f"{SCOPE}({SUMMARIES[kind]})", name) if kind else SUMMARY.fullmatch(name))


def names_foreign_summary(name: str) -> bool:
    """Whether a row or column of this name is a total or a mean in another language."""
    return bool(FOREIGN_SUMMARY.fullmatch(_plain(name)))


def names_value(name: str) -> bool:
    """Whether a column of this name holds the values of a long table, as ``rating`` does."""
    return bool(VALUE.fullmatch(_plain(name)))


def names_key(name: str) -> bool:
    """Whether a column of this name may hold the rows or the columns of a long table."""
    return names_identifier(name) or bool(KEY.fullmatch(_plain(name)))


def names_transaction(name: str) -> bool:
    """Whether a column of this name numbers baskets, as ``TID`` or ``InvoiceNo`` does."""
    return bool(TRANSACTION.fullmatch(_plain(name)))


def numbers_runs(values: Floats) -> bool:
    """Whether the values count up through several runs of records, as 1, 1, 2, 3, 3, 3 does."""
    steps = np.diff(values)
    return bool(
        np.isin(steps, (0, 1)).all() and CONVINCING_COUNT // 2 <= steps.sum() <= REPEATING * len(steps)
    )


def fractional(values: Floats) -> Mask:
    """Which values have a fraction. Missing ones have none."""
    return values > np.floor(values)


def whole(values: Floats) -> bool:
    """Whether no value has a fraction."""
    return not fractional(values).any()


def increasing(values: Floats) -> bool:
    """Whether each value is above the one before."""
    return bool(np.all(values[1:] > values[:-1]))


def counter(values: Floats) -> bool:
    """Whether the values count up from 0 or 1."""
    return (
        len(values) > 0 and values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(len(values)))
    )


def could_identify(values: Floats) -> bool:
    """Whether the values are distinct whole numbers, none negative."""
    return whole(values) and bool(np.all(values >= 0)) and len(set(values.tolist())) == len(values)


def stands_out(values: Floats, others: Floats) -> bool:
    """Whether ``values`` look like identifiers beside the cells ``others``."""
    if len(values) < 2 or not others.size or not could_identify(values):
        return False
    if len(values) < CONVINCING_COUNT:
        return increasing(values) and (not whole(others) or (len(values) > 2 and counter(values)))
    return increasing(values) or not whole(others) or not np.any(others >= values.min())
