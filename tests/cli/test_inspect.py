"""The inspect command, and with it the reading and preparing flags."""

import argparse
import json

import pytest

from mwsdsp.cli import inspect


@pytest.fixture
def run(tmp_path, capsys):
    def run(content, *flags):
        (path := tmp_path / "table.csv").write_text(content)
        parser = argparse.ArgumentParser()
        inspect.add_arguments(parser)
        assert inspect.run(parser.parse_args([str(path), *flags])) == 0
        return capsys.readouterr().out

    return run


def test_json_describes_the_matrix_as_read(run):
    flags = ["--json", "--drop-columns", "c,d", "--na-values=-1", "--threshold", "2"]
    facts = json.loads(run("g,a,b,c,d\nx,1,-1,9,9\ny,-inf,4,9,9\n", *flags))
    assert (facts["shape"], facts["missing"], facts["forbidden"], facts["sum"]) == ([2, 2], 1, 1, 5)
    assert (facts["row_labels"], facts["column_labels"]) == (["x", "y"], ["a", "b"])
    assert facts["positive_weights"] == 1
    assert "'c', 'd'" in facts["notes"][-1]


def test_json_stays_strict_when_the_sum_overflows(run):
    assert json.loads(run("1e308,1e308\n", "--json"))["sum"] is None


def test_summary_shows_the_corner_notes_and_warnings(run):
    output = run("g,a,b\n\x1b[2Jx,1,2\ny,3,4\n")
    for part in ("2 rows x 2 columns", "?[2Jx  1  2", "Row labels come from", "Warning: no cell is negative"):
        assert part in output


def test_labels_that_look_like_numbers_are_shown_as_written(run):
    lines = run("g,1e3,2.50\n007,1,-2\n1.10,3,4\n", "--header-rows", "1", "--label-columns", "1").splitlines()
    assert lines[4:7] == ["      1e3  2.50", " 007    1    -2", "1.10    3     4"]
