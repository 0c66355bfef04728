import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import backtest
from backtest.history.inputs import market_data
from marketdata.curves.conventions import market_named
from marketdata.dates.calendars import calendar
from marketdata.dates.days import to_date, to_day
from marketdata.errors import InputError
from marketdata.feeds.curves import Discounting
from marketdata.readers.columns.tenors import tenor_of
from marketdata.readers.options import Options
from marketdata.readers.series import read_files

RATES = {
    "1d": 4.3,
    "1w": 4.28,
    "3m": 4.1,
    "9m": 3.8,
    "1y": 3.7,
    "18m": 3.5,
    "2y": 3.45,
    "30m": 3.5,
    "5y": 3.6,
    "10y": 4,
}
YEARS = np.array([0.02, 0.1, 0.5, 1, 1.3, 1.5, 2, 3.7, 5, 8, 10])
PEERS = {
    "sofr": (ql.Sofr, 2),
    "estr": (ql.Estr, 2),
    "sonia": (ql.Sonia, 0),
    "tona": (ql.Tonar, 2),
    "saron": (ql.Saron, 2),
}


def peer_zero_rates(name, day, rates, years):
    ql.Settings.instance().evaluationDate = today = ql.Date.from_date(to_date(day))
    index, lag = PEERS[name][0](), PEERS[name][1]
    helpers = [
        ql.DepositRateHelper(rate, index) if tenor == "1d" else ql.OISRateHelper(lag, ql.Period(tenor), rate, index)
        for tenor, rate in rates.items()
    ]
    curve = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed())
    curve.enableExtrapolation()
    return np.array([-np.log(curve.discount(float(time))) / time for time in years])


def stored(name, rates=RATES, date="2025-06-11"):
    columns = {f"{name}_{tenor} (%)": [rate] for tenor, rate in rates.items()}
    return pd.DataFrame(columns, pd.to_datetime([date]).rename("date"))


def zero_rates(curve, data=None, date="2025-06-11"):
    return Discounting("curve", curve).bind(market_data(data)).on(to_day(date)).zero_rate(YEARS[None])[0]


def curve_of(key):
    return backtest.load_deal("cdx-ig-tranches", {"market.curve": key})


@pytest.mark.parametrize("name", PEERS)
def test_each_overnight_curve_agrees_with_quantlib_stubs_included(name):
    theirs = peer_zero_rates(name, to_day("2025-06-11"), {tenor: rate / 100 for tenor, rate in RATES.items()}, YEARS)
    assert zero_rates(name, stored(name)) == pytest.approx(theirs, abs=0.1e-4)


def test_sofr_agrees_with_quantlib_to_a_tenth_of_a_basis_point_on_the_real_dates(clean):
    data, years = market_data(clean("sofr")), np.append(YEARS, [20, 30])
    history, days = Discounting("curve", "sofr").bind(data), data["sofr_5y"].days
    for day in (days := days[calendar("sifma").is_open(days)]).tolist():
        rates = {str(pillar.tenor): rate for pillar, rate in zip(history.pillars, history.quotes(day), strict=True)}
        theirs = peer_zero_rates("sofr", day, rates, years)
        assert history.on(day).zero_rate(years[None])[0] == pytest.approx(theirs, abs=0.1e-4), to_date(day)
    assert len(days) > 50


@pytest.mark.parametrize("date", ["2024-02-27", "2024-03-27", "2024-08-28", "2024-12-23", "2025-01-29", "2025-06-26"])
def test_sofr_agrees_with_quantlib_where_the_spot_date_meets_a_months_end_or_a_holiday(date):
    theirs = peer_zero_rates("sofr", to_day(date), {tenor: rate / 100 for tenor, rate in RATES.items()}, YEARS)
    assert zero_rates("sofr", stored("sofr", date=date), date) == pytest.approx(theirs, abs=0.1e-4)


def test_flat_treasury_par_yields_compound_twice_a_year():
    found = zero_rates("ust", stored("ust", dict.fromkeys(("6m", "12m", "2y", "5y", "10y"), 6)))
    assert [tenor_of(ticker) for ticker in ("DGS3MO", "DGS10")] == ["3m", "10y"]
    assert found[3:] == pytest.approx(2 * np.log(1.03), abs=1e-4)


