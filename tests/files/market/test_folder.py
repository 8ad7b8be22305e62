"""What a market folder may hold, and what is refused."""

import csv
import datetime as dt
import gzip
import io
import re
import socket
import zipfile

import openpyxl
import pytest
from msgspec.structs import replace

from streamcalc.cli.main import main
from streamcalc.errors import InputError
from streamcalc.files.market.folder import read_levels, read_market, read_marks, write_market
from streamcalc.files.tables.source import MAX_TABLE
from streamcalc.files.tables.writing import write_csv
from streamcalc.market import IndexSettings, PublishedLevel, Settings, Trading
from streamcalc.messages import Mark
from streamcalc.pricing.bond import Bond
from streamcalc.sample import sample_market

DAY = dt.date(2025, 5, 8)
BOND = "code,coupon,maturity,{}\nA,8,2030-01-31,{}"
MEMBERS = "date,index,code,nominal\n"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("marks", "date,code,yield\n2025-05-08,R186,nan", "line 2: yield 'nan' is not a finite number"),
        ("marks", "date,code,yield\n2025-05-08,R186,9000", "line 2: yield '9000' is impossible"),
        ("marks", "date,code,yield\n2025-05-08,R186,-21", "line 2: yield '-21' is impossible"),
        ("marks", "date,code,price\n2025-05-08,R186,0", "line 2: price '0' must be positive"),
        ("marks", "date,code,price\n2025-05-08,R186,1e999", "line 2: price '1e999' must be positive"),
        ("marks", "date,code,yield\n\n1900-05-08,R186,8", "line 3: date '1900-05-08' is not between 1901"),
        ("marks", "date,code,yield\n2025-02-30,R186,8", "line 2: date '2025-02-30' is not a date"),
        ("marks", "date,code,yield\n2025-05-07T22:00:00Z,R186,8", "its date depends on the zone"),
        ("marks", "date,code,yield\n2025-05-08,R186,8\n2025-05-0", "line 3: date '2025-05-0' is not a date"),
        ("marks", "date,code,yield\n2025-05-08,,8", "line 2: code is empty"),
        ("marks", "date,code,yield,fixing\n2025-05-08,R186,8,dawn", "'dawn' is not one of close, noon"),
        ("marks", "date,code,closing\n2025-05-08,R186,8", "no column for yield or price or spread"),
        ("marks", "date,paper,level\n2025-05-08,R186,8", "no column for code"),
        ("marks", "", "the file is empty"),
        ("marks", b"PK\x03\x04 cut short", "not a readable workbook"),
        ("members", MEMBERS + "2025-05-08,ALBI20,R999,1", "line 2: 'R999' is an unknown bond"),
        ("members", MEMBERS + "2025-05-08,ALBI20,R186,1\n" * 2, "line 3: R186 is repeated in ALBI20's list"),
        ("members", MEMBERS + "2025-05-08,ALBI20,R186,-1", "line 2: nominal '-1' must not be negative"),
        ("bonds", BOND.format("type", "inflation"), "line 2: A: an inflation-linked bond needs a base_cpi"),
        ("bonds", BOND.format("coupon_dates", "01-31 06-30"), "line 2: A: coupon_dates needs one MM-DD"),
        ("bonds", BOND.format("coupon_dates", "31-01 31-07"), "'31-01', which is not a month and day"),
        ("bonds", BOND.format("listed", "2031-01-01"), "listed 2031-01-01 is not before maturity"),
        ("bonds", BOND.format("split_from", "B"), "split_from 'B' is not another bond"),
        ("bonds", BOND.format("features", "callable odd"), "'odd', which is not one of"),
        ("bonds", BOND.format("books_closed_days", "2.5"), "is not a whole number"),
        ("bonds", BOND.format("x", "\na,9,2030-01-31"), "line 3: A is a duplicate of line 2"),
        *(("bonds", f"code,coupon,maturity\nA{c}1,8,2030-01-31", "MQTT topic") for c in "/+#\x07"),
        ("cpi", "month,cpi\n2025-13,100", "line 2: month '2025-13' is not a month"),
        ("sinking", "date,code,percent\n2025-05-08,R186,60\n2026-05-08,R186,60", "add up to 120 percent"),
        ("actions", "date,code,action,new_code\n2025-05-08,R186,exchange,X", "new_code 'X' is not another"),
        ("trades", "date,code,consideration,type\n2025-05-08,R186,1,swap", "line 2: type 'swap' is not one"),
        ("trading", "month,code,clean_price\n2025-04,R186,100", "no column for turnover, and no trades.csv"),
    ],
)
def test_a_bad_table_is_refused_by_file_line_and_cause(folder, name, text, message):
    with pytest.raises(InputError, match=rf"{name}\.csv.*{re.escape(message)}"):
        folder.read(**{f"{name}_csv": text})


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("[index.X]", "'index' is not one of the tables"),
        ("[indices.X]", "[indices.X] needs a line like start"),
        ("[indices.X]\nstart = 1850-01-01", "is not between 1901"),
        ('[indices."A/B"]\nstart = 2025-01-01', "MQTT topic"),
        ("[indices.ALBI]\nstart = 2025-01-01", "[indices.ALBI] repeats ALBI20"),
        ("[settings]\njump = 1", "[settings] has no key 'jump'; it takes jump_limit_bp"),
        ("[settings]\njump_limit_bp = 0", "jump_limit_bp must be a positive number"),
        ("[settings]\nfresh_minutes = nan", "fresh_minutes must be a positive number"),
        ('[files]\ndate_order = "uk"', 'date_order: must be "dmy" or "mdy" or "ymd"'),
        ('[files]\nencoding = "hex"', "encoding: 'hex' is not one"),
        ('[files]\nzone = "Mars"', "zone: 'Mars' is not one"),
        ("[files.mark]", "[files.mark] names no table"),
        ("start = ", "line 3"),
    ],
)
def test_a_bad_market_toml_is_refused_by_its_key(folder, toml, message):
    with pytest.raises(InputError, match=rf"market\.toml: .*{re.escape(message)}"):
        folder.read(toml=toml)


