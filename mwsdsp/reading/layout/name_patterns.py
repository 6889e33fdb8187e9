"""Tests of what the name of a row or a column says about its content.

All patterns but `CODE` are matched against the name in lower case, with only its letters and digits.
"""

import re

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

#: The names of each kind of summary that arithmetic can confirm. The last entry has the names of summaries
#: that are recognised only beside one of those.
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
NOT_ALPHANUMERIC = re.compile(r"[\W_]")
KEY = re.compile(
    r"(user|item|movie|product|customer|node|source|target|from|to|src|dst|row|col|column|doc|document|word"
    r"|term|variable|year|day|time|week|month)(index|idx|node)?|(node|gene|protein|item)[12ab]"
)
TRANSACTION = re.compile(
    r"tid|(trans(action)?|txn?|basket|order|invoice|receipt|session)(id|no|nr|num|number)?"
)

#: A shorter name of a summary may as well be that of a gene or an element, as AVE and Se are.
MIN_SUMMARY_NAME_LENGTH = 4


def _normalize(name: str) -> str:
    """Return the letters and digits of a name, in lower case."""
    return NOT_ALPHANUMERIC.sub("", name).lower()


def is_identifier_name(name: str) -> bool:
    """Return whether a column of this name identifies the rows, as ``gene`` or ``SampleID`` does."""
    return bool(IDENTIFIER.fullmatch(_normalize(name))) or is_code_name(name)


def is_code_name(name: str) -> bool:
    """Return whether only an identifier has this name, which holds for ``gene_id`` but not for ``Sample``."""
    return bool(CODE.search(name))


def is_metadata_name(name: str) -> bool:
    """Return whether a column of this name describes the rows, as ``Start`` or ``Idx`` does."""
    return bool(METADATA.fullmatch(_normalize(name)))


def is_heading_name(name: str) -> bool:
    """Return whether a row of this name describes the columns, as ``Unit`` or ``Group`` does."""
    return bool(HEADING.fullmatch(_normalize(name))) or is_metadata_name(name) or is_identifier_name(name)


def is_statistic_name(name: str) -> bool:
    """Return whether a column of this name may be a statistic. It may be a sample too, as ``GC`` is."""
    return bool(STATISTIC.fullmatch(_normalize(name)))


def is_total_name(name: str) -> bool:
    """Return whether a row or column of this name sums the others."""
    return bool(TOTAL.fullmatch(_normalize(name)))


def is_summary_name(name: str, kind: str | None = None) -> bool:
    """Return whether a row or column of this name may be a summary, or that ``kind`` of the `SUMMARIES`."""
    name = _normalize(name.replace("%", "percent"))
    if kind:
        return bool(re.fullmatch(f"{SCOPE}({SUMMARIES[kind]})", name))
    return bool(SUMMARY.fullmatch(name))


def is_foreign_summary_name(name: str) -> bool:
    """Return whether a row or column of this name is a total or a mean in a language other than English."""
    return bool(FOREIGN_SUMMARY.fullmatch(_normalize(name)))


def is_value_name(name: str) -> bool:
    """Return whether a column of this name holds the values of a long table, as ``rating`` does."""
    return bool(VALUE.fullmatch(_normalize(name)))


def is_key_name(name: str) -> bool:
    """Return whether a column of this name may hold the rows or the columns of a long table."""
    return is_identifier_name(name) or bool(KEY.fullmatch(_normalize(name)))


def is_transaction_name(name: str) -> bool:
    """Return whether a column of this name numbers baskets, as ``TID`` or ``InvoiceNo`` does."""
    return bool(TRANSACTION.fullmatch(_normalize(name)))