@pytest.mark.parametrize(
    ("market", "names"),
    [
        ("sofr", ["SOFR", "usd_sofr", "usd_ois", "USOSFR1F BGN Curncy", "USOSFRC", "USDSROIS5Y="]),
        ("estr", ["€STR", "eur_ois", "EESWE5"]),
        ("sonia", ["gbp_sonia", "BPSWS10", "GBP5YOIS="]),
        ("tona", ["TONAR", "JYSO5", "jpyois"]),
        ("saron", ["chf_ois", "SFSNT2"]),
        ("treasury", ["ust", "DGS10", "usd_treasury"]),
        ("usd", ["sample_usd", "usd_libor"]),
        (None, ["jpy", "mine", "trust"]),
    ],
)
def test_a_market_is_known_by_its_usual_names_and_tickers(market, names):
    assert [market_named(name) for name in names] == [market] * len(names)


def test_tickers_make_a_curve_under_a_prefix_or_as_they_are_and_a_libor_prefix_is_questioned(tmp_path):
    tickers = "SOFRRATE Index,USOSFR1Z Curncy,USOSFRC Curncy,USOSFR1F BGN Curncy,USOSFR5 Curncy"
    (file := tmp_path / "ois.csv").write_text(f"date,{tickers}\n2025-06-11,4.3,4.28,4.1,3.5,3.6\n")
    named, bare, wrong = (read_files([file], Options.of(prefix=prefix, unit="%")) for prefix in ("sofr", None, "usd"))
    expected = zero_rates("sofr", stored("sofr", {tenor: RATES[tenor] for tenor in ("1d", "1w", "3m", "18m", "5y")}))
    assert zero_rates("sofr", named.series) == pytest.approx(expected) == zero_rates("sofr", bare.series)
    assert not named.warnings and "--prefix sofr" in wrong.warnings[0].text


def test_conventions_that_are_only_assumed_are_pointed_out():
    assert "dollar LIBOR's conventions are assumed" in curve_of("mine").warnings[0]
    told = curve_of({"name": "mine", "conventions": "sonia"})
    assert not told.warnings and not curve_of("sonia").warnings
    assert zero_rates(told.instrument.market.curve, stored("mine")) == pytest.approx(
        zero_rates("sonia", stored("sonia"))
    )


def test_one_days_curve_comes_from_a_file_with_a_row_a_tenor(tmp_path):
    rows = "".join(f"{'O/N' if tenor == '1d' else tenor.upper()},{rate},0\n" for tenor, rate in RATES.items())
    (file := tmp_path / "sofr_close.csv").write_text(f"Tenor,Mid (%),Bid (%)\n{rows}")
    deal = curve_of({"file": str(file), "date": "2025-06-11"})
    file.unlink()
    kept = backtest.load_deal(deal.document).instrument.market.curve
    assert zero_rates(kept) == pytest.approx(zero_rates("sofr", stored("sofr")))
    assert "2025-06-11" in backtest.price(deal).about.notes[0]
    with pytest.raises(InputError, match="starts on 2025-06-11, after 2025-06-10"):
        backtest.price(deal, as_of="2025-06-10")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1Y,4\nsoon,4", "line 3: 'soon' is not a tenor"),
        ("12M,4\n1Y,4", "two of the rates are for 1y"),
        ("1Y,\n2Y,4", "no value"),
    ],
)
def test_a_bad_row_of_a_curves_file_is_named(tmp_path, rows, message):
    (file := tmp_path / "sofr.csv").write_text(f"tenor,rate (%)\n{rows}\n5Y,4\n")
    with pytest.raises(InputError, match=message):
        curve_of(str(file))


def test_a_file_with_no_unit_or_date_says_how_it_is_read(tmp_path):
    (file := tmp_path / "sofr.csv").write_text("tenor,rate\n1Y,0.04\n5Y,0.035\n")
    dated, unit = curve_of(str(file)).warnings
    assert "stand on every day" in dated and "5y is 3.500%" in unit


def test_a_separate_curve_discounts_credit_swaps_and_the_first_still_projects(market, short_note):
    def upfronts(**keys):
        return backtest.price(backtest.load_deal("cdx-ig-tranches", keys)).summary["upfront"].tolist()

    assert upfronts(curve=0.08, discount_curve=0.01) == pytest.approx(upfronts(curve=0.01), abs=1e-12)

    def first_days(**keys):
        note = short_note(market__curve=0.05, strategy__rule="constant", market__default_rate=0, **keys)
        return backtest.run(note, market(), issue="2002-01-02", as_of="2002-01-04").results.iloc[0]

    one, two = first_days(), first_days(market__discount_curve=0.0)
    assert two["pnl_carry"] == one["pnl_carry"]
    assert two["pnl_spread_moves"] / one["pnl_spread_moves"] == pytest.approx(0.248 / -np.expm1(-0.248), rel=5e-3)
