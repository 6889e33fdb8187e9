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
STATISTIC = re.compile(r"(adj)?[pq]val(ue)?|padj|fdr|log2?(fc|foldchange)|basemean|gc(content)?")
TOTAL = re.compile(r"(grand|row|column)?(total|sum)s?")
SUMMARY = re.compile(
    r"(grand|base|rows?|col(umn)?s?|overall)?((total|sum|mean|average|median)s?|all|overall|margins?|avg|ave"
    r"|sd|std|std?dev|stdevp?|standard(deviation|error)|sem?|stderr|var|variance|min|max|minimum|maximum|cv|count|n)"
)
KEY = re.compile(
    r"(user|item|movie|product|customer|node|source|target|from|to|src|dst|row|col|column|doc|document|word"
    r"|term|variable|year|day|time|week|month)(index|idx|node)?|(node|gene|protein|item)[12ab]|[ijuv]"
)
#: Two columns are the keys of a long table if at most this share of each differs, and that of their pairs.
REPEATING, TELLING = 0.8, 0.9
# Fewer whole numbers than this are distinct, or in order, too often by chance.
CONVINCING_COUNT = 6


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def names_identifier(name: str) -> bool:
    """Whether a column of this name identifies the rows, as ``gene`` or ``SampleID`` does."""
    return bool(IDENTIFIER.fullmatch(_plain(name))) or names_code(name)


def names_code(name: str) -> bool:
    """Like `names_identifier`, for names that no measurement has: ``gene_id``, but not ``Sample``."""
    return bool(CODE.search(name))


def names_metadata(name: str) -> bool:
    """Whether a column of this name describes the rows, as ``Start`` or ``Idx`` does."""
    return bool(METADATA.fullmatch(_plain(name)))


def names_statistic(name: str) -> bool:
    """Whether a column of this name may be a statistic. It may also be a sample, as ``GC`` often is."""
    return bool(STATISTIC.fullmatch(_plain(name)))


def names_total(name: str) -> bool:
    """Whether a row or column of this name sums the others."""
    return bool(TOTAL.fullmatch(_plain(name)))


def names_summary(name: str) -> bool:
    """Whether a row or column of this name may sum up the others, as ``Mean`` or ``All`` does."""
    return len(name) < 30 and bool(SUMMARY.fullmatch(_plain(name)))


def names_key(name: str) -> bool:
    """Whether a column of this name may hold the rows or the columns of a long table."""
    return names_identifier(name) or bool(KEY.fullmatch(_plain(name)))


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
