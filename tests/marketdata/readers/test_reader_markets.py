"""The notations of exchanges and vendors, with invented numbers."""

import os
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import backtest
from marketdata.dates.days import iso
from marketdata.errors import InputError
from marketdata.readers.frames import from_frame, to_frame
from marketdata.readers.limits import LIMITS
from marketdata.readers.options import Options
from marketdata.readers.series import read_file, read_series

A, B = "2020-01-02", "2020-01-13"


def reading(text, file="f.csv", **options):
    return read_file(text.encode(), Path(file), Options.of(**options))


def read(text, file="f.csv", **options):
    return {one.name: one.values.tolist() for one in reading(text, file, **options).series}


def dates(series):
    return list(map(iso, series.days))


def row(*headings):
    return f"date,{','.join(headings)}\n{A}{',5' * len(headings)}\n"


@pytest.mark.parametrize(
    ("cells", "prices"),
    [
        (["512'2", "513'6s", "514"], [512 + 2 / 8, 513 + 6 / 8, 514]),
        (["1312-4", "998-0"], [1312.5, 998]),
        (["512 1/4", "513"], [512.25, 513]),
        (["-2'4", "+'6"], [-2.5, 0.75]),
        (["121-08", "121-08+", "121-08 1/4", "121-08.5"], [121 + ticks / 32 for ticks in (8, 8.5, 8.25, 8.5)]),
        (["121-082", "121-317", "121-003"], [121 + ticks / 32 for ticks in (8.25, 31.75, 0.375)]),
    ],
)
def test_prices_in_eighths_and_thirty_seconds_are_read_with_a_warning(cells, prices):
    done = reading("date,Settle\n" + "".join(f"2020-01-{13 + day},{cell}\n" for day, cell in enumerate(cells)))
    assert done.series[0].values.tolist() == prices
    assert "prices in fractions" in done.warnings[0].text


def test_thirty_seconds_that_may_be_swiss_thousands_are_asked_about():
    text = f"date,ZNH2020\n{A},121'085\n{B},121'310\n"
    with pytest.raises(InputError, match="--decimal 32nds or --decimal point"):
        read(text)
    assert read(text, decimal="32nds") == {"ZNH2020": [121 + 8.5 / 32, 121 + 31 / 32]}
    assert read(text, decimal="point") == {"ZNH2020": [121085, 121310]}
    assert read(text.replace("310", "510")) == {"ZNH2020": [121085, 121510]}


def test_under_any_heading_the_user_can_say_that_a_dash_marks_thirty_seconds():
    assert read(f"date,note\n{A},121-08\n", decimal="32nds") == {"note": [121.25]}


def test_a_fraction_that_cannot_be_and_a_slip_among_decimals_are_reported():
    with pytest.raises(InputError, match="line 3: '512'9"):
        read(f"date,Settle\n{A},512'2\n{B},512'9\n")
    with pytest.raises(InputError, match="line 5: '64-2'"):
        read(f"date,Close\n{A},64.1\n2020-01-03,64.3\n2020-01-06,64.4\n{B},64-2\n")


def test_ranges_are_labels_and_not_fractions():
    assert read(f"date,tranche,price\n{A},0-3,40\n{A},3-7,9\n") == {"f_0_3": [40], "f_3_7": [9]}


@pytest.mark.parametrize(
    ("text", "file", "name"),
    [
        (row("Volume"), "ZCH2020.csv", "ZCH2020_volume"),
        (row("Open Interest"), "CL1.csv", "CL1_open_interest"),
        (f"date,Settle,Volume\n{A},limit up,7\n", "ZCH2020.csv", "ZCH2020_volume"),
        (f"date,contract,EST. VOL\n{A},ZCH0,7\n", "f.csv", "ZCH0_est_vol"),
        (f"date,contract,deliveries\n{A},ZCH20,7\n", "f.csv", "ZCH20_deliveries"),
        (f"date,contract,field,value\n{A},ZCH20,volume,7\n", "f.csv", "ZCH20_volume"),
        (f"date,contract,Prior Settle\n{A},ZCH20,7\n", "f.csv", "ZCH20"),
        (row("Volume"), "turnover.csv", "turnover"),
    ],
)
def test_only_a_price_takes_a_contracts_name(text, file, name):
    assert list(read(text, file)) == [name]


