"""The names of the default method's parts, and how the setting ``parts`` selects them."""

from pathlib import Path

import numpy as np
import pytest

from mwsdsp import Config, InputError, solve
from mwsdsp.engine.run import MAX_FAILURES
from mwsdsp.errors import SolverError
from mwsdsp.methods.parts import PART_KINDS
from mwsdsp.support.registry import PART_CHOICES, PART_GROUPS
from mwsdsp.user_models import parts as model_parts

pytestmark = pytest.mark.usefixtures("kernels")

MATRIX = np.random.default_rng(0).normal(size=(40, 14))


def run_parts(parts, k=3, **settings):
    result = solve(MATRIX, k, parts=parts, iterations=1, **settings)
    return set(result.statistics["parts"]) - {"kernels"}


def test_each_part_has_a_name_of_its_own_that_the_settings_and_the_manual_know():
    names = [kind.name for kind in PART_KINDS]
    assert len(set(names)) == len(names)
    names += [kind.name for kind in model_parts.PART_KINDS]
    assert {*names, "kernels", *PART_GROUPS} == set(PART_CHOICES)
    manual = (Path(__file__).parents[2] / "docs" / "methods.md").read_text(encoding="utf-8")
    assert [name for name in names if f"`{name}`" not in manual] == []


@pytest.mark.parametrize(
    ("group", "overlap", "expected"),
    [
        ("starts", False, {"construction"}),
        ("starts", True, {"greedy-start"}),
        ("search", False, {"local-search", "annealing"}),
        ("search", True, {"overlap-search"}),
        ("exact", False, {"branch-and-price"}),
        ("exact", True, {"overlap-proof", "branch-and-price"}),
    ],
)
def test_a_group_selects_its_parts_and_a_name_selects_one(group, overlap, expected):
    assert run_parts([group], overlap=overlap) == expected
    for name in expected:
        assert run_parts([name], overlap=overlap) == {name}


def test_the_default_is_stored_as_groups():
    assert Config().parts == ("starts", "search", "low-rank", "exact")


def test_an_unknown_part_is_refused():
    with pytest.raises(InputError, match="annealing"):
        Config(parts=("anealing",))


@pytest.mark.parametrize(
    ("part", "may_price"), [("exact", True), ("branch-and-price", True), ("search", False)]
)
def test_the_pricing_solver_is_needed_with_the_part_that_calls_it(part, may_price):
    assert Config(parts=(part,)).may_price is may_price


def test_a_failure_names_its_part_and_ends_no_other(monkeypatch):
    def fail(*_):
        raise SolverError("it broke")

    monkeypatch.setattr("mwsdsp.methods.parts.CoverProof", fail)
    result = solve(MATRIX, 3, overlap=True, parts=["exact"], iterations=MAX_FAILURES + 2)
    assert "the part overlap-proof: it broke" in result.warnings
    calls = {name: figures["calls"] for name, figures in result.statistics["parts"].items()}
    assert (calls["overlap-proof"], calls["branch-and-price"]) == (MAX_FAILURES, MAX_FAILURES + 2)
