"""The package as users install it, away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mwsdsp import MwsdspError
from mwsdsp.support import package_paths

ROOT = Path(__file__).parent.parent


def run(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


@pytest.fixture
def source(tmp_path):
    """A repository of its own, so that the test does not depend on what is committed."""
    folder = tmp_path / "source"
    for name in ("mwsdsp", "models", "minizinc"):
        shutil.copytree(
            ROOT / name, folder / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init"], ["add", "."], [*identity, "commit", "-m", "All"]):
        run("git", *words, cwd=folder)
    return folder


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_solves(need, source, tmp_path, route):
    need("gecode")
    requirement = f"git+{source.as_uri()}"
    if route == "wheel":  # By way of the sdist.
        run(sys.executable, "-m", "build", "--no-isolation", source)
        requirement = next((source / "dist").glob("*.whl"))
    site = tmp_path / "site"
    flags = ["--no-deps", "--no-build-isolation", "--no-index", "--target", site]
    run(sys.executable, "-m", "pip", "install", *flags, requirement)
    shutil.rmtree(source)
    away = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert run(sys.executable, "-c", "import mwsdsp.models as m; print(m.__file__)", **away).startswith(
        str(site)
    )
    words = [
        "solve",
        ROOT / "examples" / "tiny.csv",
        "-k",
        "2",
        "--method",
        "cg",
        "--pricing-solver",
        "gecode",
    ]
    assert "objective    33\n" in run(site / "bin" / "mwsdsp", *words, **away)
    assert (site / "mwsdsp" / "backends" / "minizinc_wasm.cjs").is_file()


def test_a_checkout_without_symbolic_links_is_explained(monkeypatch, tmp_path):
    (tmp_path / "models").write_text("../models")
    monkeypatch.setattr(package_paths, "PACKAGE", tmp_path)
    with pytest.raises(MwsdspError, match=r"core\.symlinks=true"):
        package_paths.check_model_folders()
