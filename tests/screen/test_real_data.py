"""The real markets pass the screen, and give the published numbers."""

import csv

from streamcalc.analysis.replay import Replay
from streamcalc.files.market.folder import read_market
from streamcalc.messages import Fixing


def closes(folder, index):
    warnings = []
    outputs = [output for batch in Replay(read_market(folder, warnings.append)) for output in batch]
    own = [one for one in outputs if isinstance(one, Fixing) and (one.index, one.kind) == (index, "close")]
    return {str(fixing.date): fixing.total_return for fixing in own}, warnings


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_the_albis_one_misprint_is_doubted(shared):
    warnings = []
    read_market(shared / "real/albi20", warnings.append)
    (misprint,) = warnings
    assert "R2035 jumps from 11.64 on 2023-12-08 to 10.73 on 2023-12-11" in misprint


def test_the_ftse_100_runs_as_downloaded_and_trails_the_real_index_a_little(shared):
    levels, warnings = closes(shared / "real/ftse100", "FTSE100SYN")
    assert len(warnings) <= 3
    real = {
        row["date"]: row for row in table(shared / "real/ftse100-total-return.csv") if row["date"] in levels
    }
    first, last = min(real), max(real)
    years = int(last[:4]) - int(first[:4])
    assert years >= 4
    theirs = float(real[last]["TUKXG"]) / float(real[first]["TUKXG"])
    assert -0.005 < (levels[last] / levels[first] / theirs) ** (1 / years) - 1 < 0


def test_no_conformance_case_is_refused_or_much_doubted(shared):
    folders = [path.parent for path in (shared / "cases").glob("*/market.toml")]
    assert folders
    for folder in folders:
        warnings = []
        read_market(folder, warnings.append)
        assert len(warnings) <= 3, warnings
