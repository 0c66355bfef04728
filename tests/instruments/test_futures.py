import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import backtest
from backtest import price
from tests.invented_futures import DAYS, YEARS, deal, noisy, rates, rolling_future, rolling_spread, strip, walk

ISSUE = "2011-01-03"
GAIN_PARTS = ["spot", "convenience_yield", "rates", "time", "costs"]
COSTS = {"commission": 2.5, "bid_offer": 0.02}  # 12.5 for each contract traded
QUOTED = {"market__curve": "usd"}
DEALS = [
    rolling_spread(maturity="2m", strategy__roll__over_days=3, **COSTS, **QUOTED),
    rolling_future(maturity="2m", strategy__position__rule="exposure", **COSTS, **QUOTED),
    rolling_spread(maturity="2m", far=3, strategy__position__rule="carry", strategy__roll__rule="cycle", **QUOTED),
    deal("forward", delivery="2m", strike=70, **COSTS, **QUOTED),
]


def run(position, data, **options):
    return backtest.run(position, data, issue=ISSUE, **options)


def final(result):
    return result.results["nav"].item()


def dates(result, event):
    return result.events.query("event == @event")["date"].dt.strftime("%Y-%m-%d").tolist()


def test_a_future_settles_each_days_change_in_cash_until_it_expires():
    prices = noisy()["CLH2011"].dropna()
    result = run(deal("future", contract="CLH11", strategy__position__lots=-3), noisy())
    moves = -3000 * prices.diff().dropna()
    assert result.ledger.set_index("date")["amount"].to_dict() == pytest.approx(moves[moves != 0].to_dict())
    assert result.results["end"].item() == pd.Timestamp("2011-02-22")
    assert final(result) == pytest.approx(moves.sum())


def test_a_spread_is_long_the_near_contract_and_short_the_far_one():
    spread = (noisy()["CLH2011"] - noisy()["CLZ2011"]).dropna()
    result = run(deal("calendar-spread", near="2011H", far="2011Z", **COSTS), noisy())
    assert final(result) == pytest.approx(1000 * (spread.iloc[-1] - spread.iloc[0]) - 4 * 12.5)


@pytest.mark.parametrize("over_days", [1, 4])
def test_two_flat_contracts_at_50_and_55_roll_with_no_pnl_but_costs(over_days):
    flat = pd.DataFrame({"CLG2011": 50.0, "CLH2011": 55.0}, DAYS).where(YEARS.notna())
    result = run(rolling_future(maturity="1m", strategy__roll__over_days=over_days, **COSTS), flat)
    assert len(dates(result, "roll")) == over_days
    assert result.nav["price"].iloc[[0, -1]].tolist() == [50, 55]
    assert set(result.ledger["cause"]) == {"trading_costs"}
    assert final(result) == pytest.approx(-4 * 12.5)


def test_a_roll_over_two_days_holds_half_of_each_contract_between_them():
    change = noisy().diff()
    nav = run(rolling_future(strategy__roll__over_days=2), noisy()).nav.set_index("date")["nav"].diff()
    old, new = (1000 * change.loc["2011-01-11":"2011-01-13", code].to_numpy() for code in ("CLG2011", "CLH2011"))
    assert nav["2011-01-11":"2011-01-13"].tolist() == pytest.approx([old[0], (old[1] + new[1]) / 2, new[2]])


def test_closing_a_spread_in_mid_roll_pays_only_for_the_net_contracts():
    """Half of G − H and half of H − J leave half a lot each of G and J."""
    position = rolling_spread(maturity="7d", strategy__roll__over_days=2, commission=1)
    assert run(position, strip()).results["costs"].item() == pytest.approx(2 + 4 / 2 + 1)


def test_a_roll_with_no_price_for_the_new_contract_waits_with_a_warning():
    prices = noisy()
    prices.loc["2011-01-12":"2011-01-13", "CLH2011"] = np.nan
    result = run(rolling_future(maturity="1m"), prices)
    assert dates(result, "roll_deferred") == ["2011-01-12", "2011-01-13"]
    assert dates(result, "roll") == ["2011-01-14"]
    assert "roll out of CLG2011 was deferred, as CLH2011 had no price" in result.warnings[0]
    old, new = prices["CLG2011"], prices["CLH2011"]
    assert final(result) == pytest.approx(
        1000 * (old["2011-01-14"] - old[ISSUE] + new["2011-02-03"] - new["2011-01-14"])
    )


def test_a_roll_that_finds_no_price_by_expiry_is_refused_by_name():
    prices = noisy()
    prices.loc[:"2011-01-20", "CLH2011"] = np.nan
    with pytest.raises(backtest.InputError, match="out of CLG2011 by its last trading day, 2011-01-20: CLH2011 has no"):
        run(rolling_future(), prices)


def test_a_roll_that_is_due_after_expiry_is_refused_by_name():
    with pytest.raises(backtest.InputError, match="CLG2011 would end on 2011-01-28, after its last trading day"):
        run(rolling_future(strategy__roll={"rule": "cycle", "business_day": 19}), noisy())


def test_a_missing_price_of_a_contract_held_is_listed_and_caught_up():
    prices = noisy()
    prices.loc["2011-01-05", "CLG2011"] = np.nan
    result = run(rolling_future(), prices)
    assert dates(result, "stale_price") == ["2011-01-05"]
    assert result.events.query("event == 'stale_price'")["detail"].item() == "CLG2011"
    assert final(result) == pytest.approx(final(run(rolling_future(), noisy())))


