"""Other names for a bond, companions, two-way yields, and the tables of market.toml beside the indices."""

import datetime as dt
import re

import pytest
from msgspec.structs import replace

from streamcalc.errors import InputError
from streamcalc.files.market.folder import read_market, write_market
from streamcalc.market import IndexFuture
from streamcalc.messages import Mark
from streamcalc.pricing.rates import Fallback

DAY = dt.date(2025, 5, 8)
BONDS = """code,coupon,maturity,ISIN,aliases,companion,Issue Date,First Coupon Date,Coupon Frequency
R2048,8.75,2048-02-28,ZAG000096173,SA 48; long bond,N/A,,,Semi-Annual
ES42,8.5,2042-04-25,ZAG000107780,,zag000096173,2025-01-10,2025-10-25,2
"""
TOML = """[settings]
unquoted = "curve"
ahead_seconds = 0
[fallbacks.jibar3m]
after = 2026-12-31
rate = "zaronia"
[futures.GOVI]
rate = "7.5%"
multiplier = 10000
"""


@pytest.mark.parametrize(
    "name",
    ["zag000096173", "Long Bond", "R2 048", "R2048 Govt", "ZAG000096173@BVAL Corp", "/isin/ZAG000096173",
     "SAGB 8 3/4 02/28/48 Govt", "SAGB 8.75 02/28/48"],
)  # fmt: skip
def test_any_name_of_a_bond_serves_in_any_table(folder, name):
    market = folder.read(
        bonds_csv=BONDS,
        marks_csv=f"date,{name}\n2025-05-08,11.5",
        members_csv=f"date,index,ISIN,nominal\n2025-05-08,ALBI Index,{name},5",
        amounts_csv=f"date,code,nominal\n2025-05-08,{name},5",
    )
    assert [row.code for row in (*market.marks_on(DAY), *market.members, *market.amounts)] == ["R2048"] * 3


def test_the_new_terms_and_settings_are_read_and_written(folder, tmp_path):
    marks = "date,code,Bid Yield,Offer Yield,confirmed\n2025-05-08,ES42,12.1,12,yes"
    market = folder.read(toml=TOML, bonds_csv=BONDS, marks_csv=marks)
    bond = market.bonds["ES42"]
    assert (bond.companion, bond.coupon_frequency) == ("R2048", 2)
    assert (bond.interest_from, bond.first_coupon) == (dt.date(2025, 1, 10), dt.date(2025, 10, 25))
    assert market.bonds["R2048"].aliases == ("SA 48", "long bond")
    assert market.marks_on(DAY) == [Mark(DAY, "ES42", bid_yield=12.1, ask_yield=12, confirmed=True)]
    assert (market.settings.unquoted, market.settings.ahead_seconds) == ("curve", 0)
    assert market.fallbacks == {"JIBAR3M": Fallback(dt.date(2026, 12, 31), "ZARONIA")}
    assert market.index_futures == {"ALBI20G": IndexFuture(7.5, 10000)}

    market = replace(market, bonds=market.bonds | {"ES42": replace(bond, fallback_spread=0.0)})
    write_market(market, tmp_path / "copy")
    assert read_market(tmp_path / "copy", print) == market


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("zag000096173", "R999", "line 3: ES42: companion 'R999' is not another bond"),
        ("zag000096173", "ES42", "line 3: ES42: companion 'ES42' is not another bond"),
        ("N/A", "ES42", "line 3: ES42: companions go round in a circle (ES42 → R2048 → ES42)"),
        ("SA 48", "es42", "line 2: R2048: 'es42' also names ES42"),
        ('"curve"', '"guess"', 'unquoted: must be "last" or "curve"'),
        ("ahead_seconds = 0", "skew_seconds = -1", "skew_seconds must be a positive number"),
        ('"zaronia"', '"zaronia"\nspread = 16', "16 looks like basis points"),
        ('"zaronia"', '"JIBAR3M"', "rate must be the code of another rate"),
        ("after = 2026-12-31", "", "[fallbacks.jibar3m] needs a value for after"),
        ("GOVI", "CILI", "[futures.CILI] is on no index of ALBI20"),
        ('"7.5%"', "nan", "rate must be a percent"),
        ("10000", "0", "multiplier must be a positive number"),
    ],
)
def test_terms_and_settings_that_cannot_hold_are_refused(folder, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        folder.read(toml=TOML.replace(old, new), bonds_csv=BONDS.replace(old, new))


def test_an_isin_that_two_bonds_share_names_neither(folder):
    bonds = "code,coupon,maturity,isin\nA,8,2030-01-31,ZAG1\nB,9,2031-01-31,ZAG1"
    assert folder.yields(bonds_csv=bonds, marks_csv="date,code,yield\n2025-05-08,ZAG1,9") == []
    assert "line 3: B: 'ZAG1' also names A" in folder.warnings[0]


def test_a_composite_is_known_whatever_its_spacing_and_a_misspelling_is_queried(folder):
    rows = ("ALBI 20,R186", "ABLI,R2030", "ALBI95,R2030", "GOVI,R2030", "CILI,R2030")
    members = "date,index,code,nominal\n" + "".join(f"2025-05-08,{row},100\n" for row in rows)
    assert [member.code for member in folder.read(members_csv=members).members] == ["R186"]
    query, skipped = folder.warnings
    assert "line 3: is 'ABLI' meant for ALBI20?" in query and "skipped 4 rows" in skipped


@pytest.mark.parametrize(
    ("header", "cause"), [("Nominal (R bn)", "millions"), ("Market Value", "face value")]
)
def test_no_setting_is_advised_that_would_misread_an_amount(folder, header, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        folder.read(amounts_csv=f"date,code,{header}\n2025-05-08,R186,350")
    assert "columns" not in str(refusal.value)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Issue Date", "unknown"),
        ("Issue Date", "01/04/1998"),
        ("Issuer Type", "RSA"),
        ("Frequency", "Daily"),
        ("Confirmed", "JM"),
        ("Companion", "R186"),
    ],
)
def test_a_column_that_is_there_for_another_purpose_stops_nothing(folder, header, cell):
    plain = folder.read(bonds_csv="code,coupon,maturity\nR186,10.5,2026-12-21")
    assert folder.read(bonds_csv=f"code,coupon,maturity,{header}\nR186,10.5,2026-12-21,{cell}") == plain
    (warning,) = folder.warnings
    assert "line 2" in warning and repr(cell) in warning


@pytest.mark.parametrize("header", ["interest_from", "issuer_class", "Coupon Frequency"])
def test_a_column_that_is_plainly_ours_must_be_readable(folder, header):
    with pytest.raises(InputError, match=r"line 2: \w+ 'unknown'"):
        folder.read(bonds_csv=f"code,coupon,maturity,{header}\nR186,10.5,2026-12-21,unknown")


@pytest.mark.parametrize(
    ("coupon", "words", "count"),
    [(9, "Semi-annually in arrears", 2), (9, "3 months", 4), (9, "NACS", 2), (0, "Zero Coupon", 0)],
)
def test_a_frequency_may_be_worded_as_in_a_term_sheet(folder, coupon, words, count):
    market = folder.read(bonds_csv=f"code,coupon,maturity,Coupon Frequency\nA,{coupon},2030-01-15,{words}")
    assert market.bonds["A"].coupon_frequency == count
