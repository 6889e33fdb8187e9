"""`help()` is enough to use each public name: its docstring is complete, and its examples run."""

import dataclasses
import doctest
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import mwsdsp
from mwsdsp.config import SETTINGS

ROOT = Path(__file__).parents[2]
PACKAGE = Path(mwsdsp.__file__).parent
PUBLIC_NAMES = re.findall(r"^::: (\S+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M)

#: The names that a new user meets first.
NEED_AN_EXAMPLE = ["solve", "sweep", "verify", "discover", "read_matrix", "Config", "Result", "Rules"]


def modules_with_examples():
    names = []
    for path in sorted([*PACKAGE.rglob("*.py"), *PACKAGE.glob("models/*.py")]):
        if ">>> " in path.read_text("utf-8"):
            parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
            names.append(".".join(parts).removesuffix(".__init__"))
    return sorted(set(names))


def documented_names(thing):
    """Return the names that head an entry in the sections Parameters and Attributes of a docstring."""
    _, *headings_and_bodies = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing) or "", flags=re.M)
    names = set()
    for heading, body in zip(headings_and_bodies[::2], headings_and_bodies[1::2], strict=True):
        if heading in ("Parameters", "Other Parameters", "Attributes"):
            for entry in re.findall(r"^([\w*][\w*, ]*?)(?: *:.*)?\n +\S", body, re.M):
                names.update(name.strip(" *") for name in entry.split(","))
    return names


def parameters_or_fields(thing):
    """Return the public parameters of a function or a constructor, and the fields of a dataclass."""
    names = set()
    if dataclasses.is_dataclass(thing):
        names.update(field.name for field in dataclasses.fields(thing))
    elif hasattr(thing, "_fields"):
        names.update(thing._fields)
    elif not inspect.isclass(thing):
        names.update(inspect.signature(thing).parameters)
    elif inspect.isfunction(thing.__init__):
        names.update(inspect.signature(thing.__init__).parameters)
    return {name for name in names if name != "self" and not name.startswith("_")}


@pytest.mark.parametrize("module_name", modules_with_examples())
def test_the_examples_of_a_module_run_and_leave_no_file(module_name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testmod(importlib.import_module(module_name), verbose=False)
    assert outcome.attempted > 0
    assert outcome.failed == 0, "the captured output shows each example that failed"
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", PUBLIC_NAMES)
def test_a_public_name_documents_each_parameter_or_field(name):
    thing = pkgutil.resolve_name(name)
    assert thing.__doc__
    assert parameters_or_fields(thing) - documented_names(thing) == set()


@pytest.mark.parametrize("name", NEED_AN_EXAMPLE)
def test_a_main_name_has_an_example(name):
    assert doctest.DocTestParser().get_examples(getattr(mwsdsp, name).__doc__)


def test_the_help_of_config_names_every_setting():
    words = set(re.findall(r"\w+", mwsdsp.Config.__doc__))
    assert set(SETTINGS) - words == set()


def test_only_an_entry_with_a_description_counts_as_documented():
    def function(first, second, *third, bare, returned, mentioned):
        """Do nothing with ``mentioned``.

        Parameters
        ----------
        first, second : int
            Two numbers, unlike
            mentioned
        *third
            More numbers.
        bare

        Returns
        -------
        returned
            Nothing.
        """

    assert parameters_or_fields(function) - documented_names(function) == {"bare", "returned", "mentioned"}
