"""Gene sets in each layout."""

from itertools import zip_longest

import pytest

from mwsdsp import InputError
from mwsdsp.discovery.gene_sets import read_gene_sets

GENES = [f"g{number}" for number in range(20)]
SETS = {"first": ["g1", "g2", "g3", "other"], "second": ["g4", "g5", "g1", "g7"], "third": ["g8", "g9"]}
PAIRS = [(name, gene) for name, genes in SETS.items() for gene in genes]

LAYOUTS = {
    "gmt": [[name, "na", *genes] for name, genes in SETS.items()],
    "empty descriptions and weights": [
        [name, "", *(f"{gene},1.0" for gene in genes)] for name, genes in SETS.items()
    ],
    "no descriptions": [[name, *genes] for name, genes in SETS.items()],
    "gmx": [list(SETS), ["na"] * 3, *zip_longest(*SETS.values(), fillvalue="")],
    "bare gmx": [list(SETS), *zip_longest(*SETS.values(), fillvalue="")],
    "pairs": PAIRS,
    "turned pairs with a header": [("gene", "term"), *(pair[::-1] for pair in PAIRS)],
    "pairs with more": [(*pair, "curated") for pair in PAIRS],
}


def read(tmp_path, content, encoding=None):
    (path := tmp_path / "sets.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_gene_sets(path, GENES, encoding)


@pytest.mark.parametrize(
    ("layout", "mark"), [*((name, "\t") for name in LAYOUTS), ("pairs", ","), ("pairs", " "), ("gmx", ",")]
)
def test_each_layout_gives_the_sets(tmp_path, layout, mark):
    sets, _ = read(tmp_path, "".join(mark.join(cells) + "\n" for cells in LAYOUTS[layout]))
    assert sets == {name: frozenset(genes) for name, genes in SETS.items()}


def test_a_repeated_name_costs_no_set(tmp_path):
    sets, notes = read(tmp_path, "a\tx\tg1\tg2\na\tx\tg3\na\ty\tg2\tg1\n")
    assert sets == {"a": {"g1", "g2"}, "a (2)": {"g3"}}
    assert "'a (2)'" in notes[0]


def test_the_encoding_that_the_error_advises_has_an_effect(tmp_path):
    content = "\u0440\u043e\u0441\u0442\tx\tg1\tg2\n"
    with pytest.raises(InputError, match=r"line 1 is not UTF-8.*--encoding"):
        read(tmp_path, content.encode("cp1251"))
    for encoding in ("cp1251", "utf-8"):
        assert list(read(tmp_path, content.encode(encoding), "cp1251")[0]) == [content[:4]]
