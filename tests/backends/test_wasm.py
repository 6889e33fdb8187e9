"""Installing and choosing the WebAssembly MiniZinc."""

import shutil

import pytest

from mwsdsp import SolverUnavailableError, solve
from mwsdsp.backends import wasm
from mwsdsp.backends.minizinc_solvers import installations


def test_a_native_minizinc_goes_first_and_the_build_stands_in_for_it(need, monkeypatch, tmp_path):
    need("gecode", "chuffed")
    if not (native := shutil.which("minizinc")) or not wasm.launcher():
        pytest.skip("this needs both a native MiniZinc and the WebAssembly build")
    assert str(installations()["gecode"].executable) == native
    monkeypatch.setenv("PATH", str(tmp_path))
    result = solve([[3, -4, 1], [-1, 2, -2], [2, -1, 1]], 1, method="greedy", pricing_solver="gecode")
    assert (result.status, result.objective) == ("optimal", 7)
    assert "WebAssembly" in result.versions["gecode"]


@pytest.mark.parametrize(
    ("npm", "message"),
    [
        ("echo no network >&2; exit 1", "could not fetch MiniZinc with npm: no network"),
        (
            'echo \'{"packages": {"minizinc": {"integrity": "x"}}}\' > "$3/package-lock.json"',
            "pinned checksum",
        ),
    ],
)
def test_a_failed_install_says_why_and_leaves_nothing(monkeypatch, tmp_path, npm, message):
    (tmp_path / "npm").write_text(npm)
    monkeypatch.setattr(wasm, "_find_node_and_npm", lambda folder: ("/bin/sh", tmp_path / "npm"))
    monkeypatch.setenv("MWSDSP_CACHE", str(tmp_path / "cache"))
    with pytest.raises(SolverUnavailableError, match=message):
        wasm.install()
    assert list((tmp_path / "cache").iterdir()) == []


def test_the_gecode_of_the_build_prices_a_model_with_large_integers(tmp_path):
    if not wasm.launcher():
        pytest.skip("this needs the WebAssembly build")
    model = tmp_path / "own.mzn"
    model.write_text(
        'include "submatrix.mzn"; var 0..1000000000: y; constraint y = 400000000 * sum(takes_col);'
    )
    settings = {"pricing_solver": "org.minizinc.gecode_presolver", "pricing_stages": ["whole"]}
    result = solve([[4.0, 3, 2]], 1, method="greedy", pricing_model=model, **settings)
    assert (result.status, result.objective, result.warnings) == ("optimal", 7, ())
