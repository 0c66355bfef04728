"""Publishers' layouts, with invented numbers."""

import datetime as dt
import io
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import backtest
from marketdata.dates.days import iso
from marketdata.errors import InputError
from marketdata.readers.limits import LIMITS
from marketdata.readers.options import Options
from marketdata.readers.records import read_table
from marketdata.readers.series import read_file, read_series

A, B = "2020-01-02", "2020-01-13"


def reading(content, **options):
    return read_file(content.encode() if isinstance(content, str) else content, Path("f.csv"), Options.of(**options))


def read(content, **options):
    return {
        f"{one.name} ({one.unit})" if one.unit else one.name: dict(zip(map(iso, one.days), one.values, strict=True))
        for one in reading(content, **options).series
    }


def workbook(formats=None, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell, form in (formats or {}).items():
            sheet[cell].number_format = form
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("1/2/20", "01-13-2020", (A, B)),
        ("02JAN2020", "13JAN2020", (A, B)),
        ('"Thursday, January 2, 2020"', '"Monday, January 13, 2020"', (A, B)),
        ("2 de enero de 2020", "13 janv. 2020", (A, B)),
        ("2020年1月2日", "2020年1月13日", (A, B)),
        ("2020-01-02T23:30:00-06:00", "2020-01-13 4:00 PM", (A, B)),
        ('="2020-01-02"', "'2020-01-13'", (A, B)),
        ("43832.75", "43843", (A, B)),
        ("1577923200", "1578873600", (A, B)),
        ("7/1/59", "7/31/59", ("1959-07-01", "1959-07-31")),
        ("1960M01", "1960M2", ("1960-01-31", "1960-02-29")),
        ("Jan-60", "February 1960", ("1960-01-31", "1960-02-29")),
        ("196001", "196002", ("1960-01-31", "1960-02-29")),
        ("2020 Q1", "2Q20", ("2020-03-31", "2020-06-30")),
        ("1920", "1921*", ("1920-12-31", "1921-12-31")),
    ],
)
def test_dates_in_any_spelling(first, second, expected):
    assert read(f"date,x\n{first},1.5\n{second},2.5\n") == {"x": dict(zip(expected, (1.5, 2.5), strict=True))}


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("20,290.00", 20290),
        ("1'234.5", 1234.5),
        ("1,23,456.5", 123456.5),
        ("0.52K", 520),
        ("(1.25)", -1.25),
        ("−1.25", -1.25),
        ("1.25-", -1.25),
        ("+1.5E-03", 0.0015),
        ("61.25*", 61.25),
        ("61.25 (p)", 61.25),
        ("61.25s", 61.25),
    ],
)
def test_numbers_in_any_spelling(cell, value):
    assert read(f"date\tx\n{A}\t{cell}\n{B}\t2.5\n") == {"x": {A: value, B: 2.5}}


