"""Tables as people save them give what the clean file gives."""

import datetime as dt
import io
import shutil

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcalc.analysis.replay import Replay
from streamcalc.errors import InputError
from streamcalc.files.market.folder import read_market
from streamcalc.files.tables import spelling
from streamcalc.messages import Fixing, Rate

CLEAN = "date,code,yield\n2025-05-08,R186,8.125\n2025-05-08,R2030,9.25\n2025-05-13,R186,-0.5\n"
YIELDS = [("2025-05-08", "R186", 8.125), ("2025-05-08", "R2030", 9.25), ("2025-05-13", "R186", -0.5)]
ROWS = CLEAN.splitlines()[1:]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def dated(first, second):
    return CLEAN.replace("2025-05-08", first).replace("2025-05-13", second)


def workbook(formats=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for cell, number_format in (formats or {}).items():
        sheet[cell].number_format = number_format
    book.save(data := io.BytesIO())
    return data.getvalue()


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": ("Clôture – marché\n" + CLEAN).encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r").rstrip(),
    "decimal commas": SEMICOLONS,
    "quoted decimal commas": CLEAN.replace("8.125", '"8,125"'),
    "percent signs": SEMICOLONS.replace("5\n", "5 %\n"),
    "brackets for minus": CLEAN.replace("-0.5", "(0.5)"),
    "typographic minus": CLEAN.replace("-0.5", "−0.5"),
    "title, blank and total rows": "sep=,\nYields\nDate,8 May 2025\n\n"
    + CLEAN
    + ",,\n\nTotal,,16.9\nSource: JSE\n",
    "units row": CLEAN.replace("yield\n", "yield\n,,%\n"),
    "header again": CLEAN + "date,code,yield\n",
    "extra columns": "x,date,code,yield,note\n" + "".join(f'1,{row},"a,\nb"\n' for row in ROWS),
    "small letters": CLEAN.replace("R", "r").replace("date,code,yield", "DATE, Code ,Yield (%)"),
    "JSE headers": CLEAN.replace("date,code,yield", "Trade Date,Bond Code,MTM"),
    "vendor headers": CLEAN.replace("date,code,yield", "report_date,bond,bond_yield"),
    "any order, with a repeat": "date,code,YTM\n" + "\n".join([*ROWS[::-1], ROWS[0]]),
    "slashes": dated("2025/05/08", "2025/5/13"),
    "month names": dated("08-May-2025", "13-MAY-25"),
    "long dates": dated('"Thursday, May 8, 2025"', "13th May 2025"),
    "day first, shown by the last row": dated("08/05/2025", "13/05/2025"),
    "month first, shown by the last row": dated("5/8/25", "5/13/25"),
    "midnights": dated("2025-05-08 00:00:00", "20250513"),
    "serial numbers": dated("45785", "45790"),
    "one column per bond": "Date,R186,r2030,Note\n2025-05-08,8.125,9.25,quiet\n2025-05-13,-0.5,,\n",
    "blocks side by side": "Date,R186,Date,R2030\n2025-05-13,-0.5,2025-05-08,9.25\n2025-05-08,8.125,,\n",
}


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_table_reads_as_the_clean_one(folder, name):
    assert folder.yields(marks_csv=SAVED[name]) == YIELDS


def test_a_table_may_have_any_suffix_in_any_case_but_only_one_file(folder):
    assert folder.yields(Marks_TSV=CLEAN.replace(",", "\t")) == YIELDS
    with pytest.raises(InputError, match=r"Marks\.TSV and marks\.csv are the same table"):
        folder.read(marks_csv=CLEAN)


def test_a_workbook_gives_percent_cells_as_they_are_shown(folder):
    rows = [
        ["Closing yields"],
        [],
        [None, "Date", "Bond Code", "MTM"],
        [None, dt.date(2025, 5, 8), "R186", 0.08125],
        [None, dt.datetime(2025, 5, 8), "R2030", "9,25"],
        [None, "13-May-2025", "R186", -0.5],
    ]
    book = workbook({"D4": "0.000%", "D6": '0.0"%"'}, Notes=[["From the desk"]], Data=rows)
    assert folder.yields(marks_xlsx=book) == YIELDS