def test_the_markets_own_names_for_indices_are_accepted(folder):
    market = folder.read(
        market_toml='[indices.ALBI]\nstart = "2025-05-08"\n[indices.Mine]\nstart = 2025-05-08\nsize = 5',
        members_csv=MEMBERS + "2025-05-08,albi,r186,1\n2025-05-08,MINE,R186,2\n2025-05-08,CILI,R186,3",
        levels_csv="Date,ALBI,Govi,ICOR,mine3\n2025-05-08,1,2,3,4",
    )
    assert market.indices == {"ALBI20": IndexSettings(DAY), "Mine": IndexSettings(DAY, {"size": 5})}
    assert [(member.index, member.code) for member in market.members] == [
        ("ALBI20", "R186"),
        ("Mine", "R186"),
    ]
    assert [level.index for level in market.levels] == ["ALBI20", "ALBI20G", "CILI15C", "Mine3"]
    assert "skipped 1 row for composites that market.toml does not run" in folder.warnings[0]


def test_bond_terms_are_read_in_the_usual_spellings(folder):
    bonds = folder.read(
        bonds_csv="Bond Code;Coupon;Margin;Maturity Date;Type;Issuer;Issuer Class;Guaranteed;Coupon Dates\n"
        "F1;;1,35;15-Mar-28;FRN;Eskom;State-Owned;Y;\n"
        "F2;1,2;;15-Mar-29;Floating;Eskom;SOE;no;\n"
        "X;8;;28-Feb-48;;ESKOM;;;28 Feb, 08-31\n"
    ).bonds
    assert bonds["F1"] == Bond("F1", 1.35, dt.date(2028, 3, 15), "floating", "Eskom", "state_owned", True)
    assert bonds["F2"].coupon == 1.2
    assert bonds["X"] == Bond("X", 8, dt.date(2048, 2, 28), issuer="Eskom", coupon_dates=("02-28", "08-31"))


def test_turnover_is_summed_from_trades_without_repos_carries_and_exercises(folder):
    market = folder.read(
        trading_csv="month,code,clean_price\n2025-03,R186,103\n2025-04,R186,104\n",
        trades_csv="date,code,nominal,price,consideration,type\n"
        "2025-04-01,R186,100,104,107,Outright\n"
        "2025-04-01,R186,100,104,107,Outright\n"
        "2025-04-30,R186,,,50,odd lot\n"
        "2025-04-02,R186,900,104,,Repo\n"
        "2025-04-02,R186,900,104,,Buy/Sell-Back\n"
        "2025-04-02,R186,900,104,,carry\n"
        "2025-04-02,R186,900,104,,option_exercise\n"
        "2025-05-02,R186,900,104,,outright\n",
    )
    assert market.trading == (Trading("2025-03", "R186", 103, 0), Trading("2025-04", "R186", 104, 258))
    assert "skipped 4 rows of repos" in folder.warnings[0]
    assert "2025-05 R186" in folder.warnings[1]
    with pytest.raises(InputError, match="line 2: turnover is 300, but the trades sum to 258"):
        folder.read(trading_csv="month,code,clean_price,turnover\n2025-04,R186,104,300")


def test_a_future_is_marked_by_price(folder):
    with pytest.raises(InputError, match="line 2: TOP40M25 is a future, so its mark needs a price"):
        folder.read(
            futures_csv="code,underlying\nTOP40M25,Top 40", marks_csv="date,code,yield\n2025-05-08,TOP40M25,8"
        )


def test_loose_marks_and_levels_read_as_the_folders_do(folder):
    market = folder.read(toml='[files]\ndate_order = "dmy"')
    folder.write(
        new_csv="date;bond;mtm\n08/05/2025;r186;8,5", jse_csv="date,index,level\n08/05/2025,GOVI,900"
    )
    assert read_marks(folder.path / "new.csv", market, print) == [Mark(DAY, "R186", yield_=8.5)]
    assert read_levels(folder.path / "jse.csv", market, print) == [PublishedLevel(DAY, "ALBI20G", 900)]
    with pytest.raises(InputError, match=r"absent\.csv: No such file"):
        read_marks(folder.path / "absent.csv", market, print)


