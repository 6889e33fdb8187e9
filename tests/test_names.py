import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_no_two_modules_or_classes_share_a_name():
    files = {path.resolve() for folder in ("mwsdsp", "models") for path in (ROOT / folder).rglob("[!_]*.py")}
    classes = [name for path in files for name in re.findall(r"^class (\w+)", path.read_text("utf-8"), re.M)]
    assert len(files) > 200 and len(classes) > 100
    for names in ([path.stem for path in files], classes):
        assert [name for name, count in Counter(names).items() if count > 1] == []