def test_a_workbook_error_is_not_an_empty_cell(folder):
    (folder.path / "bonds.csv").unlink()
    rows = [["code", "coupon", "maturity", "books_closed_days"], ["R186", 10.5, "2026-12-21", "#REF!"]]
    with pytest.raises(InputError, match="line 2: books_closed_days '#REF!'"):
        folder.read(bonds_xlsx=workbook(Bonds=rows))


def test_two_sheets_that_fit_need_the_sheet_setting(folder):
    header = ["date", "code", "yield"]
    book = workbook(May=[header, ["2025-05-08", "R186", 8]], June=[header, ["2025-06-02", "R186", 9]])
    with pytest.raises(InputError, match=r"'May' and 'June'.*set sheet ="):
        folder.read(marks_xlsx=book)
    assert folder.yields(toml='[files.marks]\nsheet = "june"') == [("2025-06-02", "R186", 9)]


@pytest.mark.parametrize(
    ("separator", "cells", "nominals"),
    [
        (";", ["378 133,5", "1\xa0234"], [378133.5, 1234]),
        (";", ["378.133,5", "1.234"], [378133.5, 1234]),
        (";", ["378,133", "1234"], [378.133, 1234]),
        (";", ["378.133", "12.5"], [378.133, 12.5]),
        (",", ['"378,133"', '"1,234.5"'], [378133, 1234.5]),
        (",", ["378.133", "1234"], [378.133, 1234]),
    ],
)
def test_thousands_are_read_by_the_files_own_decimal_mark(folder, separator, cells, nominals):
    text = "date|code|nominal\n2025-05-08|R186|{}\n2025-05-08|R2030|{}\n".replace("|", separator)
    assert [row.nominal for row in folder.read(amounts_csv=text.format(*cells)).amounts] == nominals


@pytest.mark.parametrize(
    ("rows", "cause", "setting", "expected"),
    [
        ("03/04/2025,R186,8", "3 April 2025 or 4 March 2025", 'date_order = "mdy"', ("2025-03-04", 8)),
        ("25/05/08,R186,8", "25 May 2008 or 8 May 2025", 'date_order = "ymd"', ("2025-05-08", 8)),
        ("2025-05-08,R186,0.0925", "look like fractions", 'yields = "fraction"', ("2025-05-08", 9.25)),
        ("2025-05-08,R186,0.0925", "look like fractions", 'yields = "percent"', ("2025-05-08", 0.0925)),
        ("2025-05-08,R186,8\n2025-05-08,r186,9", "of line 2", 'duplicates = "first"', ("2025-05-08", 8)),
        ("2025-05-08,R186,8\n2025-05-08,r186,9", "of line 2", 'duplicates = "last"', ("2025-05-08", 9)),
    ],
)
@pytest.mark.parametrize("table", ["files", "files.marks", 'files."Marks.csv"'])
def test_an_ambiguity_names_the_setting_that_settles_it(folder, rows, cause, setting, expected, table):
    (folder.path / "bonds.csv").write_text("code,coupon,maturity\nR186,10.5%,2026-12-21\n")
    with pytest.raises(InputError, match=rf"marks\.csv, line \d: .*{cause}.*set {setting.split()[0]} ="):
        folder.read(marks_csv="date,code,yield\n" + rows)
    assert folder.yields(toml=f"[{table}]\n{setting}") == [(expected[0], "R186", expected[1])]


def test_a_lone_comma_before_three_digits_needs_the_decimal_setting(folder):
    with pytest.raises(InputError, match=r"could be 378\.133 or 378133; set decimal"):
        folder.read(amounts_csv='date,code,nominal\n2025-05-08,R186,"378,133"')
    assert folder.read(toml='[files]\ndecimal = "."').amounts[0].nominal == 378133