def test_a_written_market_reads_back_equal(tmp_path):
    market = sample_market()
    odd = Bond("=ODD", 8.0, dt.date(2048, 2, 28), issuer='@Société, "A"', features=("callable", "retail"))
    options = {"terms": [1, 3], "name": 'A "b"', "credit": True}
    market = replace(
        market,
        bonds=market.bonds | {odd.code: odd},
        indices=market.indices | {"MY INDEX": IndexSettings(market.indices["ALBI20"].start, options)},
        settings=Settings(jump_limit_bp=50.0),
    )
    write_market(market, tmp_path)
    warnings = []
    assert read_market(tmp_path, warnings.append) == market
    assert warnings == []


def test_written_text_cannot_become_a_formula(tmp_path):
    texts = ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " =1", "\r=1", "a\r=1", "a;=1", "a,=1", 'a",=1']
    write_csv(tmp_path / "out.csv", [{"=name": text} for text in texts])
    for separator in ",;\t":
        with (tmp_path / "out.csv").open(newline="") as file:
            cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
        assert len(cells) > len(texts)
        assert [cell for cell in cells if cell.lstrip().startswith(("=", "+", "-", "@"))] == []


def test_numbers_and_plain_text_are_written_unchanged(tmp_path):
    write_csv(tmp_path / "out.csv", [{"rating": "BB-", "yield": -1.5}, {"rating": None, "date": DAY}])
    assert (tmp_path / "out.csv").read_text() == "rating,yield,date\nBB-,-1.5,\n,,2025-05-08\n"


def test_a_line_over_the_limit_is_refused(folder):
    with pytest.raises(InputError, match=r"marks\.csv, line 3: the line is over the length limit of 1 MB"):
        folder.read(marks_csv="date,code,yield\n2025-05-08,R186,8\n" + "x" * 1_100_000 + "\n")


def test_a_file_over_the_limit_is_refused_unread(folder):
    with (folder.path / "marks.csv").open("wb") as file:
        file.truncate(MAX_TABLE + 1)
    with pytest.raises(InputError, match="over the size limit of 256 MB"):
        folder.read()


def test_a_file_that_unpacks_too_far_is_refused(folder, monkeypatch):
    monkeypatch.setattr("streamcalc.files.tables.source._RATIO_FROM", 1 << 19)
    monkeypatch.setattr("streamcalc.files.tables.workbook.MAX_TABLE", 2 << 20)
    with pytest.raises(InputError, match="unpacked size is over the limit"):
        folder.read(marks_csv=gzip.compress(b"date,code,yield\n") + gzip.compress(b"\n" * (1 << 20)) * 3)
    with zipfile.ZipFile(folder.path / "marks.csv", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        for number in range(3):
            book.writestr(f"xl/{number}.xml", bytes(1 << 20))
    with pytest.raises(InputError, match="unpacked size is over the limit of 2 MB"):
        folder.read()


def test_a_sheet_with_a_cell_in_its_far_corner_is_refused(folder):
    book = openpyxl.Workbook()
    book.active.append(["date", "code", "yield"])
    book.active["XFD1048576"] = 1
    book.save(data := io.BytesIO())
    with pytest.raises(InputError, match="spans more than the limit"):
        folder.read(marks_xlsx=data.getvalue())


def test_a_floaters_coupon_that_could_be_its_whole_rate_gets_a_warning(folder):
    folder.read(bonds_csv="code,coupon,maturity,type\nF1,1.4,2028-03-15,frn\nF2,8.9,2028-03-15,frn\n")
    assert len(folder.warnings) == 1 and "line 3" in folder.warnings[0] and "F2's 8.9" in folder.warnings[0]
    folder.read(bonds_csv="code,margin,maturity,type\nF2,8.9,2028-03-15,frn\n")
    assert folder.warnings == []


def test_a_table_with_a_column_for_each_date_is_to_be_transposed(folder):
    with pytest.raises(InputError, match=r"line 1 has dates across it .*transpose"):
        folder.read(marks_csv="Bond,2025-05-08,2025-05-09\nR186,8.1,8.2\n")


def test_restate_names_the_market_toml_that_settles_a_file_of_corrections(folder, capsys):
    (elsewhere := folder.path / "elsewhere").mkdir()
    (elsewhere / "fix.csv").write_text("date,code,yield\n08/05/2025,R186,8.5")
    with socket.create_server(("127.0.0.1", 0)) as unused:  # the file is refused before Redis is asked
        redis = f"redis://127.0.0.1:{unused.getsockname()[1]}"
        assert (
            main(["restate", str(folder.path), "--marks", str(elsewhere / "fix.csv"), "--redis", redis]) == 2
        )
    assert f"[files.marks] in {elsewhere / 'market.toml'}" in capsys.readouterr().err
