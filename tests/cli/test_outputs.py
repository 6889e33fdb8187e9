import argparse
import os
import subprocess
import sys
from pathlib import Path

import pytest

from mwsdsp import Config, Instance, Result
from mwsdsp.cli import main
from mwsdsp.cli.outputs import reserve_time_to_draw

TABLE = "gene,x,y,z\na,5.5,4.5,-9.5\nb,-9.5,-9.5,2.5\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.csv").write_text(TABLE)


def run(flags):
    return main(["solve", "m.csv", *flags.split()])


def test_one_command_writes_every_output_from_standard_input():
    flags = "-k 2 -o r.json --report r.html --plot r.svg --table r.tsv --gmt r.gmt"
    command = [sys.executable, "-m", "mwsdsp", "solve", "-", *flags.split()]
    done = subprocess.run(command, input=TABLE, capture_output=True, text=True, check=True)
    assert done.stderr == "" and Result.load("r.json").objective == 12.5
    assert all(
        "2 submatrices of total weight 12.5" in Path(name).read_text("utf-8") for name in ("r.html", "r.svg")
    )
    assert Path("r.tsv").read_text().splitlines()[1] == "1\trow\t0\ta\t10.0"
    assert Path("r.gmt").read_text().splitlines()[1] == "submatrix_2\t1 x 1, weight 2.5\tb"


def test_a_solve_that_draws_nothing_loads_no_drawing_library():
    code = (
        "import sys, numpy; from mwsdsp.cli import main; numpy.save('m.npy', numpy.eye(2));"
        "status = main('solve m.npy -k 2 -q --table t.csv --gmt s.gmt'.split());"
        "print(status, {'matplotlib', 'pandas', 'jinja2'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "0 set()"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-k 2 --plot p.jpg", "p.jpg: the name of the plot file must end in .png or .svg or .pdf"),
        ("-k 2 --table t.xlsx", "must end in .tsv or .csv"),
        ("-k 2 --report r", "must end in .html"),
        ("-k 2 --gmt none/s.gmt", "the folder none does not exist"),
        ("-k 2 --table ./m.csv", "--table would overwrite ./m.csv, which is the input file"),
        ("-k 2 -o link.csv", "which is the input file"),
        ("-k 2 -o t.csv --table t.csv", "which is the --output file"),
        ("-k 2 --config c.toml -o c.toml", "which is the --config file"),
        ("-k 2 --start s.json --certificate s.json", "which is the --start file"),
        ("-k 1..2 -o r.json --certificate r.k2.json", "which is the --output file"),
        ("-k 1..2 --log log.csv", "--log would overwrite log.k1.csv, which is the input file"),
        ("-k 2 --master own.py:f --log own.py", "which is a model of yours"),
        ("-k 1..2 -o .", "it is a folder"),
        ("-k 3..1", "put the smaller K first"),
        ("-k 1..", "a range like 1..10"),
        ("-k 0..2", "K must be a whole number of at least 1"),
        ("-k 1..99999999999999999999", "1 to 1,000 values"),
    ],
)
def test_bad_outputs_are_refused_before_the_matrix_is_read(capsys, flags, message):
    Path("m.csv").write_text("")
    os.link("m.csv", "link.csv")
    os.link("m.csv", "log.k1.csv")
    Path("c.toml").write_text("")
    assert run(flags) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert sorted(os.listdir()) == ["c.toml", "link.csv", "log.k1.csv", "m.csv"]


def test_the_labels_of_a_10x_folder_are_not_overwritten(capsys):
    Path("features.tsv").write_text("a\n")
    assert main(["solve", ".", "-k", "1", "--table", "features.tsv"]) == 2
    assert "which is the input file" in capsys.readouterr().err


def test_a_run_may_continue_in_its_own_output():
    assert run("-k 2 -o r.json") == 0
    assert run("-k 3 -o r.json --start r.json") == 0
    assert Result.load("r.json").k == 3


def test_a_sweep_shows_weight_against_k(capsys):
    assert run("-k 2..3 -o r.json --plot k.svg --report r.html") == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert [line[:2] for line in lines[:3]] == [["K", "objective"], ["2", "12.5"], ["3", "12.5"]]
    assert [Result.load(name).k for name in ("r.k2.json", "r.k3.json", "r.json")] == [2, 3, 3]
    assert "K, the most submatrices" in Path("k.svg").read_text("utf-8")
    assert "Choosing K" in Path("r.html").read_text("utf-8")


@pytest.mark.parametrize(("limit", "left"), [(None, None), (60, 60), (10, 8.1), (1, 0.5)])
def test_only_a_short_time_limit_gives_way_to_drawing(limit, left):
    args = argparse.Namespace(plot="p.png", report="r.html")
    assert reserve_time_to_draw(Config(time_limit=limit), args, Instance.of([[1]])).time_limit == left
