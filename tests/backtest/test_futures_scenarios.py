"""Seasons, the volatility filter, drift and past windows."""

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import risk, stress, validate
from backtest.history.inputs import market_data
from marketdata.contract_codes import MONTH_LETTERS
from marketdata.models.resampling.volatility import volatility_scales
from tests.invented_futures import (
    DAYS,
    YEARS,
    by_rank,
    crack,
    deal,
    noisy,
    products,
    rates,
    rolling_future,
    rolling_spread,
    strip,
    walk,
)

DAY = "2011-06-01"
HISTORY = {"model__from": "2011-01-03"}
FILTER = {"model__volatility_filter": 0.94}
MONTHS = pd.Series({code: MONTH_LETTERS.index(code[2]) for code in YEARS})
SEASONS = {"wave": 1 + 0.12 * np.cos(2 * np.pi * MONTHS / 12), "winter": 1 + 0.12 * MONTHS.isin([10, 11, 0, 1, 2])}


def var(position, data, **options):
    return risk(position, data, **{"as_of": DAY, "levels": [0.99]} | options).summary.iloc[0]


@pytest.mark.parametrize("season", SEASONS)
@pytest.mark.parametrize("day", ["2011-05-16", "2011-06-10"])
def test_a_fixed_seasonal_factor_changes_the_var_by_under_a_quarter(season, day):
    """The spot is calm, since a seasonal spread is wider and so truly gains and loses more with it."""
    prices, position = strip(80 * np.exp(walk(0, 0, 0.005)), walk(1, 0.02, 0.02)), rolling_spread(**HISTORY)
    plain, seasonal = (var(position, own, as_of=day)["total"] for own in (prices, prices * SEASONS[season]))
    assert seasonal == pytest.approx(plain, rel=0.25)


def test_where_no_price_moves_neither_time_nor_an_expiry_moves_a_factor():
    still = strip(80, 0.02) * SEASONS["wave"]
    assert var(rolling_spread(**HISTORY), still).filter(regex="total|parts").tolist() == pytest.approx(
        [0] * 7, abs=1e-6
    )
    assert var(rolling_spread(terms__commodity__seasonal=False, **HISTORY), still)["total"] > 100  # by maturity


def test_by_contract_a_move_in_rates_that_no_price_follows_is_no_risk():
    position = rolling_spread(far=9, market__curve="usd", model__rates="zero_rates", **HISTORY)
    assert var(position, [strip(80, 0.02) * SEASONS["wave"], rates()])["total"] == pytest.approx(0, abs=1e-6)


def test_a_cracks_var_is_that_of_each_commoditys_own_returns_on_the_same_days():
    spots = {root: level * np.exp(walk(seed, 0, 0.02)) for seed, (root, level) in enumerate([("CL", 80), ("RB", 2)])}
    frames = [pd.DataFrame({f"{root}{month}2011": spot for month in "QUV"}, DAYS) for root, spot in spots.items()]
    legs = [{"contract": "2011U", "ratio": -1}, {"commodity": "gasoline", "contract": "2011U", "ratio": 1}]
    crude, gasoline = (spot[:101] for spot in spots.values())
    gains = 42_000 * gasoline[-1] * np.diff(gasoline) / gasoline[:-1] - 1000 * crude[-1] * np.diff(crude) / crude[:-1]
    found = var(deal("spread", legs=legs, **HISTORY), frames, as_of=DAYS[100], levels=[0.95])
    assert found[["total", "parts.futures"]].tolist() == pytest.approx([-np.sort(gains)[5]] * 2)


def scales_by_loop(gains, decay, first):
    variances = [np.mean(gains[:first] ** 2)]
    for gain in gains:
        variances.append(decay * variances[-1] + (1 - decay) * gain**2)
    return np.sqrt(variances[-1] / np.array(variances[:-1]))


def test_the_filters_scales_equal_a_plain_loop_however_long_the_history():
    gains = np.random.default_rng(0).uniform(1, 3, 3000)
    assert volatility_scales(gains, 0.5) == pytest.approx(scales_by_loop(gains, 0.5, 4))
    assert volatility_scales(np.zeros(9), 0.94).tolist() == [1] * 9