def test_a_whole_number_may_have_thousands(folder):
    curves = 'date,code,days,rate\n,,days,\n2025-05-08,JIBAR3M,"1,826",8\n2025-05-08,JIBAR3M,91.000,7'
    assert [point.days for point in folder.read(curves_csv=curves, toml='[files]\ndecimal = "."').curves] == [
        91, 1826,
    ]  # fmt: skip


def test_dates_in_two_orders_are_refused(folder):
    with pytest.raises(InputError, match="line 4: date '04/05/2025' could be"):
        folder.read(marks_csv="date,code,yield\n13/05/2025,R186,8\n05/14/2025,R186,8\n04/05/2025,R186,8")


def test_a_value_that_the_screen_refuses_is_named_by_file_and_line_until_it_is_vouched_for(folder):
    folder.write(members_csv="date,index,code,nominal\n2025-05-08,ALBI20,R186,100")
    marks = "date,code,yield,confirmed\n2025-05-08,R186,8,\n2025-05-09,R186,0.081,"
    with pytest.raises(InputError, match=r"marks\.csv, line 3: R186's yield of 0\.081 .*fraction"):
        folder.read(marks_csv=marks)
    assert folder.yields(marks_csv=marks + "yes")[1][2] == 0.081
    assert folder.yields(marks_csv=marks, toml='[files."marks.csv"]\nyields = "percent"')[1][2] == 0.081
    assert "looks like a fraction" in folder.warnings[0]
    fractions = "date,code,yield\n2025-05-08,R186,0.08\n2025-05-09,R186,0.00081"
    with pytest.raises(InputError, match=r"line 3: R186's yield of 0\.081 .*fraction"):
        folder.read(marks_csv=fractions, toml='[files.marks]\nyields = "fraction"')


def test_small_zero_and_negative_yields_are_valid(folder):
    for values in ([0.0, 0.0], [-0.25, -0.1], [0.1, 0.5]):
        text = "date,code,yield\n2025-05-08,R186,{}\n2025-05-09,R186,{}".format(*values)
        assert [row[2] for row in folder.yields(marks_csv=text)] == values


def test_an_unquoted_decimal_comma_is_not_cut_off(folder):
    with pytest.raises(InputError, match="line 3: the row has more cells than the header's 3"):
        folder.read(marks_csv=CLEAN.replace("9.25", "9,25").replace(",-0.5", ""))


def test_an_unclosed_quote_does_not_swallow_rows(folder):
    with pytest.raises(InputError, match="line 2: a quotation mark does not close"):
        folder.read(marks_csv=f'date,code,yield,note\n{ROWS[0]},"oops\n{ROWS[1]},\n')


def test_two_headers_for_one_column_need_the_columns_setting(folder):
    with pytest.raises(InputError, match=r"both 'MTM' and 'YTM' could be the yield.*columns ="):
        folder.read(
            marks_csv="Bond Code,MTM,YTM\nR186,8,9", toml="[files.marks]\nfill = { date = 2025-05-08 }"
        )
    settings = '[files.marks]\nfill = { date = 2025-05-08 }\ncolumns = { yield = "YTM" }'
    assert folder.yields(toml=settings) == [("2025-05-08", "R186", 9)]


def test_a_unit_that_changes_the_meaning_is_not_dropped_from_a_header(folder):
    with pytest.raises(InputError, match=r"'Price \(dirty\)' will not do, as all-in prices are not accepted"):
        folder.read(marks_csv="date,code,Price (dirty)\n2025-05-08,R186,104")
    with pytest.raises(InputError, match=r"'All in price' cannot be the yield, as all-in prices"):
        folder.read(
            marks_csv="date,code,All in price\n2025-05-08,R186,94",
            toml='[files.marks]\ncolumns = { yield = "All in price" }',
        )


def test_a_wide_column_holds_prices_or_yields_by_its_size(folder):
    market = folder.read(marks_csv="date,R186,R2030,USDZAR\n2025-05-08,8.1,95.5,18.2")
    assert [(m.yield_, m.price) for m in market.marks_on(dt.date(2025, 5, 8))] == [
        (8.1, None), (None, 95.5), (None, 18.2),
    ]  # fmt: skip
    with pytest.raises(InputError, match="could hold yields or prices; set quote"):
        folder.read(marks_csv="date,R186\n2025-05-08,45\n2025-05-09,35")
    assert folder.read(toml='[files]\nquote = "price"').marks_on(dt.date(2025, 5, 9))[0].price == 35