LAYOUTS = {
    "notes that state the unit": (
        f"Title:     A spread\nSeries ID: ABC1\nUnits:     Percent\n\nDATE       VALUE\n{A}  0.47\n{B}     .\n",
        {"ABC1 (%)": {A: 0.47}},
    ),
    "labelled header rows": (
        f'"Series Description","One year, swap"\n"Unit:","Percent:_Per_Year"\n"Multiplier:","1"\n'
        f'"Time Period","SW1"\n{A},ND\n{B},5.1\n',
        {"SW1 (%)": {B: 5.1}},
    ),
    "tickers over descriptions over fields": (
        "Start Date,1/1/2020\n,,\n,AA1 Comdty,BB1 Comdty\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST\n"
        "1/2/2020,61.1,66.2\n1/13/2020,#N/A N/A,68.9\n",
        {"aa1": {A: 61.1}, "bb1": {A: 66.2, B: 68.9}},
    ),
    "tables side by side": (
        f"AA1 Comdty,,,BB1 Comdty,\nDate,PX_LAST,,Date,PX_LAST\n{A},61.1,,{B},66.2\n{B},63,,,\n",
        {"aa1": {A: 61.1, B: 63}, "bb1": {B: 66.2}},
    ),
    "fields over tickers": (
        f"Price,Close,High\nTicker,XY=F,XY=F\nDate,,\n{A},61.2,61.6\n",
        {"xy_f": {A: 61.2}, "xy_f_high": {A: 61.6}},
    ),
    "a row of units": (f"date,a,b\n,%,bp\n{A},1.5,40\n", {"a (%)": {A: 1.5}, "b (bp)": {A: 40}}),
    "a row of labelled units": (f"date,a,b\n,Unit: %,Unit: bp\n{A},1.5,40\n", {"a (%)": {A: 1.5}, "b (bp)": {A: 40}}),
    "a unit beside the title": (f"Yields,,(Unit : %)\nDate,1Y,2Y\n{A},1,2\n", {"f_1y (%)": {A: 1}, "f_2y (%)": {A: 2}}),
    "a unit in the footer": (f"date,a\n{A},55\n{B},56\n\nUnits: basis points\n", {"a (bp)": {A: 55, B: 56}}),
    "a unit in the cells": (f"date,a\n{A},5.25%\n{B},5.5 %\n", {"a (%)": {A: 5.25, B: 5.5}}),
    "brackets that hold no unit": (f"date,CDX (5y),CDX (10y)\n{A},45,80\n", {"cdx_5y": {A: 45}, "cdx_10y": {A: 80}}),
    "long": (f"date,metal,price\n{A},tin,17\n{A},zinc,2\n{B},tin,18\n", {"tin": {A: 17, B: 18}, "zinc": {A: 2}}),
    "years across": (
        "Rating,2001,2002,2003\nBaa,0.25,1.5,0\nBa,1.5,,\n",
        {"Baa": {"2001-12-31": 0.25, "2002-12-31": 1.5, "2003-12-31": 0}, "Ba": {"2001-12-31": 1.5}},
    ),
    "a year and a period": (
        "Series Id,Year,Period,Value\nW1,2020,M01,1.5\nW1,2020,M02,1.6\n",
        {"W1": {"2020-01-31": 1.5, "2020-02-29": 1.6}},
    ),
    "summary rows": (
        "Year,Baa\n2018,0.5\n2019,0.1\nWeighted long-term average,0.3\nSt Dev,0.2\nMax,0.5\n",
        {"Baa": {"2018-12-31": 0.5, "2019-12-31": 0.1}},
    ),
    "a header on each page": (f"date,a\n{A},1.5\nPage 2\ndate,a\n{B},2.5\n", {"a": {A: 1.5, B: 2.5}}),
    "row numbers": (f"S.No,date,a\n1,{A},1.5\n2,{B},2.5\n", {"a": {A: 1.5, B: 2.5}}),
    "no header": (f"{A},1.5\n{B},2.5\n", {"f": {A: 1.5, B: 2.5}}),
    "whole lines in quotation marks": (f'"date,a"\n"{A},""1,234.5"""\n"{B},2.5"\n', {"a": {A: 1234.5, B: 2.5}}),
    "spaces, and times": (f"date a\n{A} 00:00:00 1.5\n{B} 00:00:00 2.5\n", {"a": {A: 1.5, B: 2.5}}),
    "spaces, and years": ("year a\n2018 0.5\n2019 1.5\n", {"a": {"2018-12-31": 0.5, "2019-12-31": 1.5}}),
    "spaces, and month names": ("Date  a\nJan 2, 2020  1.5\nJan 13, 2020  2.5\n", {"a": {A: 1.5, B: 2.5}}),
    "a repeated date that agrees": (f"date,a\n{A},1.5\n{A},1.50\n", {"a": {A: 1.5}}),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(name):
    text, expected = LAYOUTS[name]
    assert read(text) == expected


def test_one_late_row_settles_the_order_and_the_decimal_mark_of_all():
    found = read("date;x\n" + "01/02/2020;1,234\n" * 3000 + "13/02/2020;1,5\n")
    assert found == {"x": {"2020-02-01": 1.234, "2020-02-13": 1.5}}


def test_the_first_of_every_month_for_years_is_not_twelve_days_of_each_january():
    rows = "".join(f"{month}/1/{year},{month}\n" for year in (2019, 2020) for month in range(1, 13))
    assert read("date,x\n" + rows)["x"]["2019-03-01"] == 3


@pytest.mark.parametrize(
    ("text", "flag", "options", "expected"),
    [
        ("date,x\n01/02/2020,1\n", "--date-order dmy", {"date_order": "mdy"}, {"x": {A: 1}}),
        (f'date,x\n{A},"7,790"\n', "--decimal point", {"decimal": "point"}, {"x": {A: 7790}}),
        (f"date;x\n{A};7.790\n", "--decimal comma", {"decimal": "comma"}, {"x": {A: 7790}}),
        ("date\tx\n13.01.2020\t7.790\n", "--decimal comma", {"decimal": "comma"}, {"x": {B: 7790}}),
        (f"date,x\n{A},998\n{B},1.002\n", "--decimal comma", {"decimal": "comma"}, {"x": {A: 998, B: 1002}}),
        (f"date,медь\n{A},1\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, {"медь": {A: 1}}),
    ],
)
def test_a_doubt_stops_the_import_and_names_the_flag_that_settles_it(text, flag, options, expected):
    with pytest.raises(InputError, match=f"ambiguous.*{flag}"):
        read(text)
    assert read(text, **options) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"date,x\n{A},1\n{B},2\n{A},3\n", f"line 4: 'x' has two values on {A}: 3 here, and 1 on line 2"),
        (f"date,x\n{A},1,234.5\n{B},2\n", "line 2 has 3 cells, but the header has 2"),
        (f"date,x\n{A},1\n,2\n", "line 3: '' in column 'date' is not a date"),
        ("date,x\n13/01/2020,1\n01/14/2020,2\n15/01/2020,3\n", "line 3: '01/14/2020' .* with the day first"),
        (f"date;x\n{A};1,5\n{B};1.6\n2020-01-14;1,7\n", "line 3: '1.6' .* with the decimal mark ','"),
        (f"date,x\n{A},5%\n{B},40bp\n", "line 3: '40bp' .* not in %"),
        (f"date,x\n{A},1e999\n{B},2\n", "line 2: '1e999'"),
        (f'date,x\n{A},"1\n{B},2\n', "line 2 opens a quotation mark"),
        (f"Tin\ndate,price\n{A},17\n\nZinc\ndate,price\n{B},2\n", "line 5: 'Zinc' starts another table"),
        ("date,x\n12/31/49,1\n12/31/50,2\n", "century is ambiguous"),
        ("date,x\n080102,1\n080103,2\n", "ambiguous.*--date-order ymd"),
        (" \n", "is empty"),
        ("<!DOCTYPE html><p>Sign in", "web page"),
        (bytes(range(256)) * 4, "not a text file"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "damaged"),
        (b"PAR1\x15 cut short", "not a Parquet file"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_every_bad_row_is_reported_at_once():
    cells = {line: "oops" if 10 <= line < 40 or line == 77 else "1" for line in range(2, 100)}
    rows = [f"{dt.date(2020, 1, 1) + dt.timedelta(line)},{cell}" for line, cell in cells.items()]
    rows[3] = "2020-02-30,1"
    with pytest.raises(InputError) as refusal:
        read("\n".join(["date,x", *rows]))
    lines = str(refusal.value).splitlines()
    assert lines[1] == "  - line 5: '2020-02-30' in column 'date' is not a date"
    assert lines[2] == "  - line 10: 'oops' in column 'x' is not a number"
    assert lines[-1] == "  - and 13 more, on lines 28-39, 77"


def test_a_number_that_stands_for_no_value_is_dropped_with_a_warning_unless_it_is_in_range():
    text = f"date,price,profit\n{A},-999,-999\n{B},61.5,-1200\n"
    assert read(text) == {"f": {B: 61.5}, "profit": {A: -999, B: -1200}}
    assert [warning.text[:22] for warning in reading(text).warnings] == ["-999 in column 'price'"]


def test_a_column_that_is_left_out_but_may_matter_is_warned_of():
    text = "date,metal,a,b\n2020-01-02,tin,1,3'4\n2020-01-03,tin,2,3'6\n2020-01-06,zinc,3,3'2\n2020-01-07,zinc,4,3'4\n"
    labels, numbers = map(str, reading(text).warnings)
    assert "the rows of 'tin' and 'zinc' make one series" in labels
    assert "column 'b' of f.csv is left out" in numbers


def test_columns_are_chosen_named_and_given_units():
    text = f'Date,EONIA  Index,5 Yr,"Tin, cash"\n{A},1,2,3\n'
    assert read(text, column=["5y", "eonia"], name=["usd_5y", "on"], unit=["percent", "bps"]) == {
        "usd_5y (%)": {A: 2},
        "on (bp)": {A: 1},
    }
    assert read(text, column="TIN", prefix="lme") == {"lme_tin_cash": {A: 3}}
    with pytest.raises(InputError, match="--as names one series"):
        read(text, name="x")
    with pytest.raises(InputError, match="no column of numbers called 'zinc'"):
        read(text, column="zinc")


def test_a_workbook_gives_every_sheet_of_data_or_the_one_asked_for():
    day = dt.date(2020, 1, 2)
    book = workbook(Notes=[["Read me"]], Tin=[["Date", "Price"], [day, 17]], Zinc=[["Date", "Price"], [day, 2.125]])
    assert read(book) == {"Tin": {A: 17}, "Zinc": {A: 2.125}}
    assert read(book, sheet="zinc", name="z") == {"z": {A: 2.125}}
    with pytest.raises(InputError, match="unknown sheet 'Lead'"):
        read(book, sheet="Lead")


def test_a_cell_shown_in_percent_is_read_as_shown():
    book = workbook({"B2": "0.00%"}, Rates=[["Date", "libor"], [dt.date(2020, 1, 2), 0.05125]])
    assert read(book) == {"libor (%)": {A: 5.125}}


TAPE = [["Name", "Par", "Issued", "Maturity"], ["Café SA", "1500000.5", "02/01/2020", "13/06/2025"]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("separator", ",;\t")
def test_a_tape_reads_in_any_dialect_and_one_column_settles_anothers_dates(tmp_path, encoding, separator):
    rows = [["Pool as of June"], [], *TAPE, ["Beta", "800000.25", "03/01/2020", "20/06/2026"], ["Total", "2300000.75"]]
    text = "\r\n".join(map(separator.join, rows))
    (tmp_path / "tape.csv").write_bytes((text.replace(".", ",") if separator == ";" else text).encode(encoding))
    table = read_table(tmp_path / "tape.csv")
    assert table.text(table.find("name")) == ["Café SA", "Beta"]
    assert table.numbers(table.find("par")).tolist() == [1500000.5, 800000.25]
    assert list(map(iso, table.days(table.find("issued")))) == [A, "2020-01-03"]
    assert table.lines == [4, 5]


def test_a_table_in_a_deal_file_is_not_told_to_use_a_flag(tmp_path):
    (tmp_path / "events.csv").write_text("name,date\nAlpha,02/01/2020\n")
    with pytest.raises(InputError, match=r"no row settles it\. Write the dates as YYYY-MM-DD\.$"):
        read_table(tmp_path / "events.csv").days(1)


def test_a_deal_file_may_have_a_byte_order_mark_windows_line_ends_and_capitals(tmp_path):
    text = 'kind = "cpdo"\n[terms]\nmaturity = "5y"\n[market]\nspread = "cdx"\ncurve = "usd"\n'
    (path := tmp_path / "note.toml").write_text(text)
    clean = backtest.load_deal(path).document
    for encoding in ("utf-8-sig", "utf-16"):
        path.write_bytes(text.upper().replace("\n", "\r\n").encode(encoding))
        assert str(backtest.load_deal(path).document).lower() == str(clean).lower()


def test_the_python_api_reads_a_file_into_a_frame(tmp_path):
    (path := tmp_path / "q.csv").write_text("Date;PX_LAST\n13.01.2020;54,25\n02.01.2020;53,5\n")
    frame = backtest.read(path, name="cdx", unit="bp")
    assert frame.to_dict() == {"cdx (bp)": {pd.Timestamp(A): 53.5, pd.Timestamp(B): 54.25}}
    with pytest.raises(InputError, match="cannot hold a publication lag"):
        backtest.read(path, lag=5)


def test_a_file_over_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(LIMITS["MB"] * 2**20 + 1)
    with pytest.raises(InputError, match="the limit is 200 MB"):
        read_series(tmp_path / "huge.csv")


def test_too_many_rows_columns_or_cells_are_refused():
    far = openpyxl.Workbook()
    far.active["A1"], far.active["ZZ1000000"] = "date", 1
    far.save(sparse := io.BytesIO())
    tall = pd.DataFrame({"x": [False] * 3_000_001}).to_parquet()
    for content, limit in [
        ("1\n" * 3_000_001, "3,000,000 rows"),
        (tall, "3,000,000 rows"),
        ("date" + ",x" * 10_001 + f"\n{A},1\n", "10,000 columns"),
        (sparse.getvalue(), "20,000,000 cells"),
    ]:
        with pytest.raises(InputError, match=f"the limit is {limit}"):
            read(content)


def test_a_workbook_that_unpacks_too_large_is_refused(monkeypatch):
    monkeypatch.setitem(LIMITS, "MB unpacked", 1)
    file = io.BytesIO(workbook(Data=[["date", "x"], [A, 1]]))
    assert read(file.getvalue()) == {"x": {A: 1}}
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 2**21)
    with pytest.raises(InputError, match="the limit is 1 MB unpacked"):
        read(file.getvalue())
