import sys
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).parents[2] / "docs/tools"))

import gallery


@pytest.mark.parametrize("page", gallery.PAGES, ids=lambda page: page.stem)
def test_a_page_proves_the_value_that_it_shows(page, need, kernels, tmp_path):
    need("gecode")
    pytest.importorskip("matplotlib")
    shown = gallery.read_code_block(page, "text")
    assert "optimal" in shown and set(shown.splitlines()) <= set(gallery.run(page, tmp_path).splitlines())
    assert (tmp_path / f"{page.stem}.png").stat().st_size
