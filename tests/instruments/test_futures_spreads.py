"""Spreads of any legs, and what a back-test says of a position."""

import numpy as np
import pandas as pd
import pytest

import backtest
from marketdata.notices import Notice, merged
from tests.invented_futures import DAYS, by_rank, crack, deal, noisy, products, rolling_future, rolling_spread, strip

ISSUE = "2011-01-03"
PARTS = ["spot", "convenience_yield", "rates", "time", "costs"]
PRICES = noisy().join(products())


def run(position, data=PRICES, **options):
    return backtest.run(position, data, issue=ISSUE, **options)


def legs(*rows):
    return [dict(zip(("contract", "ratio", "commodity"), row, strict=False)) for row in rows]


def crack_value(month, day):
    crude, gasoline, heating_oil = PRICES.loc[day, [f"{root}{month}2011" for root in ("CL", "RB", "HO")]]
    return 2 * 42_000 * gasoline + 42_000 * heating_oil - 3 * 1000 * crude


def test_a_cracks_pnl_is_the_sum_over_the_contracts_held_less_its_costs():
    """All legs roll five business days before crude's expiry. Opening, two rolls and closing trade six lots six times.

    A lot costs 2.50, and half of 2 cents on each of its 1,000 barrels.
    """
    spells = [("G", ISSUE, "2011-01-12"), ("H", "2011-01-12", "2011-02-14"), ("J", "2011-02-14", "2011-03-03")]
    gains = [5 * (crack_value(month, end) - crack_value(month, start)) for month, start, end in spells]
    result = run(crack(maturity="2m", commission=2.5, bid_offer=0.02, strategy__position__lots=5))
    assert result.results["nav"].item() == pytest.approx(sum(gains) - 5 * 36 * 12.5)
    assert result.pnl[PARTS].to_numpy().sum() == pytest.approx(result.results["nav"].item())
    assert result.nav["price"][0] == pytest.approx(crack_value("G", ISSUE) / 3000)
    held = result.extra["holdings"]
    assert held["contracts"].tolist() == [f"-3 CL{m}2011 +2 RB{m}2011 +1 HO{m}2011" for m in "GHJ"]
    assert held["pnl"].tolist() == pytest.approx(gains)
    assert result.extra["performance"]["lots_traded"].item() == 5 * 36


def test_a_leg_in_another_unit_or_under_another_name_gives_the_same_crack():
    gasoline = PRICES.filter(like="RB")
    data = [PRICES.drop(columns=gasoline.columns), by_rank(gasoline * 42, "mogas{} (USD/bbl)")]
    renamed = crack(maturity="1m", market__commodities={"RBOB": {"nearby": "mogas"}})
    assert run(renamed, data).nav["nav"].tolist() == pytest.approx(run(crack(maturity="1m")).nav["nav"].tolist())


@pytest.mark.parametrize(
    ("released", "rows"), [(rolling_future, [(1, 1)]), (rolling_spread, [(1, 1), (2, -1)])], ids=["future", "calendar"]
)
def test_the_released_kinds_are_cases_of_a_spread(released, rows):
    keys = {"maturity": "2m", "bid_offer": 0.02, "strategy__roll__over_days": 2, "strategy__position__rule": "carry"}
    pd.testing.assert_frame_equal(run(deal("spread", legs=legs(*rows), **keys)).pnl, run(released(**keys)).pnl)


def test_a_butterfly_earns_one_calendar_spread_less_the_next():
    fly = run(deal("spread", legs=legs((1, 1), (2, -2), (3, 1)), maturity="2m")).nav
    first, second = (run(rolling_spread(near=near, far=near + 1, maturity="2m")).nav for near in (1, 2))
    for column in ("nav", "price"):
        assert fly[column].tolist() == pytest.approx((first[column] - second[column]).tolist(), abs=1e-6)


def test_a_roll_pays_only_for_the_lots_that_change_hands():
    """A strip of the first two contracts keeps the second, so each of opening, rolling and closing trades two."""
    both = deal("spread", legs=legs((1, 1), (2, 1)), maturity="1m", commission=1)
    assert run(both).results["costs"].item() == 6


def test_wti_leaves_a_month_with_brent_when_brent_ends_first():
    """February 2011 Brent ends on 14 January, six days before WTI does."""
    brent = noisy().ffill().rename(columns=lambda code: "BRN" + code[2:])
    spread = deal("spread", legs=legs((1, 1), (1, -1, "brent")), maturity="1m")
    roll = run(spread, [noisy(), brent]).events.query("event == 'roll'").iloc[0]
    assert (roll["date"], roll["detail"]) == (pd.Timestamp("2011-01-07"), "lots, CLG2011/BRNG2011 to CLH2011/BRNH2011")


def test_legs_with_different_cycles_each_roll_when_their_own_month_is_left():
    prices = pd.DataFrame({"GCG2011": 1400.0, "GCJ2011": 1402.0, "SIH2011": 30.0, "SIK2011": 30.1}, DAYS)
    metals = deal("spread", commodity="gold", legs=legs((1, 1), (1, -1, "silver")), maturity="3m", commission=1)
    result = run(metals, prices)
    held = ["+1 GCG2011 -1 SIH2011", "+1 GCJ2011 -1 SIH2011", "+1 GCJ2011 -1 SIK2011"]
    assert result.extra["holdings"]["contracts"].tolist() == held
    assert result.results["nav"].item() == -8


