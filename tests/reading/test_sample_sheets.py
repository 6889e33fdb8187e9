"""The variants of a sample sheet give the same traits, or a message with the cause."""

import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mwsdsp import InputError
from mwsdsp.discovery.traits import match_traits
from mwsdsp.reading.sample_sheet import read_sample_sheet

SAMPLES = [f"s{j}" for j in range(12)]
SHEET = pd.DataFrame(
    {"drug": ["none", "Ré; high"] * 6, "dose": 1200.25 + np.arange(12), "batch": [1, 2] * 6},
    pd.Index(SAMPLES, name="sample"),
)
CSV = SHEET.to_csv()


def traits(source, tmp_path=None, **options):
    if tmp_path:
        (tmp_path / "s").write_bytes(source if isinstance(source, bytes) else source.encode())
    sheet = read_sample_sheet(tmp_path / "s" if tmp_path else source, SAMPLES, **options)
    return match_traits(sheet.columns, SAMPLES)["traits"], sheet.warnings


def workbook():
    book = openpyxl.Workbook()
    book.active.append(["Cover", 1, 2])
    sheet = book.create_sheet("samples")
    for row in [["My study"], [], ["sample", *SHEET], *map(list, SHEET.itertuples())]:
        sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


VARIANTS = {
    "R": SHEET.to_csv(sep="\t", index_label=False),
    "key second": SHEET.reset_index().iloc[:, [1, 0, 2, 3]].to_csv(sep="|", index=False),
    "decimal commas": SHEET.to_csv(sep=";", decimal=","),
    "thousands": SHEET.assign(dose=SHEET["dose"].map("{:,}".format)).to_csv(),
    "blanks": SHEET.to_csv(sep=" "),
    "padded": SHEET.to_csv(sep="\t").replace("\t", " \t "),
    "comments": "# my samples, all of them, and more, too\n\n#" + CSV + "# the end\n",
    "QIIME": CSV.replace("\n", "\n#q2:types,categorical,numeric,categorical\n", 1),
    "title": "Sample report,,,\nMade,today,,\n,,,\n" + CSV + "\nSource: our lab, 2020\n",
    "sep": "sep=;\n" + SHEET.to_csv(sep=";"),
    "trailing separator": CSV.replace("\n", ",\r\n"),
    "further samples": CSV.replace("\n", "\nother,none,1,1\n", 1),
    "turned": SHEET.T.to_csv(),
    "UTF-16": CSV.encode("utf-16"),
    "BOM": CSV.encode("utf-8-sig"),
    "cp1252": CSV.encode("cp1252"),
    "gzip": gzip.compress(CSV.encode()),
    "xlsx": workbook(),
    "letter case": CSV.replace("s4,none", "s4,None"),
    "other blanks and digits": CSV.replace(
        "; high,1201", ";\N{NO-BREAK SPACE}high.,\N{FULLWIDTH DIGIT ONE}201"
    ),
    "2.0": CSV.replace(",2\n", ",2.0\n", 1),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_gives_the_same_traits(name, tmp_path):
    expected = [
        {"name": "drug", "levels": ["Ré; high", "none"], "values": [1, 0] * 6},
        {"name": "dose", "levels": None, "values": SHEET["dose"].tolist()},
        {"name": "batch", "levels": ["1", "2"], "values": [0, 1] * 6},
    ]
    assert traits(VARIANTS[name], tmp_path)[0] == expected == traits(SHEET)[0]


@pytest.mark.parametrize(("cell", "warns"), [("#DIV/0!", False), ("n.d.", False), ("-", False), ("<1", True)])
def test_one_odd_cell_leaves_a_number_a_number(cell, warns, tmp_path):
    found, warnings = traits(CSV.replace("1200.25", cell), tmp_path)
    assert found[1]["values"] == [None, *SHEET["dose"][1:]] and bool(warnings) == warns


def test_genotypes_stay_apart_with_a_warning():
    found, warnings = traits(SHEET.assign(drug=["AA", "Aa", "aa"] * 4))
    assert found[0]["levels"] == ["AA", "Aa", "aa"] and "'Aa' stays apart from 'AA'" in warnings[0]


def test_another_encoding_is_named_or_refused(tmp_path):
    content = CSV.replace("Ré", "доза").encode("cp1251")
    assert traits(content, tmp_path, encoding="cp1251")[0][0]["levels"] == ["none", "доза; high"]
    with pytest.raises(InputError, match="line 3 is not UTF-8; save the sheet as UTF-8"):
        traits(content, tmp_path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.partition("\n")[2], "line 1 names a sample, but the first line must hold the headings"),
        (CSV.replace("s1,", "s0,"), "two different lines for the sample 's0'"),
        (CSV.replace("s3,", "s3,a,"), r"line 5 \('s3'\) has more cells than there are headings"),
        (CSV.replace("\ns", "\nt"), "the table has 's0', 's1', 's2', and the annotations start with 't0'"),
        (b"\xd0\xcf\x11\xe0", "xls or password-protected Excel file is no sample sheet"),
        ("", "needs a line of headings"),
    ],
    ids=range(6),
)
def test_a_sheet_that_cannot_be_used_says_why(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        traits(content, tmp_path)
