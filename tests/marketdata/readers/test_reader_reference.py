"""Real downloads, read with no options."""

import pytest

from marketdata.checks import check
from marketdata.dates.days import iso, to_day
from marketdata.readers.series import read_series

# The series, its unit where the file states one, a date and the published value.
VALUES = {
    "fred_DCOILWTICO_2025.csv": ("DCOILWTICO", "", "2020-04-20", -36.98),
    "fredgraph_BAMLC0A4CBBB_*.csv": ("BAMLC0A4CBBB", "", "2008-11-20", 7.30),
    "BAMLC1A0C13Y.txt": ("BAMLC1A0C13Y", "%", "1996-12-31", 0.47),
    "FRB_H15_*.csv": ("rifldiy05_n_b", "%", "2007-02-22", 5.15),
    "treasury_*.csv": ("treasury_par_yield_curve_5y", "", "2008-11-20", 1.94),
    "eur_euribor_*.csv": ("eonia_index", "", "2016-02-23", -0.246),
    "worldbank_*-01.xlsx": ("copper", "$/mt", "2008-07-31", 8414.04),
    "worldbank_*-12.xlsx": ("copper", "$/mt", "2008-07-31", 8414.04),
    "imf_*.xls": ("PCOPP", "US$ per metric ton", "2008-07-31", 8407.0),
    "eia_*.xls": ("RCLC1", "Dollars per Barrel", "2020-04-20", -37.63),
    "bloomberg_CL1_*.xlsx": ("cl1", "", "2020-04-20", -37.63),
    "cdx_ig_5y_bloomberg_*.csv": ("cdx_ig_5y_bloomberg_generic", "", "2020-03-20", 151.798),
    "moodys_*.csv": ("Baa", "", "2002-12-31", 1.12),
    "investing_tin.csv": ("investing_tin", "", "2022-10-05", 20290),
    "refinitiv_*.csv": ("lme_3_month_cu_in_per_metric_tonne_trade_close", "", "2012-01-03", 7790),
    "macrotrends_corn.csv": ("macrotrends_corn", "", "2008-11-20", 3.6375),
    "macrotrends_wheat_*.csv": ("macrotrends_wheat_mixed_date_formats", "", "1959-07-01", 1.964),
    "lme_cash_copper_*.csv": ("LMCADY", "", "2008-07-02", 8900),
    "quandl_platinum_*.csv": ("usd_pm", "", "2020-08-25", 930),
    "CLN2012.csv": ("CLN2012", "", "2012-01-23", 100.64),
    "itraxx_europe_*.csv": ("ask_spread", "", "2015-01-02", 60.942),
}


@pytest.mark.parametrize("pattern", VALUES)
def test_each_download_gives_its_published_value(reference, pattern):
    name, unit, date, value = VALUES[pattern]
    (path,) = (reference / "raw").glob(pattern)
    series = {one.name: one for one in read_series(path)}[name]
    assert series.unit == unit
    quoted_to = {"imf": 0.05, "wor": 0.005}.get(pattern[:3], 0)  # these workbooks hold more digits than they show
    assert series.values[series.days == to_day(date)] == pytest.approx([value], abs=quoted_to)


def test_the_corn_tick_and_the_frozen_nickel_are_flagged(reference):
    corn, nickel = (
        read_series(reference / "raw" / name)[0] for name in ("macrotrends_corn.csv", "westmetall_nickel.csv")
    )
    assert [(one.kind, iso(one.first)) for one in check(corn)] == [("spike", "2024-02-10")]
    assert [iso(one.first) for one in check(nickel) if one.kind == "frozen"] == ["2022-03-08"]


def test_real_crashes_are_not_taken_for_bad_data(clean):
    kinds = {one.kind for series in clean("commodities", "cdx_ig_5y", "default_rates") for one in check(series)}
    assert kinds == {"gap", "frozen"}