def test_a_cracks_vintages_equal_their_own_runs_through_missing_prices():
    prices, position = PRICES.copy(), crack(maturity="1m", strategy__roll__over_days=2, commission=1)
    prices.loc[["2011-01-11", "2011-01-25"], "HOH2011"] = np.nan
    together = backtest.run(position, prices, issue_from=ISSUE, issue_to="2011-01-20", every="1w").results
    alone = pd.concat([backtest.run(position, prices, issue=day).results for day in together["issue"]])
    pd.testing.assert_frame_equal(together, alone.reset_index(drop=True), atol=1e-6)


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        ([(1, 1), ("2011H", -1)], {}, "all be contract codes, or all be ranks"),
        ([(1, 1), (1, -1)], {}, "legs 1 and 2 hold the same contract"),
        ([(1, 1), (2, 0)], {}, "leg 2 has a ratio of zero"),
        ([(1, 1), (2, -0.5)], {"whole_lots": True}, "needs whole ratios"),
        ([(1, 1)], {"commodity": None}, "leg 1 needs a commodity"),
        ([(1, 1, "brent")], {}, "commodity is not used"),
        ([(1, 1), (1, -1, {"name": "brent", "currency": "EUR"})], {}, "one currency"),
        ([(1, 1), (2, -1, {"name": "wti", "size": 500})], {}, "describe wti differently"),
        ([(1, 1), (1, -1, "gold")], {"bid_offer": 0.01}, "does not convert to USD/oz"),
        ([(1, 1), (1, -1, "brent")], {"market__nearby": "CL"}, "as in market.commodities.wti.nearby"),
        ([(1, 1), (1, -1, "brent")], {"market__commodities": {"brnt": {}}}, "Did you mean 'brent'"),
        ([(1, 1), (1, -1, "brent")], {}, "no brent prices"),
    ],
)
def test_a_bad_spread_is_refused(rows, keys, message):
    with pytest.raises(backtest.InputError, match=message):
        run(deal("spread", legs=legs(*rows), maturity="1m", **keys))


def test_performance_is_worked_from_every_step():
    days = pd.to_datetime(["2012-12-26", "2012-12-27", "2012-12-28", "2012-12-31", "2013-01-01", "2013-01-02"])
    prices = pd.DataFrame({"CLZ2013": [100.0, 103, 99, 101, 101, 104]}, days)
    position = backtest.load_deal(deal("future", contract="2013Z", commission=5), {"holding": 2})
    tables = backtest.run(position, prices, issue=days[0], record="year").extra
    row, years = tables["performance"].iloc[0], 7 / 365.25
    volatility = np.std([6000, -8000, 4000, 0, 6000], ddof=1) * np.sqrt(5 / years)
    expected = {"pnl": 7990, "costs": 10, "turnover": 200_000, "notional": 201_600, "max_drawdown": 8000}
    expected |= {"return": 7990 / 201_600 / years, "volatility": volatility / 201_600}
    expected |= {"sharpe_ratio": 7990 / years / volatility}
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert row[["drawdown_from", "drawdown_to", "recovered"]].tolist() == list(days[[1, 2, 5]])
    assert tables["years"]["pnl"].tolist() == [1990, 6000]
    assert tables["years"]["return"][1] == pytest.approx(6000 / 202_000)


def test_a_book_of_opposite_positions_has_costs_and_no_volatility():
    book = [
        backtest.load_deal(rolling_future(maturity="1m", commission=1, strategy__position__lots=lots), {"name": name})
        for name, lots in (("long", 1), ("short", -1))
    ]
    rows = run(book).extra["performance"].set_index("deal")
    assert rows.loc["book", ["pnl", "costs", "lots_traded"]].tolist() == pytest.approx([-8, 8, 8])
    assert rows.loc["book", "pnl_volatility"] < rows.loc["long", "pnl_volatility"] / 100


def test_warnings_that_differ_only_by_contract_or_date_are_merged():
    (warning,) = (text for text in run(rolling_spread(), strip().ffill()).warnings if "last trading day" in text)
    assert "'CLG2011' has prices after 2011-01-20" in warning
    assert warning.endswith("There are 4 more like it: CLH2011, CLJ2011, CLK2011, CLM2011.")
    apart = [
        Notice("default", f"{name} defaulted on 2011-01-0{day}.", name, occasion=f"2011-01-0{day}")
        for day, name in enumerate(("Bond 1", "Bond 2", "Bond 3"), 3)
    ]
    assert merged(apart) == apart


def test_a_cracks_runs_are_stored_reported_and_repeated(tranchelab):
    PRICES.to_csv("futures.csv")
    tranchelab("data", "import", "futures.csv")
    tranchelab("run", "spread-crack", "--issue", "2011-06-01")
    tranchelab("price", "spread-crack")
    tranchelab("risk", "spread-crack", "--horizon", "1w", "--paths", 200)
    for number, words in enumerate(["-3 CLN2011 +2 RBN2011 +1 HON2011", "Curve of gasoline", "scaled from"], 1):
        report = tranchelab("report", number).out
        assert words in report
        assert max(map(len, report.splitlines())) <= 80
        assert tranchelab("runs", "rerun", number, "--json").json["same"]
