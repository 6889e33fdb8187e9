"""An edit to one of our model files must not pass in silence."""

import shutil

import numpy as np
import pytest

from mwsdsp import solve
from mwsdsp.support import stock_files
from mwsdsp.support.package_paths import PACKAGE


@pytest.fixture
def package_copy(tmp_path, monkeypatch):
    for name in ("models", "minizinc"):
        shutil.copytree(PACKAGE / name, tmp_path / name)
    monkeypatch.setattr(stock_files, "PACKAGE", tmp_path)
    stock_files.edited_file_warnings.cache_clear()
    yield tmp_path
    stock_files.edited_file_warnings.cache_clear()


def test_the_recorded_checksums_are_current(monkeypatch, tmp_path):
    recorded = stock_files.CHECKSUMS.read_text()
    monkeypatch.setattr(stock_files, "CHECKSUMS", tmp_path / "checksums.json")
    stock_files.record_checksums()
    assert stock_files.CHECKSUMS.read_text() == recorded, "a model changed; run scripts/record-models"


@pytest.mark.parametrize(
    ("name", "line"),
    [("minizinc/submatrix.mzn", "constraint sum(takes_col) <= 1;"), ("models/master.py", "LIMIT = 1")],
)
def test_the_result_names_an_edited_file(package_copy, name, line):
    with (package_copy / name).open("a") as file:
        file.write(line)
    (warning,) = solve(np.array([[3.0, 2], [-1, 4]]), 1).warnings
    assert warning.startswith(f"{name} was edited")


def test_comments_and_windows_line_ends_are_no_edit(package_copy):
    path = package_copy / "minizinc" / "submatrix.mzn"
    path.write_bytes(b"% A note.\r\n\r\n" + path.read_bytes().replace(b"\n", b"\r\n"))
    assert stock_files.edited_file_warnings() == ()
