import pytest

from mwsdsp import ReadOptions, read_matrix


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "table.dat"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_matrix(path, ReadOptions(**options))

    return read