def test_nor_does_a_volume_take_it_from_an_option_or_in_a_frame():
    with pytest.raises(InputError, match="is not a price"):
        read(row("Settle", "Volume"), column="Volume", name="ZCH2020")
    frame = pd.DataFrame({"date": [A], "contract": ["ZCH2020"], "volume": [7]})
    assert from_frame(frame)[0].name == "ZCH2020_volume"


@pytest.mark.parametrize(
    ("file", "prefix", "name"),
    [
        ("H2021.csv", "ZC", "ZCH2021"),
        ("K21.csv", "ZC", "ZCK21"),
        ("ZCH2021.csv", "zc", "ZCH2021"),
        ("ZCH2021.csv", "cme", "cme_ZCH2021"),
        ("H2021.csv", "ZCH2021", "ZCH2021"),
        *((file, "own", "own") for file in ("JUN2021.csv", "tin2021.csv", "CORN_2021.csv")),
    ],
)
def test_a_prefix_replaces_a_files_name_but_keeps_a_contracts_code(file, prefix, name):
    assert list(read(row("Settle"), file, prefix=prefix)) == [name]


@pytest.mark.parametrize(
    "headings",
    [
        ("US0003M  Index", "USSW1F Curncy", "USSWAP10 CMPN Curncy"),
        ("USD3MFSR=", "18M Swap", "USDSB3L10Y="),
        ("USD3MTD156N", "swap_18m", "DSWP10"),
        ("3-Month LIBOR", "USSW1F BGN Curncy", "USD Swap 10 Year"),
    ],
)
def test_a_prefix_names_vendors_rates_by_tenor(headings):
    done = reading(row(*headings), prefix="usd")
    assert ([one.name for one in done.series], done.warnings) == (["usd_3m", "usd_18m", "usd_10y"], [])


@pytest.mark.parametrize("headings", [("USSW2", "EUSA5"), ("USSW5", "USOSFR5"), ("CDX 5Y", "VIX")])
def test_rates_that_are_not_one_curve_keep_their_names_with_a_warning(headings):
    done = reading(row(*headings), prefix="usd")
    assert "usd_5y" not in [one.name for one in done.series]
    assert "the curve 'usd' will not use" in done.warnings[0].text


@pytest.mark.parametrize("codes", ["Transform:,2,5,7", "factors,1,0,1\ntransform,2,5,7", "Lags:,1,1,3"])
def test_a_row_of_codes_under_the_header_names_nothing(codes):
    text = f"sasdate,AAA,RESERVES,OILx\n{codes}\n1/31/2020,3,40,50\n2/29/2020,4,41,51\n"
    assert read(text) == {"AAA": [3, 4], "RESERVES": [40, 41], "OILx": [50, 51]}


def test_one_names_second_tier_is_a_series_of_its_own():
    rows = [f"{A},{name},SNRFOR,USD,1%" for name in "ABCDE"] + [f"{A},E,SUBLT2,USD,2%"]
    found = read("\n".join(["Date,Ticker,Tier,Ccy,Spread5y", *rows]))
    assert (len(found), found["E_SNRFOR"], found["E_SUBLT2"]) == (6, [1], [2])


@pytest.mark.parametrize(
    ("heading", "early", "late"),
    [
        ("date", f"{A} 09:30:00", f"{A}T14:00:00"),
        ("date", "1/2/2020 11:30 AM", "1/2/2020 1:00 PM"),
        ("date,time", f"{A},9:30", f"{A},14:00"),
        ("timestamp", "1577957400", "1577973600"),
    ],
)
def test_several_times_a_day_make_that_days_bar(heading, early, late):
    done = reading(f"{heading},Open,High,Low,Close,Volume\n{late},6,9,5,7,20\n{early},4,8,3,6,10\n", date_order="mdy")
    assert [(dates(one), *one.values) for one in done.series] == [([A], value) for value in (4, 9, 3, 7, 30)]
    assert "several times in a day" in done.warnings[0].text


