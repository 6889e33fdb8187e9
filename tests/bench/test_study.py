import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from mwsdsp import InputError
from mwsdsp.bench.store import Store
from mwsdsp.bench.study import check_configurations, load_study
from mwsdsp.cli import main

STUDIES = Path(__file__).parents[2] / "examples" / "studies"
CONFIGURATION = "[configurations.a]\ntime_limit = 1\n"
INSTANCE = "[[instances]]\nshape = [6, 6]\nk = 2\n"
FILE = '[[instances]]\nfile = "m.csv"\nk = 1\n'


@pytest.fixture
def study(tmp_path):
    (tmp_path / "m.csv").write_text("1.5,-2\n-3,4\n")

    def write(text):
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        return tmp_path / "study.toml"

    return write


def test_lists_multiply_and_settings_are_inherited(study):
    trials = load_study(
        study("""
        seeds = [3, 4]
        settings = { time_limit = 5, method = "cg" }
        instances = [{ shape = [[6, 6], [8, 6]], k = [2, 3], seed = 7 }]
        configurations = { a = {}, b = { method = "milp", time_limit = 9 } }
        """)
    )
    assert len({trial.file_name for trial in trials}) == 16
    assert str(trials[-1]) == "planted 8x6 K=3 #7 / b / seed 4"
    assert {(each.config.method, each.config.time_limit) for each in trials} == {("cg", 5), ("milp", 9)}


def test_a_file_is_found_beside_the_study_and_prepared(study):
    (trial,) = load_study(study(CONFIGURATION + FILE + "threshold = 1"), time_limit=7)
    assert trial.case.source.load().instance.weights.tolist() == [[0.5, -3], [-4, 3]]
    assert trial.config.time_limit == 7


def test_the_list_of_all_parts_is_not_the_default_and_finds_its_earlier_runs(study, tmp_path):
    parts = ["starts", "search", "low-rank", "master", "exact"]
    (default,), (listed,) = (
        load_study(study(CONFIGURATION + more + FILE)) for more in ("", f"parts = {parts}\n")
    )
    assert default.file_name != listed.file_name
    store = Store(tmp_path)
    for stored, is_found in ((default.config.parts, False), (parts, True)):
        store.save(default, {"status": "failed", "config": {"parts": stored}})
        assert bool(store.load(listed)) == is_found


def test_any_change_makes_a_new_run(study, tmp_path):
    def name(text):
        return load_study(study(text))[0].file_name

    base = CONFIGURATION + FILE
    assert name(base) == name("# remark\n" + base + INSTANCE + 'group = "other"')
    variants = [
        base,
        base + "negate = true",
        base.replace("k = 1", "k = 2"),
        base.replace("limit = 1", "limit = 2"),
        CONFIGURATION + 'baseline = "cp-sat"\n' + FILE,
        CONFIGURATION + "mip_options = { presolve = 'off' }\n" + FILE,
        "seeds = 1\n" + base,
        "memory_limit = 1\n" + base,
    ]
    names = [name(text) for text in variants]
    (tmp_path / "m.csv").write_text("1.5,-2\n-3,5\n")
    assert len({*names, name(base)}) == len(variants) + 1


def test_awkward_names_give_safe_distinct_files(study, tmp_path):
    names = ["../a", "..:a", "A", "a", "é" * 300]
    trials = load_study(study(INSTANCE + "".join(f'[configurations."{name}"]\n' for name in names)), 1)
    store = Store(tmp_path / "out")
    for trial in trials:
        store.save(trial, {"status": "failed"})
    assert len({path.name.lower() for path in (tmp_path / "out" / "runs").iterdir()}) == len(names)
    assert [store.load(trial)["configuration"] for trial in trials] == names


