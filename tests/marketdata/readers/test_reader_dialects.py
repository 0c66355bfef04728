"""Random tables in random dialects are read back equal, or refused as ambiguous."""

import csv
import datetime as dt
import io
import re
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from marketdata.dates.days import to_date
from marketdata.errors import InputError
from marketdata.readers.options import Options
from marketdata.readers.series import read_file

# How a date is written, and the --date-order that settles it.
DATES = {
    "%Y-%m-%d": "",
    "%Y/%m/%d": "",
    "%Y%m%d": "",
    "%Y-%m-%d 00:00:00": "",
    "%Y-%m-%dT17:30:00-05:00": "",
    "%d-%b-%y": "",
    "%d %B %Y": "",
    "%b %d, %Y": "",
    "serial": "",
    "%d/%m/%Y": "dmy",
    "%d.%m.%Y": "dmy",
    "%d/%m/%y": "dmy",
    "%m/%d/%Y": "mdy",
    "%m-%d-%y": "mdy",
}
MARKS = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\u00a0")]
TITLES = [[], [["Closing quotes"], []], [["Exported", "2031-05-06"], ["Desk: rates, credit; other"], [], []]]
FOOTERS = [[], [[]], [[], ["Source: invented for this test"]]]
NAMES = ["alpha", "beta_5y", "Gamma", "café", "OAS_BBB"]


@st.composite
def tables(draw):
    """Give the values by name and date. Each column has its own size and number of decimals."""
    first = draw(st.dates(dt.date(1951, 1, 1), dt.date(2020, 1, 1)))
    steps = draw(st.lists(st.sampled_from([1, 1, 3, 7, 31]), min_size=2, max_size=20))
    dates = [first + dt.timedelta(sum(steps[:count])) for count in range(len(steps))]
    table, places = {}, {}
    for name in draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True)):
        places[name], size = draw(st.integers(0, 4)), 10 ** draw(st.integers(2, 8))
        digits = st.integers(-size // 20 if size < 1000 else -90, size)
        cells = [draw(digits if row == 0 else st.one_of(digits, digits, st.none())) for row in range(len(dates))]
        table[name] = {d: c / 10 ** places[name] for d, c in zip(dates, cells, strict=True) if c is not None}
    return dates, table, places


def read_back(raw, **options):
    series = read_file(raw, Path("quotes"), Options.of(**options)).series
    return {one.name.lower(): dict(zip(map(to_date, one.days), one.values, strict=True)) for one in series}


def lowered(table):
    return {name.lower(): values for name, values in table.items()}


@settings(max_examples=200)
@given(tables(), st.data())
def test_text_in_any_dialect_reads_back_equal_or_names_the_flag_that_settles_it(drawn, data):
    dates, table, places = drawn

    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    form, (point, group), missing = pick(*DATES), pick(*MARKS), pick("", ".", "NA", "#N/A", "ND", "…", "-", "null")
    # With a point and only ever three digits after it, grouped thousands cannot be told from decimals.
    separator = ";" if group == "." else pick(",", ";", "\t", "|")

    def date(one):
        return str((one - dt.date(1899, 12, 30)).days) if form == "serial" else one.strftime(form)

    def number(name, one):
        if one not in table[name]:
            return missing
        return f"{table[name][one]:,.{places[name]}f}".translate({ord("."): point, ord(","): group})

    dates = dates[:: pick(1, -1)]
    if pick(False, False, True):
        rows = [["Date", "Series", "Value"], *([date(d), name, number(name, d)] for name in table for d in dates)]
    else:
        rows = [["Date", *table], *([date(d), *(number(name, d) for name in table)] for d in dates)]
    rows[0] = list(map(pick(str, str.upper, str.lower, " {} ".format), rows[0]))
    if pick(False, True):
        rows = [[str(place or ""), *row] for place, row in enumerate(rows)]
    if pick(False, True):
        rows.insert(2, pick([], [""] * len(rows[0])))
    text = io.StringIO()
    quoting, ending = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), pick("\n", "\r\n", "\r")
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending)
    writer.writerows([*pick(*TITLES), *rows, *pick(*FOOTERS)])
    raw = text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"))

    try:
        found = read_back(raw)
    except InputError as error:
        assert re.search("are ambiguous.*--(date-order|decimal)", str(error)), raw
        if "--date-order" in str(error):
            assert DATES[form] and (form.endswith("y") or all(one.day <= 12 for one in dates)), raw
        else:
            assert not re.search(r"\d[.,](\d{1,2}|\d{4})\b", " ".join(number(n, d) for n in table for d in dates)), raw
        found = read_back(raw, date_order=DATES[form], decimal=point)
    assert found == lowered(table), raw


@given(tables(), st.sampled_from(TITLES), st.integers(0, 2), st.booleans())
def test_a_workbook_reads_back_equal_wherever_its_table_lies(drawn, titles, indent, cover):
    dates, table, _ = drawn
    book = openpyxl.Workbook()
    if cover:
        book.active.append(["Prepared on", dt.date(2024, 5, 6)])
    sheet = book.create_sheet("Quotes")
    for row in [*titles, ["Date", *table], *([d, *(values.get(d) for values in table.values())] for d in dates)]:
        sheet.append([None] * indent + row)
    book.save(file := io.BytesIO())
    assert read_back(file.getvalue()) == lowered(table)


@pytest.mark.parametrize("dates_as", ["index", "zoned index", "column", "text"])
@settings(max_examples=8)
@given(tables())
def test_parquet_reads_back_equal(dates_as, drawn):
    _, table, _ = drawn
    frame = pd.DataFrame(table).rename_axis("date").reset_index()
    if dates_as.endswith("index"):
        index = pd.DatetimeIndex(frame.pop("date")).rename(None)
        frame.index = index.tz_localize("Etc/GMT-9") if dates_as == "zoned index" else index
    elif dates_as == "text":
        frame["date"] = frame["date"].astype(str)
    assert read_back(frame.to_parquet()) == lowered(table)