def test_the_filtered_var_is_the_quantile_of_the_scaled_gains():
    spot = 80 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, np.linspace(0.01, 0.04, len(DAYS)))))
    gains = 1000 * spot[100] * np.diff(spot[:101]) / spot[:100]
    found = var(rolling_future(**HISTORY, **FILTER), strip(spot, 0.02), as_of=DAYS[100], levels=[0.95])
    assert found["total"] == pytest.approx(-np.sort(gains * scales_by_loop(gains, 0.94, 34))[5])


@pytest.mark.parametrize("horizon", ["1d", "1w"])
def test_the_filter_follows_a_calm_spell_and_keeps_the_decomposition(horizon):
    sizes = np.where(DAYS < "2011-03-01", 0.03, 0.003)
    prices = strip(80.0, 0.1 + np.random.default_rng(0).normal(0, sizes).cumsum())
    plain, filtered = (
        var(rolling_spread(**HISTORY, **keys), prices, horizon=horizon, paths=2000) for keys in ({}, FILTER)
    )
    assert filtered["total"] < plain["total"] / 2
    assert filtered["parts.deterministic"] == pytest.approx(plain["parts.deterministic"])
    assert filtered.filter(like="parts").sum() == pytest.approx(filtered["total"])


def test_each_filtered_prediction_is_that_days_risk_on_the_data_up_to_it():
    position, prices = crack(model__window="4m", **FILTER), noisy().join(products())
    rows = validate(position, prices, level=0.9).predictions.set_index("date")
    for day in ("2011-05-23", "2011-06-20"):
        assert rows.loc[day, "var"] == pytest.approx(var(position, prices[:day], as_of=day, levels=[0.9])["total"])


def test_a_filtered_week_adds_up_scaled_daily_gains():
    """Spot rises or falls by 1%, at a steady volatility. The week has four trading days, so the worst is four falls."""
    prices = strip(80 * 1.01 ** (np.arange(len(DAYS)) % 2), 0.02)
    found = var(rolling_future(**HISTORY, **FILTER), prices, as_of="2011-05-26", horizon="1w", paths=2000)
    assert found["total"] == pytest.approx(4 * 80_000 * (1 - 1 / 1.01), rel=1e-3)


def test_a_seasonal_contract_that_ends_within_the_horizon_keeps_its_own_price():
    found = var(rolling_spread(**HISTORY), strip(80, 0.02) * SEASONS["wave"], horizon="2m", paths=10)
    assert found["total"] == pytest.approx(0, abs=1e-6)


def test_a_book_needs_one_filter():
    book = [rolling_future(**FILTER), rolling_spread()]
    with pytest.raises(backtest.InputError, match="different filters"):
        risk(book, noisy())


@pytest.mark.parametrize("keys", [{}, {"model__half_life": "1m"}, {"terms__commodity__seasonal": True}])
def test_with_no_drift_a_future_earns_nothing_on_average_and_with_it_there_is_a_warning(keys):
    rising = strip(80 * np.exp(walk(0, 0, 0.04) + 0.004 * np.arange(len(DAYS))), walk(1, 0.2, 0.1))
    kept, dropped = (
        backtest.simulate(
            rolling_future(maturity="6m", model__remove_drift=drop, **HISTORY, **keys), rising, as_of=DAY, paths=8000
        )
        for drop in (False, True)
    )
    assert abs(dropped.summary["pv"].item()) < 3 * dropped.summary["pv_se"].item() < kept.summary["pv"].item() / 20
    assert ["drift drives" in " ".join(result.warnings) for result in (kept, dropped)] == [True, False]


def stressed(position, data, **options):
    return stress(position, data, issue="2011-05-02", as_of="2011-05-02", **options).summary.iloc[0]


@pytest.mark.parametrize("layout", [lambda prices: prices, by_rank], ids=["contracts", "ranks"])
def test_a_window_moves_each_contract_by_its_time_to_maturity(layout):
    """For 30 days every price falls by 10 cents a day, times one less its years to maturity. Then none moves."""
    falling = (DAYS > "2011-01-03") & (DAYS <= "2011-02-02")
    prices = 80 - ((1 - YEARS) * 0.1).mul(falling, axis=0).cumsum()
    left = (pd.Timestamp("2011-07-20") - DAYS[falling] - (pd.Timestamp("2011-05-02") - DAYS[0])).days / 365
    row = stressed(deal("future", contract="2011Q"), layout(prices), window="2011-01-03:2011-02-02")
    assert row["nav_held"] == 0
    assert row["change"] == pytest.approx(-100 * sum(1 - left) * prices.loc["2011-05-02", "CLM2011"] / 80)