def test_two_values_at_one_time_are_still_refused():
    with pytest.raises(InputError, match="has two values"):
        read(f"date,x\n{A} 09:00,1\n{A} 10:00,2\n{A} 10:00,3\n")


@pytest.mark.parametrize(
    ("cells", "order"),
    [("01022020 01132020", ""), ("2012020 13012020", ""), ("020120 130120", "dmy"), ("200102 200113", "ymd")],
)
def test_dates_with_no_separators_are_read_in_any_order(cells, order):
    text = "date,x\n" + "".join(f"{cell},1\n" for cell in cells.split())
    assert dates(reading(text, date_order=order).series[0]) == [A, B]


def test_such_dates_are_asked_about_where_no_row_settles_them():
    text = "date,x\n03012020,1\n04012020,2\n"
    with pytest.raises(InputError, match="ambiguous"):
        read(text)
    assert dates(reading(text, date_order="mdy").series[0]) == ["2020-03-01", "2020-04-01"]


def test_series_are_counted_after_they_are_chosen(monkeypatch):
    monkeypatch.setitem(LIMITS, "series", 3)
    text = f"date,contract,Open,Settle\n{A},CLH20,1,2\n{A},CLJ20,3,4\n"
    with pytest.raises(InputError, match=r"limit is 3 series.*--column"):
        read(text)
    assert read(text, column="settle") == {"CLH20": [2], "CLJ20": [4]}
    assert read(text, column="CLJ20_open") == {"CLJ20_open": [3]}


def test_an_xls_cell_in_percent_is_read_as_it_is_shown():
    """Each column holds 0.0425 and 0.04375. The formats are 0.00%, 0.000%;[Red]-0.000%, 0.00"%" and none."""
    found = [(one.unit, *one.values) for one in read_series(Path(__file__).with_name("percent.xls"))]
    assert found == [("%", 4.25, 4.375)] * 2 + [("", 0.0425, 0.04375)] * 2


def test_parquet_periods_are_read_without_pandas_registering_their_type(tmp_path):
    """The file's own notes are all that a fresh process has. Month 600 from 1970 is January 2020."""
    notes = b'{"columns": [{"field_name": "month", "numpy_type": "period[M]"}]}'
    pq.write_table(pa.table({"month": [600, 601], "x": [1.5, 2.5]}, metadata={"pandas": notes}), tmp_path / "f")
    assert dates(read_series(tmp_path / "f")[0]) == ["2020-01-31", "2020-02-29"]


def test_a_deal_in_another_code_page_is_refused_unless_only_a_comment_is(tmp_path):
    deal = 'kind = "future"\nname = "{}"\n[terms] # {}\ncommodity = "wti"\ncontract = "2020N"\n'
    (path := tmp_path / "deal.toml").write_bytes(deal.format("Нефть", "oil").encode("cp1251"))
    with pytest.raises(InputError, match=r"neither UTF-8 nor Western.*line 2"):
        backtest.load_deal(path)
    path.write_bytes(deal.format("oil", "Нефть").encode("cp1251"))
    assert backtest.load_deal(path).name == "oil"


def test_a_file_name_that_is_not_utf8_is_read_as_western_text():
    (series,) = reading(row("Close"), os.fsdecode(b"caf\xe9.csv")).series
    assert (series.name, series.origin) == ("café", "café.csv")


