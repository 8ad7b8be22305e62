"""docs/architecture.md follows the code by name."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_each_step_names_something_in_its_file():
    steps = re.findall(r"`([\w/]+\.py)`: `(\w+)`", (ROOT / "docs/architecture.md").read_text())
    assert len(steps) > 15
    for path, name in steps:
        assert re.search(rf"^(class|def) {name}\b", (ROOT / "streamcalc" / path).read_text(), re.MULTILINE), (
            path
        )