def test_a_held_market_by_rank_keeps_each_contracts_price_past_an_expiry():
    prices = strip(80, 0.02) * SEASONS["wave"]
    row = stressed(rolling_future(), by_rank(prices * 100, "CL{} (cents/bbl)"), shift={"CL*": -200}, horizon="4m")
    assert row[["nav_held", "change"]].tolist() == pytest.approx([0, -2000])


@pytest.mark.parametrize(("rank", "change"), [("CL1", 0), ("CL2", 5000), ("CL3", 0)])
def test_a_shock_to_a_rank_stays_with_its_contract_past_an_expiry(rank, change):
    row = stressed(deal("future", contract="2011N"), by_rank(strip()), shift={rank: 5}, horizon="1m")
    assert row["change"] == pytest.approx(change)


@pytest.mark.parametrize(("code", "hint"), [("CLN2011", "is in 'CL2'"), ("cln11", "'CL2'"), ("CLZ2015", "no series")])
def test_a_shock_to_a_contract_that_is_stored_by_rank_is_told_its_series(code, hint):
    with pytest.raises(backtest.InputError, match=hint):
        stressed(rolling_future(), by_rank(strip()), shift={code: 5})


def test_a_shock_to_the_first_rank_on_its_last_day_is_refused():
    with pytest.raises(backtest.InputError, match="'CL1' is CLM2011 on 2011-05-20"):
        stress(rolling_future(), by_rank(strip()), issue="2011-05-02", as_of="2011-05-20", shift={"CL1": 5})


def test_a_window_before_the_data_is_reported():
    result = stress(rolling_future(), noisy(), issue=DAY, as_of=DAY, window="2010-03-01:2010-04-01")
    assert result.summary["change"].item() == 0
    assert "no data for wti futures" in result.warnings[0]


@pytest.fixture(scope="module")
def energy(clean):
    return market_data(clean("futures_by_rank"))


def real(template, **keys):
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    return backtest.load_deal(template, {"market.curve": 0.02, "terms.maturity": "16y", "model.window": "3y"} | keys)


@pytest.mark.parametrize("commodity", ["wti", "natural_gas"])
@pytest.mark.parametrize(
    "window", ["2008-09-02:2008-12-31", "2008-01-02:2008-07-01", "2014-07-01:2015-01-30", "2020-03-02:2020-04-20"]
)
def test_a_past_window_gives_what_was_really_made_in_it(energy, commodity, window):
    (first, last), today = window.split(":"), "2024-01-23"
    keys = {"terms__commodity": commodity, "terms__maturity": "1y", "terms__commission": 0, "terms__bid_offer": 0}
    future, spread = (real(f"{kind}-wti-rolling", **keys) for kind in ("future", "spread"))
    then, now = (backtest.price(future, energy, as_of=day).summary["price"].item() for day in (first, today))
    for position, low, high in ((future, 2 / 3, 4 / 3), (spread, 1 / 3, 3)):
        made = backtest.run(position, energy, issue=first, as_of=last).results["nav"].item()
        change = stress(position, energy, issue=today, as_of=today, window=window).summary["change"].item()
        assert low < change / (made * now / then) < high


@pytest.mark.parametrize("template", ["spread-wti-rolling", "spread-gas-rolling"])
def test_the_filtered_var_passes_its_tests_from_2010_to_2025(energy, template):
    plain, filtered = (
        validate(real(template, model__volatility_filter=decay), energy, issue_from="2010-01-04")
        for decay in (None, 0.94)
    )
    assert len(filtered.predictions) == 3953
    assert (filtered.tests["p_value"][:2] > 0.01).all()
    assert filtered.summary["mean_var"].item() <= plain.summary["mean_var"].item()


@pytest.mark.parametrize("template", ["spread-crack", "spread-wti-brent"])
def test_a_spread_across_commodities_is_tested_through_april_2020(energy, template):
    result = validate(real(template), energy, issue_from="2019-07-01", issue_to="2020-12-31")
    assert pd.Timestamp("2020-04-20") in set(result.predictions["end"])
    assert (result.tests["p_value"] > 0.01).all()
