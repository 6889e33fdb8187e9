import csv
import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mwsdsp
from mwsdsp.cli import main
from mwsdsp.discovery.request import Request
from mwsdsp.reports.tables import write_gmt
from mwsdsp.reports.trait_tracks import select_traits

pytestmark = pytest.mark.usefixtures("kernels")

QUICK = {"iterations": 2, "resamples": 0, "model": "subtypes", "threads": 1}
FLAGS = [word for key, value in QUICK.items() for word in (f"--{key}", str(value))]
GREEDY = {"method": "greedy", "pricing_stages": ["alternation"], "threads": 1}
GENES = ["<b>$x$", "=g1", *(f"g{i}" for i in range(2, 40))]
SAMPLES = [f"s{j}" for j in range(24)]
SHEET = pd.DataFrame(
    {"kind": ["<i>ill"] * 8 + ["well"] * 16, "age": np.arange(24.0), "tube": [f"t{j}" for j in range(24)]},
    index=pd.Index(SAMPLES, name="sample"),
)


def expression(seed=0, shift=6):
    values = np.random.default_rng(seed).normal(8, 1, (40, 24))
    values[:8, :8] += shift
    values[8:14, :8] -= shift
    return pd.DataFrame(values, GENES, SAMPLES)


@pytest.fixture(scope="module")
def found(kernels):
    return mwsdsp.discover(expression(), 1, annotations=SHEET.iloc[::-1], **QUICK)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    expression().to_csv("x.csv")
    SHEET.rename({"s23": "other"}).to_csv("sheet.csv")


@pytest.fixture
def cells():
    anndata = pytest.importorskip("anndata")
    return anndata.AnnData(expression().T.to_numpy(), SHEET.copy(), pd.DataFrame(index=GENES))


def test_the_command_writes_every_file_and_a_summary(folder, capsys):
    files = "-o r.json --report r.html --plot r.svg --table t.csv --gmt g.gmt --scores z.tsv --log l.csv"
    assert main(["discover", "x.csv", "-k", "1", "--annotations", "sheet.csv", *FLAGS, *files.split()]) == 0
    out, err = capsys.readouterr()
    assert "8 genes up and 6 genes down in 8 samples" in out and "kind = <i>ill (8 of 8" in out
    assert "no annotation: 's23'" in err and "not in the table: 'other'" in err
    page = Path("r.html").read_text("utf-8")
    assert "&lt;b&gt;$x$" in page and "<b>$x$" not in page and "<i>ill" not in page
    assert "&lt;i&gt;ill" in Path("r.svg").read_text("utf-8") and Path("l.csv").exists()
    sets = {
        line[0]: set(line[2:]) for line in csv.reader(Path("g.gmt").read_text().splitlines(), "excel-tab")
    }
    assert sets == {"module_1_up": set(GENES[:8]), "module_1_down": set(GENES[8:14])}
    scores, table = pd.read_csv("z.tsv", sep="\t", index_col=0), pd.read_csv("t.csv", index_col="label")
    assert scores.loc["'=g1", SAMPLES[:8]].mean() == pytest.approx(table.loc["'=g1", "score"], abs=1e-3)
    Path("sheet.csv").unlink()
    mwsdsp.write_report(mwsdsp.Result.load("r.json"), "again.html")
    assert Path("again.html").read_text("utf-8") == page