def test_a_position_issued_on_a_holiday_opens_at_the_next_settlement():
    result = backtest.run(rolling_future(), noisy(), issue="2011-01-17")
    assert dates(result, "trade")[0] == "2011-01-18"
    assert result.nav["nav"][:2].tolist() == [0, 0]


def test_a_negative_settlement_is_booked_and_left_out_of_the_curve():
    prices = strip()
    prices.loc["2011-01-19", "CLG2011"] = -40
    result = run(rolling_future(strategy__roll__days=0), prices)
    day = result.pnl.set_index("date").loc["2011-01-19", GAIN_PARTS].astype(float)
    assert day.sum() == pytest.approx(1000 * (-40 - prices.loc["2011-01-18", "CLG2011"]))
    assert day["spot"] == pytest.approx(0, abs=1e-6)
    assert "CLG2011 settled at -40 on 2011-01-19" in result.warnings[0]


def test_a_day_with_every_price_below_zero_gives_no_nan():
    prices = strip()
    prices.loc["2011-01-05"] = -1.0
    result = run(rolling_spread(), prices)
    assert np.isfinite(result.pnl[GAIN_PARTS]).all(axis=None)
    assert final(result) == pytest.approx(final(run(rolling_spread(), strip())))


@pytest.mark.parametrize(
    ("market", "moving"),
    [({}, set()), ({"spot": walk(0, 80, 1)}, {"spot"}), ({"convenience": walk(0, 0.05, 0.01)}, {"convenience_yield"})],
)
def test_pnl_goes_to_the_factor_that_moved(market, moving):
    pnl = run(deal("future", contract="2011M"), strip(**market)).pnl[GAIN_PARTS]
    assert set(pnl.columns[pnl.abs().max() > 1e-6]) == moving | {"time"}


def test_a_move_in_rates_alone_is_not_taken_for_one_in_yields():
    contract, quotes = deal("future", contract="2011M", **QUOTED), rates().iloc[:2].mul([1, 2], axis=0)
    prices = strip().iloc[:2]
    for day in prices.index:
        zero = price(contract, [strip(), quotes], as_of=day).curve["zero_rate"].to_numpy()
        prices.loc[day] = 80 * np.exp((zero - 0.05) * YEARS.loc[day])
    pnl = run(contract, [prices, quotes]).pnl.iloc[1]
    assert pnl["rates"] > 300
    assert pnl[["spot", "convenience_yield"]].tolist() == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.parametrize("position", DEALS)
def test_the_parts_and_the_ledger_each_add_up_to_the_nav(position):
    result = run(position, [noisy(), rates()])
    assert result.pnl[GAIN_PARTS].sum(axis=1).cumsum().tolist() == pytest.approx(result.nav["nav"].tolist(), abs=1e-6)
    assert result.ledger["amount"].sum() == pytest.approx(final(result))


@pytest.mark.parametrize("position", DEALS)
def test_vintages_equal_their_own_runs(position):
    prices = noisy()
    prices.loc[["2011-01-12", "2011-02-14"], "CLJ2011"] = np.nan
    data = [prices, rates()]
    together = backtest.run(position, data, issue_from=ISSUE, issue_to="2011-02-01", every="2w").results
    alone = pd.concat([backtest.run(position, data, issue=day).results for day in together["issue"]])
    assert len(alone) == 3
    pd.testing.assert_frame_equal(together, alone.reset_index(drop=True), atol=1e-6)


@settings(max_examples=8)
@given(st.sampled_from(DEALS), st.sampled_from(list(DAYS[2:40])))
def test_later_prices_change_nothing_up_to_a_date(position, day):
    changed = [pd.concat([make(0)[:day], make(1)[day:].iloc[1:]]) for make in (noisy, rates)]
    first, second = (run(position, data).nav.set_index("date")[:day] for data in ([noisy(), rates()], changed))
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def test_a_longer_step_still_rolls_on_the_rules_days():
    daily, monthly = (run(rolling_spread(**COSTS), noisy(), step=step) for step in ("1d", "1m"))
    assert dates(monthly, "roll") == dates(daily, "roll")
    assert final(monthly) == pytest.approx(final(daily))


def test_a_forward_is_worth_its_discounted_gain_on_the_strike():
    summary = price(deal("forward", delivery="2011-07-05", strike=70, lots=2), strip(), as_of=ISSUE).summary
    years = 183 / 365
    assert summary["value"].item() == pytest.approx(2000 * np.exp(-0.02 * years) * (80 * np.exp(-0.03 * years) - 70))


def test_a_forward_struck_at_the_market_pays_once_what_the_future_pays_daily():
    forward, future = run(deal("forward", delivery="2011J"), noisy()), run(deal("future", contract="2011J"), noisy())
    assert forward.nav["nav"][0] == 0
    assert forward.ledger["cause"].tolist() == ["delivery"]
    assert final(forward) == pytest.approx(final(future))


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("calendar-spread", {"near": "2011Z", "far": "2011H"}, "near must expire before far"),
        ("calendar-spread", {"near": 1, "far": "2011H"}, "both be contract codes, or both be ranks"),
        ("future", {"contract": 0}, "a rank from 1"),
        ("future", {"contract": 1}, "terms.maturity: a rolling position needs one"),
        ("future", {"contract": "2011H", "strategy__roll__days": 2}, "named contracts are held to expiry"),
        ("future", {"contract": "2011F"}, "CLF2011 last trades on 2010-12-20"),
        ("forward", {"delivery": "soon"}, "is not a date, a period"),
        ("forward", {"delivery": "2010-12-31"}, "delivers on 2010-12-31"),
    ],
)
def test_bad_terms_are_refused(kind, keys, message):
    with pytest.raises(backtest.InputError, match=message):
        run(deal(kind, **keys), noisy())
