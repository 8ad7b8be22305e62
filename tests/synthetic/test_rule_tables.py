import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.parametrize("page", ["iboxx", "alpha", "synthetic"])
def test_each_name_in_a_table_of_rules_is_defined_in_the_file_given(page):
    text = (ROOT / f"docs/{page}.md").read_text(encoding="utf-8")
    places = re.findall(r"`([\w/]+\.py)`: ((?:`\w+`(?:, )?)+)", text)
    assert len(places) > 8
    for path, names in places:
        source = (ROOT / "streamcalc/indices" / path).read_text(encoding="utf-8")
        for name in re.findall(r"\w+", names):
            assert re.search(rf"(def|class) {name}\b|^{name} =", source, re.MULTILINE), (path, name)