def units(text, **options):
    return {one.name: one.unit for one in reading(text, **options).series}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"date,contract,currency,settle,volume\n{A},CLN20,EUR,80,7\n", {"CLN20": "EUR", "CLN20_volume": ""}),
        (f"date,contract,ccy,settle\n{A},CLN20,EUR,80\n{B},CLN20,,81\n", {"CLN20": "EUR"}),
        (f"date,contract,currency,unit,settle\n{A},CLN20,EUR,bbl,80\n", {"CLN20": "EUR/bbl"}),
        (f"date,contract,currency,settle ($/bbl)\n{A},CLN20,CAD,80\n", {"CLN20": "CAD/bbl"}),
        (f"date,contract,currency,settle (cents/lb)\n{A},HGN20,USD,80\n", {"HGN20": "cents/lb"}),
        (f"date,currency,CL1,CL2\n{A},EUR,80,81\n", {"CL1": "EUR", "CL2": "EUR"}),
        (f"date,ticker,ccy,spread5y\n{A},ACME,USD,80\n", {"ACME": ""}),
    ],
)
def test_a_column_of_currencies_reaches_the_unit_of_prices_alone(text, expected):
    assert units(text) == expected


def test_prices_in_another_currency_are_refused_unless_the_user_overrules_the_file():
    text = f"date,contract,currency,settle\n{A},CLN20,EUR,80\n{A},CLZ20,EUR,79\n"
    one = backtest.load_deal({"kind": "future", "terms": {"commodity": "wti", "contract": "2020N"}})
    with pytest.raises(InputError, match="is in EUR, but wti is quoted in"):
        backtest.price(one, to_frame(reading(text).series))
    with pytest.raises(InputError, match="in USD/bbl, but its currency as EUR"):
        reading(text.replace("settle", "settle (USD/bbl)"))
    done = reading(text, unit="USD/bbl")
    assert done.series[0].unit == "USD/bbl" and "replaces that currency" in done.warnings[0].text


@pytest.mark.parametrize(
    ("headings", "cells", "name"),
    [
        ("Symbol,Month,Year", "CL,JUL,2020", "CLN2020"),
        ("Symbol,Year,Month", "CL,2020,7", "CLN2020"),
        ("Root,Contract Month,Contract Year", "CL,N,20", "CLN20"),
        ("Commodity,Delivery Month", "wti,Jul 2020", "wti_N2020"),
        ("Sym,MMY", "CL,202007", "CLN2020"),
        ("Symbol,Month,Year", "CL,JAN,2020", "CL"),  # the date's own
        ("Symbol,Month,Year", "CLN20,JUL,2020", "CLN20"),
    ],
)
def test_a_delivery_month_in_columns_of_its_own_makes_a_contract(headings, cells, name):
    assert read(f"TradeDate,{headings},Settle\n{A},{cells},80\n{B},{cells},81\n") == {name: [80, 81]}


def test_each_delivery_is_a_series_and_a_month_that_cannot_be_read_is_reported():
    text = f"date,Symbol,Month,Year,Settle\n{A},CL,JUL,2020,1\n{A},CL,DEC,2020,2\n{B},CL,JUL,2021,3\n"
    assert read(text) == {"CLN2020": [1], "CLZ2020": [2], "CLN2021": [3]}
    with pytest.raises(InputError, match="line 3: 'DCE' in column 'Month' does not make a delivery"):
        read(text.replace("DEC", "DCE"))


@pytest.mark.parametrize(
    "index", [pd.to_datetime([A, B]), pd.to_datetime([A, B]).date, pd.PeriodIndex([A, B], freq="D")]
)
def test_a_frame_with_numbered_rows_is_dated_by_its_one_column_of_datetimes(index):
    frame = pd.DataFrame({"oil": [80, 81]}, index).reset_index()
    assert [(one.name, dates(one)) for one in from_frame(frame)] == [("oil", [A, B])]
    with pytest.raises(InputError, match="dates in 'index', 'expiry'"):
        from_frame(frame.assign(expiry=frame["index"]))
    with pytest.raises(InputError, match="its index numbers its rows"):
        from_frame(frame[["oil"]])