def test_noise_is_an_answer(folder, capsys):
    expression(shift=0).to_csv("x.csv")
    files = "--annotations sheet.csv --report r.html --table t.csv --gmt g.gmt --log l.csv"
    assert main(["discover", "x.csv", *FLAGS, *files.split()]) == 0
    assert "no module found" in capsys.readouterr().out
    assert "No module found" in Path("r.html").read_text("utf-8") and Path("l.csv").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--scores x.csv", "the input file"),
        ("--annotations sheet.csv --table sheet.csv", "the --annotations file"),
        ("--scores z.png", "must end in"),
        ("--h5ad a.h5ad", "must be an h5ad file"),
        ("--annotations absent.csv", "absent.csv: No such file"),
        ("--annotations sheet.csv --transpose", "no column of the annotations names a sample"),
    ],
)
def test_bad_files_are_refused_before_the_search(flags, message, folder, capsys, monkeypatch):
    monkeypatch.setattr("mwsdsp.discovery.pipeline.FactorFinder", None)
    assert main(["discover", "x.csv", *flags.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_costs_neither_the_summary_nor_the_other_files(folder, capsys):
    assert main(["discover", "x.csv", *FLAGS, "--log", "/dev/full", "--scores", "z.csv"]) == 2
    out, err = capsys.readouterr()
    assert "module 1" in out and "cannot write /dev/full" in err and Path("z.csv").exists()


@pytest.mark.skipif(not Path("/dev/fd").exists(), reason="needs a name for a pipe")
def test_a_config_that_comes_through_a_pipe_is_obeyed(folder):
    source, sink = os.pipe()
    os.write(sink, b'shift = 1.25\nexclusive = "none"\nseed = 3')
    os.close(sink)
    assert main(["discover", "x.csv", *FLAGS, "--config", f"/dev/fd/{source}", "-q", "-o", "r.json"]) == 0
    os.close(source)
    result = mwsdsp.Result.load("r.json")
    assert (result.input["recipe"]["shift"], result.rules.exclusive, result.config["seed"]) == (1.25, None, 3)


def test_keywords_override_the_toml_file(tmp_path):
    path = tmp_path / "c.toml"
    path.write_text(
        'alpha = 0.01\nshift = 2\nannotations = "s.csv"\nexclusive = "none"\ntranspose = true\nseed = 3'
    )
    request = Request.of({"shift": 3, "alpha": None}, path)
    assert (request.alpha, request.recipe_settings, request.rule_settings) == (
        0.01,
        {"shift": 3},
        {"exclusive": None},
    )
    assert (request.annotations, request.reading.transpose) == (str(tmp_path / "s.csv"), True)
    assert request.config.seed == 3
    path.write_text("shfit = 2")
    with pytest.raises(mwsdsp.InputError, match=r"c\.toml: unknown setting 'shfit'"):
        Request.of({}, path)


def test_traits_get_the_stated_tests(found):
    tests = {test["level"]: test for test in found.discovery["modules"][0]["associations"]}
    fisher = stats.fisher_exact([[8, 0], [0, 16]], alternative="greater").pvalue
    assert tests["<i>ill"]["p"] == pytest.approx(fisher)
    assert tests["<i>ill"]["q"] == pytest.approx(3 * fisher)
    assert tests[None]["p"] == pytest.approx(stats.mannwhitneyu(range(8), range(8, 24)).pvalue)
    assert not tests[None]["higher"] and found.discovery["annotations"]["skipped"] == ("tube",)
    assert "kind = &lt;i&gt;ill" in found._repr_html_()


def test_the_frame_gives_directions_and_scores(found):
    frame = found.to_frame().set_index("label")
    assert frame.loc[["g2", "g9", "s0"], "direction"].tolist() == ["up", "down", ""]
    assert np.sign(frame.loc[["g2", "g9", "s0"], "score"]).tolist() == [1, -1, 1]


def test_an_h5ad_file_brings_its_traits_and_gets_its_modules(cells, folder, capsys):
    import anndata

    with anndata.settings.override(allow_write_nullable_strings=True):
        cells.write_h5ad("x.h5ad")
    assert main(["discover", "x.h5ad", "-k", "1", *FLAGS, "--h5ad", "y.h5ad", "--gmt", "g.gmt"]) == 0
    assert "kind = <i>ill" in capsys.readouterr().out and "\tg9" in Path("g.gmt").read_text()
    copy = anndata.read_h5ad("y.h5ad")
    assert copy.obs["mwsdsp"].tolist() == ["1"] * 8 + ["none"] * 16 and (copy.X == cells.X).all()
    assert copy.var.loc["g9", "mwsdsp_1"] < 0 and copy.uns["mwsdsp"]["log10_p"][0] < -2
    again = mwsdsp.discover(copy, 1, **QUICK).discovery["annotations"]
    assert [trait["name"] for trait in again["traits"]] == ["kind", "age"]


def test_modules_are_written_back_by_name(cells, found):
    turned = cells[::-1].copy()
    mwsdsp.annotate(turned, found)
    assert turned.obs["mwsdsp"].tolist() == ["none"] * 16 + ["1"] * 8
    with pytest.raises(mwsdsp.InputError, match="obs has no 's0'"):
        mwsdsp.annotate(cells[1:].copy(), found)


def test_gene_sets_of_a_plain_solve_hold_genes(cells, tmp_path):
    write_gmt(mwsdsp.solve(cells, 1, threshold=11, **GREEDY), tmp_path / "g.gmt")
    assert (tmp_path / "g.gmt").read_text().rstrip().split("\t")[2:] == GENES[:8]


@pytest.mark.parametrize(
    ("rules", "warns"), [({}, True), ({"max_columns": 1}, False), ({"min_columns": 2}, False)]
)
def test_solve_warns_of_single_lines(rules, warns):
    matrix = np.full((40, 8), -5.0)
    matrix[:20, 0] = matrix[20:, 1] = 6
    matrix[:20, 1] = matrix[20:, 0] = -9
    result = mwsdsp.solve(matrix, 2, **GREEDY, **rules)
    assert any("mwsdsp discover" in warning for warning in result.warnings) == warns


def test_the_module_finder_scores_new_samples_one_by_one():
    model = mwsdsp.ModuleFinder(1, model="subtypes", iterations=2, resamples=0, random_state=0)
    own = model.fit_transform(expression().T)
    assert own[:8, 0] == pytest.approx(model.result_.discovery["modules"][0]["row_scores"], abs=1e-3)
    new = pickle.loads(pickle.dumps(model)).transform(expression(seed=1).T)
    assert new[:8].min() > 1 > new[8:].max()
    assert model.transform(expression(seed=1).T[:1]) == pytest.approx(new[:1])
    with pytest.raises(mwsdsp.InputError, match="must be in the same order"):
        model.transform(expression().T.iloc[:, ::-1])
    model.set_params(settings={"values": "counts"}).fit(expression().T.abs())
    with pytest.raises(mwsdsp.InputError, match="counts cannot be negative"):
        model.transform(expression().T - 8)


@pytest.mark.parametrize("standardize", [None, "rows", "columns"])
def test_transform_weighs_new_rows_as_fit_did(standardize):
    table, settings = expression().T, {"log2": True, "negate": True, **GREEDY}
    model = mwsdsp.DisjointSubmatrices(2, standardize=standardize, quantile=0.8, settings=settings).fit(table)
    weights = mwsdsp.Instance.replay(model.result_, table).weights
    assert model.transform(table[:3])[:, 0] == pytest.approx(weights[:3, model.columns_[0]].mean(axis=1))
    del model.calibration_
    with pytest.raises(mwsdsp.InputError, match="fit it again"):
        model.transform(table)


def test_no_two_traits_share_a_colour(kernels):
    sheet = SHEET.assign(batch=list("abc") * 8, site=list("xy") * 12, weight=np.arange(24.0) ** 2)
    traits = select_traits(mwsdsp.discover(expression(), 1, annotations=sheet, **QUICK))
    colours = [colour for trait in traits for colour in getattr(trait, "palette", {}).values()]
    assert len(set(colours)) == 2 + 3 + 2 and len({trait.colour_map.name for trait in traits[3:]}) == 2