@pytest.mark.parametrize("content", ["", "[]", '{"status": "optimal"}', '{"status": "other"}'])
def test_a_damaged_run_counts_as_not_done(study, tmp_path, content):
    (trial,) = load_study(study(CONFIGURATION + INSTANCE))
    store = Store(tmp_path)
    (tmp_path / "runs" / trial.file_name).write_text(content)
    assert store.load(trial) is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seeds = [", "not valid UTF-8 TOML"),
        ("seed = 1", "unknown key 'seed'"),
        ("seeds = []", "seeds is an empty list"),
        ("seeds = ['a']", "a seed must be a whole number"),
        ("overtime = 0", "overtime must be a finite number above 0"),
        ("settings = 3", "[settings]: expected a table"),
        (INSTANCE, "at least one [configurations.NAME]"),
        (CONFIGURATION, "at least one [[instances]]"),
        ("[configurations.a]", "configuration 'a': it has no time_limit"),
        ('[configurations.""]\ntime_limit = 1', "its name must be one line of text"),
        (CONFIGURATION + "seed = 1", "give seeds"),
        (CONFIGURATION + "method = 'best'", "configuration 'a': unknown method 'best'"),
        (CONFIGURATION + "baseline = 'best'", "unknown baseline 'best'"),
        (CONFIGURATION + "baseline = 'cp-sat'\nmethod = 'cg'", "unknown setting of a baseline"),
        ("settings.max_rows = 2\n" + CONFIGURATION + "baseline = 'cp-sat'", "cp-sat knows no rules"),
        ("settings.master = 'a.py:f'\n" + CONFIGURATION + "baseline = 'cp-sat'", "and no models"),
        (CONFIGURATION + "log = 'log.csv'", "log names one file for all runs"),
        (CONFIGURATION + "[[instances]]\nk = 2", "table 1: it needs k, and either"),
        (CONFIGURATION + "[[instances]]\nk = 2\nshape = 6", "a shape is [rows, columns]"),
        (CONFIGURATION + INSTANCE + "size = 3", "unknown key 'size'"),
        (CONFIGURATION + INSTANCE + "family = ['trap']", "unknown family"),
        (CONFIGURATION + INSTANCE * 2, "table 2: there are two instances called"),
        (CONFIGURATION + FILE.replace("m.csv", "gone.csv"), "gone.csv"),
        (CONFIGURATION + FILE + "truth = 'gone.json'", "cannot read"),
        (CONFIGURATION + FILE + "quantile = 2", "between 0 and 1"),
    ],
)
def test_a_bad_study_gets_one_message_before_any_run(study, tmp_path, capsys, text, message):
    assert main(["bench", str(study(text)), "-o", str(tmp_path / "out")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "study.toml" in line and message in line
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--jobs=0", "--jobs must be"),
        ("--time-limit=0", "above 0"),
        ("--output=m.csv", "cannot make the folder"),
    ],
)
def test_bad_options(study, tmp_path, monkeypatch, capsys, option, message):
    monkeypatch.chdir(tmp_path)
    assert main(["bench", str(study(CONFIGURATION + INSTANCE)), option]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "runs"),
    [("paper", 36), ("paper-full", 324), ("solvers", 12), ("alternatives", 24), ("proofs", 12)],
)
def test_the_shipped_studies_load(study, name, runs):
    one_seed = re.sub(r"(?m)^seed = .*", "", (STUDIES / f"{name}.toml").read_text())
    assert len(load_study(study(one_seed))) == runs


def test_a_run_is_known_by_its_rules_and_by_what_its_models_say(study, tmp_path):
    def name(settings):
        return load_study(study(CONFIGURATION + settings + FILE))[0].file_name

    files = {"a.mzn": 'include "b.mzn";', "b.mzn": "int: n = 1;", "a.py": "f = g = 1"}
    for file, text in files.items():
        (tmp_path / file).write_text(text)
    models = ['pricing_model = "a.mzn"\n', 'master = "a.py:f"\n']
    names = list(map(name, ["", "max_rows = 1\n", "row_cost = 1\n", 'master = "a.py:g"\n', *models]))
    moved = shutil.copytree(tmp_path, tmp_path / "moved")
    assert load_study(moved / "study.toml")[0].file_name == names[-1]
    for file, model in zip(files, [models[0], *models], strict=True):
        (tmp_path / file).write_text(files[file] + "\nm = 2;")
        names.append(name(model))
    assert len(set(names)) == len(names)


def test_a_study_keeps_rules_and_finds_its_models_beside_it(study, tmp_path, monkeypatch, kernels):
    (tmp_path / "own.py").write_text(
        "from mwsdsp.models.big_m import big_m_model\n"
        "def f(weights, k):\n"
        "    m = big_m_model(weights, k)\n"
        "    m.takes_col[1, 0].setub(0)\n"
        "    return m\n"
    )
    path = study(
        FILE + "[settings]\ntime_limit = 60\nrow_cost = 0.5\n"
        "[configurations]\nruled = {}\nown = { formulation = 'own.py:f' }\n"
    )
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    assert main(["bench", "../study.toml", "-o", "out"]) == 0
    records = map(Store(Path("out")).load, load_study(path))
    assert [(each["status"], each["objective"]) for each in records] == [("optimal", 3.5), ("optimal", 1)]
    assert pd.read_csv("out/runs.csv").best.tolist() == [3.5, 1]


@pytest.mark.parametrize("is_local", [True, False])
@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ('mip_solver = "cbcc"', "unknown solver 'cbcc'"),
        ('lp_solver = "higs"', "unknown solver 'higs'"),
        ('pricing_solver = "gecod"', "unknown solver 'gecod'"),
        ('pricing_model = "absent.mzn"', "absent.mzn"),
        ('formulation = "coverage"', "needs --overlap"),
    ],
)
def test_a_configuration_that_cannot_run_refuses_the_study(
    study, tmp_path, capsys, setting, message, is_local
):
    path = study(f"{INSTANCE}{CONFIGURATION}[configurations.b]\ntime_limit = 1\n{setting}")
    with pytest.raises(InputError, match=message):
        check_configurations(load_study(path), is_local)
    assert main(["bench", str(path), "-o", str(tmp_path)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "configuration 'b'" in line and message in line
    assert not list((tmp_path / "runs").iterdir())
