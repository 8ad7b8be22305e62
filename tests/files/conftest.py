import pytest

from streamcalc.files.market.folder import read_market

CONFIG = "[indices.ALBI20]\nstart = 2025-05-08\n"
BONDS = "code,coupon,maturity\nR186,10.5,2026-12-21\nR2030,8,2030-01-31\n"


class Folder:
    """A small market folder. `marks_csv="..."` writes marks.csv; `toml` is added to market.toml."""

    def __init__(self, path):
        self.path = path
        self.warnings = []
        self.write(market_toml=CONFIG, bonds_csv=BONDS)

    def write(self, toml=None, **files):
        if toml is not None:
            files["market_toml"] = CONFIG + toml
        for name, content in files.items():
            data = content if isinstance(content, bytes) else content.encode()
            (self.path / name.replace("_", ".")).write_bytes(data)
        return self.path

    def read(self, **files):
        self.warnings.clear()
        return read_market(self.write(**files), self.warnings.append)

    def yields(self, **files):
        market = self.read(**files)
        return [(str(m.date), m.code, m.yield_) for day in market.marks for m in market.marks_on(day)]


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)