def test_skipped_rows_are_counted_and_unknown_codes_are_not_judged(folder):
    extra = "2025-05-08,REPO,abc\n2025-05-08,REPO,7\nsoon,SATB3M,700\n2025-05-09,R186,#N/A\n" + ROWS[0]
    assert folder.yields(marks_csv=CLEAN + extra) == YIELDS
    assert [warning.partition(": ")[2] for warning in folder.warnings] == [
        "skipped 3 rows for codes that the market does not know ('REPO', 'SATB3M')",
        "skipped 1 row repeating an earlier one (line 9)",
        "skipped 1 row with no yield, price or spread (line 8)",
    ]


def test_a_code_page_is_warned_of_and_can_be_set(folder):
    text = "code,coupon,maturity,issuer\nA,8,2030-01-31,{}\n"
    assert folder.read(bonds_csv=text.format("Société").encode("cp1252")).bonds["A"].issuer == "Société"
    assert "read as Windows-1252" in folder.warnings[0]
    market = folder.read(bonds_csv=text.format("Łódź").encode("cp1250"), toml='[files]\nencoding = "cp1250"')
    assert (market.bonds["A"].issuer, folder.warnings) == ("Łódź", [])


def test_a_misspelt_optional_column_is_warned_of(folder):
    folder.read(bonds_csv="code,coupon,maturity,books_closed_day,isin\nA,8,2030-01-31,5,ZAG1")
    assert len(folder.warnings) == 1
    assert "'books_closed_day' is ignored; is it books_closed_days?" in folder.warnings[0]


def test_line_numbers_hold_across_blocks_and_windows_line_ends(folder):
    days = [dt.date(1990, 1, 1) + dt.timedelta(days=n) for n in range(20_000)]
    text = "date,code,yield\r\n" + "".join(f"{day},R186,8\r\n" for day in days)
    assert folder.yields(marks_csv=text) == [(str(day), "R186", 8) for day in days]
    with pytest.raises(InputError, match="line 20002: yield 'x'"):
        folder.read(marks_csv=text + '2025-05-08,"R2030",x')


@given(
    st.dates(dt.date(1901, 1, 1), dt.date(2199, 12, 31)),
    st.sampled_from(["%Y/%m/%d", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%Y%m%d", "%d.%m.%Y", "%a %d/%m/%Y"]),
)
def test_any_date_reads_back_from_any_usual_format(day, pattern):
    assert spelling.parse_day(day.strftime(pattern), lambda: "dmy") == day


@pytest.mark.parametrize("text", ["2025-03", "2025/3", "202503", "Mar-25", "March 2025", "03/2025", "2025M03",
                                  "2025-03-31"])  # fmt: skip
def test_a_month_may_be_spelt_in_the_usual_ways(folder, text):
    assert folder.read(cpi_csv=f"month,cpi\n{text},101.6").cpi == {"2025-03": 101.6}


def test_real_files_work_as_found(shared, tmp_path):
    case = shared / "cases" / "rsa"
    for name in ("market.toml", "bonds.csv", "members.csv"):
        shutil.copyfile(case / name, tmp_path / name)
    shutil.copyfile(shared / "real" / "yields-as-found.csv", tmp_path / "marks.csv")
    shutil.copyfile(shared / "real" / "zaronia-as-found.csv", tmp_path / "rates.csv")
    found, clean = read_market(tmp_path, print), read_market(case, print)

    def fixings(market):
        replay = Replay(market, to=max(clean.marks))
        return [output for batch in replay for output in batch if isinstance(output, Fixing)]

    assert fixings(found) == fixings(clean) != []
    assert found.rates[0] == Rate(dt.date(2023, 11, 1), "ZARONIA", 8.14)
    assert found.rates[-1] == Rate(dt.date(2026, 4, 7), "ZARONIA", 6.676)
