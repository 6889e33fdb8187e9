"""Which kernels are compiled, and whether the cache survives."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from mwsdsp.kernels import perturbation, propagation
from mwsdsp.kernels.code_cache import create_dispatcher
from mwsdsp.kernels.compiler import compute_fingerprint
from mwsdsp.kernels.kernel_loader import ENTRY_POINTS

TINY = Path(__file__).parents[2] / "examples" / "tiny.csv"


@pytest.mark.parametrize(
    ("module", "name", "changed"),
    [
        (propagation, "measure_violation", {"anneal_sets"}),
        (perturbation, "_restart_block", {"run_local_search"}),
    ],
)
def test_editing_a_kernel_renews_only_its_callers(monkeypatch, module, name, changed):
    before, function = (
        {name: compute_fingerprint(each) for name, each in ENTRY_POINTS.items()},
        getattr(module, name),
    )
    monkeypatch.setattr(
        function, "__code__", function.__code__.replace(co_consts=(*function.__code__.co_consts, 7))
    )
    assert {
        name for name, each in ENTRY_POINTS.items() if compute_fingerprint(each) != before[name]
    } == changed


def test_editing_a_constant_renews_the_kernels_that_read_it(monkeypatch):
    before = compute_fingerprint(ENTRY_POINTS["screen"])
    monkeypatch.setattr(propagation, "ABSOLUTE_TOLERANCE", 1.0)
    assert compute_fingerprint(ENTRY_POINTS["screen"]) != before


def test_a_tiny_problem_is_proven_without_numba():
    code = f"import sys, mwsdsp; print(mwsdsp.solve({str(TINY)!r}, 2).status, 'numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["optimal", "False"]


def test_runs_that_race_or_are_killed_leave_a_cache_with_only_what_they_need(tmp_path):
    code = (
        "from mwsdsp.kernels import kernel_loader; from mwsdsp.support.deadline import Deadline;"
        "print(flush=True); print(bool(kernel_loader.load(Deadline().within({}), 'anneal_sparse')))"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}

    def start(seconds):
        call = [sys.executable, "-c", code.format(seconds)]
        return subprocess.Popen(call, env=environment, stdout=subprocess.PIPE, text=True)

    with start(600) as killed, start(600) as first, start(600) as second:
        killed.stdout.readline()
        killed.kill()
        assert [each.communicate()[0].strip() for each in (first, second)] == ["True", "True"]
    assert start(0).communicate()[0].strip() == "True"
    assert {path.name.partition(".")[0] for path in tmp_path.rglob("*.nbi")} == {"sparse_annealing"}


def is_compiled_anew(cache, **environment):
    """Call a small cached function in a new process, and return whether it had to be compiled."""
    code = (
        "import numpy; from mwsdsp.bounds.lagrangian_verifier import _bits_to_integer;"
        "print(_bits_to_integer(numpy.ones(3, bool)), sum(_bits_to_integer.stats.cache_misses.values()))"
    )
    environment = os.environ | environment | {"NUMBA_CACHE_DIR": str(cache)}
    value, misses = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).split()
    assert value == "7"
    return misses == "1"


def test_another_cpu_gets_files_of_its_own(tmp_path):
    assert is_compiled_anew(tmp_path)
    assert is_compiled_anew(tmp_path, NUMBA_CPU_NAME="generic")
    assert len(list(tmp_path.rglob("*.nbi"))) == 2
    assert not is_compiled_anew(tmp_path)


def doubled(number):
    return 2 * number


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("share_kept", [0, 0.02, 0.5, 0.999])
def test_a_truncated_file_in_the_cache_is_written_anew(tmp_path, monkeypatch, pattern, share_kept):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert create_dispatcher(doubled)(1) == 2
    [path] = tmp_path.rglob(pattern)
    os.truncate(path, int(share_kept * path.stat().st_size))
    renewed = create_dispatcher(doubled)
    assert renewed(2) == 4 and not renewed.stats.cache_hits
    loaded = create_dispatcher(doubled)
    assert loaded(3) == 6 and loaded.stats.cache_hits
