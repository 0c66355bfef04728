import numpy as np
import pandas as pd
import pytest

import backtest
from marketdata.errors import InputError

DAY = "2026-02-11"
SIX = ["carry", "spread", "convexity", "correlation", "defaults", "costs"]
CREDITS = [{"name": "wide", "spread_bp": 400, "recovery": 0.25}, {"name": "rest", "count": 49, "spread_bp": 50}]
EQUITY = [{"name": "0-3", "attachment": 0, "detachment": 0.03, "coupon_bp": 500}]


def deal(**keys):
    usual = {"terms.maturity": "2030-12-20", "market.spread": "cdx", "market.default_events": [], "holding": 1}
    usual |= {"terms.credits": CREDITS, "model.recoveries": None}
    return backtest.load_deal("cdx-ig-tranches", usual | {key.replace("__", "."): value for key, value in keys.items()})


def index(*levels, start=DAY, **columns):
    days = pd.bdate_range(start, periods=len(levels), name="date")
    return pd.DataFrame({"cdx (bp)": levels, **columns}, days)


def dirty(note, data, **options):
    return -backtest.price(note, data, as_of=DAY, **options).summary["dirty_upfront"].to_numpy()


def gains(result, tranche="0-3"):
    """Give each step's P&L with the coupons that were paid out, after the first day's."""
    rows = result.pnl[result.pnl["tranche"] == tranche]
    return rows[[*SIX, "rates"]].sum(axis=1).to_numpy()[1:]


def assert_parts_add_up(result):
    for tranche, nav in result.nav.groupby("tranche", observed=True):
        parts = result.pnl[result.pnl["tranche"] == tranche].drop(columns=["issue", "tranche", "date"]).sum(axis=1)
        assert parts.to_numpy()[1:] == pytest.approx(nav["nav"].diff().to_numpy()[1:], abs=1e-12)


def test_sensitivities_are_what_pricing_again_gives():
    found = backtest.risk(deal(), index(60)).summary
    down, level, up = (dirty(deal(), index(spread)) for spread in (59, 60, 61))
    assert found["mtm"].to_numpy() == pytest.approx(level, abs=1e-12)
    assert found["index_cs01"].to_numpy() == pytest.approx((up - down) / 2, rel=1e-5)
    assert found["convexity"].to_numpy() == pytest.approx(up + down - 2 * level, abs=1e-8)
    skew = [[strike, own + 0.01] for strike, own in deal().document["model"]["base_correlation"]]
    moved = dirty(deal(model__base_correlation=skew), index(60)) - level
    assert found["correlation"].to_numpy() == pytest.approx(moved, abs=3e-5)
    # The whole capital structure is the index.
    assert found["hedge_ratio"] @ np.array([0.03, 0.04, 0.03, 0.05, 0.85]) == pytest.approx(1, abs=1e-3)
    assert found["carry"].to_numpy() == pytest.approx(
        backtest.run(deal(), index(60, 60), issue=DAY, step="1d").results["pnl_carry"].to_numpy(), rel=1e-6
    )


@pytest.mark.parametrize("hedged", [{}, {"strategy__rule": "delta"}], ids=["alone", "hedged"])
def test_a_jump_to_default_is_what_a_default_does_to_the_nav(hedged):
    keys = {"market__spread": None, "terms__credits": CREDITS, "market__curve": 0.0, **hedged}
    jumps = backtest.risk(deal(**keys), as_of=DAY).names.query("name == 'wide'")["jump_to_default"]
    event = [{"date": "2026-02-12", "name": "wide"}]
    result = backtest.run(deal(**keys, market__default_events=event), issue=DAY, as_of="2026-02-12")
    assert result.results["pnl_defaults"].to_numpy() == pytest.approx(jumps.to_numpy(), abs=2e-4)
    assert_parts_add_up(result)


def test_a_names_cs01_is_what_widening_that_name_gives():
    def pool(spread):
        return deal(market__spread=None, terms__credits=[CREDITS[0] | {"spread_bp": spread}, CREDITS[1]])

    found = backtest.risk(pool(400), as_of=DAY).names.query("name == 'wide'")["cs01"]
    assert found.to_numpy() == pytest.approx(dirty(pool(401), None) - dirty(pool(400), None), rel=1e-3)


def test_a_book_nets_its_longs_and_shorts_in_money():
    long, short = deal(name="long", holding={"0-3": 5e6, "3-7": 2e6}), deal(name="short", holding={"0-3": -5e6})
    data = index(*(60 + 3 * np.sin(np.arange(30))), start="2026-01-01")
    book, left = backtest.risk([long, short], data), backtest.risk(deal(holding={"3-7": 2e6}), data)
    assert book.summary["holding"].tolist() == [5e6, 2e6, -5e6]
    for table in ("total", "var"):
        pd.testing.assert_frame_equal(book.tables[table], left.tables[table], atol=1e-6)
    assert book.contributions.groupby("level", sort=False)["var"].sum().tolist() == pytest.approx(book.var["var"])
    nav = backtest.run([long, short], data, issue="2026-02-09").extra["book"].iloc[-1]
    assert (nav["holding"], nav["nav"]) == pytest.approx((2e6, 1 + (nav["value"] - 2e6) / 12e6))


def test_the_var_is_the_loss_in_a_past_move_and_sees_nothing_later():
    levels = [50.0] * 10 + [55] + [66] * 9 + [60, 200]  # twenty moves up to the day, of which the second worst is 10%
    data, note = index(*levels, start="2026-01-14"), deal(holding={"3-7": 1e6})
    found = backtest.risk(note, data, as_of=DAY, levels=[0.95]).var.iloc[0]
    losses = [1e6 * (dirty(note, index(60)) - dirty(note, index(spread)))[1] for spread in (66, 72)]
    assert [found["var"], found["es"]] == pytest.approx(losses, rel=1e-5)


def test_moves_of_the_quotes_alone_are_correlation_in_the_pnl_and_in_the_var():
    upfronts = [12, 12, 13, 12.5, 12, 12.2, 12]
    data = index(*[60] * 7, start="2026-02-03", **{"q_0_3 (%)": upfronts})
    note = deal(terms__tranches=EQUITY, market__quotes="q", model__base_correlation=None)
    result = backtest.run(note, data, issue="2026-02-03", step="1d")
    assert result.pnl["correlation"][2] == pytest.approx(-0.01, abs=2e-4)
    assert not result.pnl[["spread", "convexity", "rates"]].round(12).any(axis=None)
    found = backtest.risk(note, data, levels=[0.99]).var.iloc[0]
    assert (found["var.spread"], found["var.correlation"]) == pytest.approx((0, 0.01), abs=3e-4)


def test_a_delta_hedge_leaves_convexity_and_pays_half_the_bid_offer_on_each_trade():
    note = deal(terms__tranches=EQUITY, strategy={"rule": "delta", "bid_offer_bp": 2})
    alone = backtest.risk(deal(terms__tranches=EQUITY), index(60)).summary.iloc[0]
    result = backtest.run(note, index(60, 62), issue=DAY)
    opening, move = result.pnl.iloc[0], result.pnl.iloc[1]
    assert result.nav["hedge_ratio"][0] == pytest.approx(alone["hedge_ratio"], rel=1e-3)
    assert opening["costs"] == pytest.approx(alone["index_cs01"], rel=0.03)  # a CS01 is about an annuity
    assert abs(move["spread"]) < 0.002 * abs(2 * alone["index_cs01"])
    assert move["convexity"] == pytest.approx(backtest.risk(note, index(60)).summary["convexity"][0] * 2, rel=0.05)
    assert_parts_add_up(result)


def test_a_change_of_rates_is_a_part_of_its_own():
    data, note = index(60, 60, **{"sofr_5y (%)": [3, 4]}), deal(terms__tranches=EQUITY, market__curve="sofr")
    moved, still = (
        backtest.run(note, own, issue=DAY, step="1d").pnl.iloc[1] for own in (data, data.clip(upper=[60, 3], axis=1))
    )
    assert moved["carry"] == pytest.approx(still["carry"], abs=1e-5)
    assert moved["rates"] > 1e-3 > 1e-5 > abs(still["rates"])


def test_the_hedge_rolls_with_the_index_and_rebalances_when_its_rule_says():
    data = index(*np.linspace(60, 70, 12), start="2026-03-12")

    def events(**keys):
        result = backtest.run(deal(terms__tranches=EQUITY, **keys), data, issue="2026-03-12")
        assert_parts_add_up(result)
        return [(row.event, f"{row.date:%d}") for row in result.events.itertuples()], result

    found, result = events(strategy={"every": "1w"})
    assert found == [("rebalance", "12"), ("rebalance", "19"), ("roll", "20"), ("rebalance", "26")]
    assert result.pnl["costs"][6] == pytest.approx(2 * result.pnl["costs"][0], rel=0.15)
    assert events(strategy={"band": 0.5}, market__spread_quoting="own_series")[0] == [("rebalance", "12")]
    assert events(strategy={"band": 0.5}, terms__roll_day=27)[0][1] == ("roll", "27")


def test_the_whole_pool_hedged_one_for_one_has_no_risk_up_to_its_maturity():
    whole = [{"name": "all", "attachment": 0, "detachment": 1, "coupon_bp": 100}]
    keys = {"terms__tranches": whole, "terms__maturity": "2026-06-20", "market__spread_quoting": "own_series"}
    keys |= {"market__default_events": [{"date": "2026-06-03", "name": "wide", "recovery": 0.1}]}
    note = deal(**keys, strategy={"rule": "constant", "multiple": 1, "bid_offer_bp": 0})
    result = backtest.run(note, index(*np.linspace(60, 300, 20), start="2026-05-27"), issue="2026-05-27")
    assert result.results["outcome"][0] == "matured" and result.results["loss"][0] == pytest.approx(0.018)
    assert np.abs(gains(result, "all")).max() < 1e-5
    assert_parts_add_up(result)


def test_vintages_and_a_live_state_give_what_one_run_gives():
    data, note = index(*(60 + np.arange(9)), start="2026-03-16"), deal(terms__maturity="5y", strategy__rule="delta")
    vintages = backtest.run(note, data, issue_from="2026-03-16", issue_to="2026-03-23", every="1w").results
    for issue, own in vintages.groupby("issue"):
        assert own["nav"].tolist() == pytest.approx(backtest.run(note, data, issue=issue).results["nav"].tolist())
    live = backtest.simulate(note, data, live=True, issue="2026-03-16", paths=200).extra["state"]
    assert live["nav"].tolist() == pytest.approx(vintages["nav"][:5].tolist())


def test_a_hedge_changes_no_simulated_figure():
    alone, hedged = (deal(**keys) for keys in ({}, {"strategy": {"every": "1m"}}))
    found = [backtest.simulate(note, index(60), as_of=DAY, paths=500).summary for note in (alone, hedged)]
    pd.testing.assert_frame_equal(*found)


def test_a_spread_series_a_name_moves_the_marks_and_gives_the_history():
    credits = [{"name": name, "count": 25, "series": name} for name in ("a", "b")]
    data = index(*[60] * 8, start="2026-02-02", **{"a (bp)": [40, 44, *[40] * 6], "b (bp)": [80, 88, *[80] * 6]})
    note = deal(terms__tranches=EQUITY, terms__credits=credits, market__spread=None)
    result = backtest.run(note, data, issue="2026-02-02", step="1d")
    assert_parts_add_up(result)
    move = result.pnl[["spread", "convexity"]].sum(axis=1)
    assert not move[3:].round(12).any()
    assert backtest.risk(note, data, levels=[0.99]).var["var"][0] == pytest.approx(-move[1], rel=0.01)


def test_a_hedged_run_outlives_its_whole_pool_and_then_has_no_risk_to_measure():
    events = [{"date": "2026-02-12", "name": "wide"}]
    note, data = (
        deal(terms__credits=CREDITS[:1], market__default_events=events, strategy__rule="delta"),
        index(60, 60, 60),
    )
    result = backtest.run(note, data, issue=DAY)
    assert_parts_add_up(result)
    assert result.results["loss"].tolist() == pytest.approx([1, 1, 1, 1, 0.6 / 0.85])
    with pytest.raises(InputError, match="every name has defaulted by 2026-02-13"):
        backtest.risk(note, data, live=True, issue=DAY)


def test_a_users_rule_sets_the_hedge(tmp_path):
    (tmp_path / "rules.py").write_text(
        "class Half:\n    def target(self, tranches):\n        return tranches.delta / 2\n"
    )
    own, half = ({"rule": f"{tmp_path / 'rules.py'}:Half"}, {"ratio": 0.5})
    navs = [backtest.run(deal(strategy=rule), index(60, 65), issue=DAY).nav for rule in (own, half)]
    pd.testing.assert_frame_equal(*navs)


def test_hedge_gives_the_index_and_the_names_to_buy():
    data = index(*(60 + np.sin(np.arange(30))), start="2026-01-01")
    whole = deal(terms__tranches=[{"name": "all", "attachment": 0, "detachment": 1, "coupon_bp": 100}], holding=-5e6)
    found = backtest.hedge(whole, data)
    assert found.summary["index_hedge"][0] == pytest.approx(-5e6, rel=1e-3) and found.summary["ratio"][0] < 0.001
    assert found.positions["protection"].tolist() == pytest.approx([-1e5, -1e5], rel=2e-3)
    with pytest.raises(InputError, match="bonds` does not apply"):
        backtest.hedge(whole, data, bonds=[5])
    with pytest.raises(InputError, match="cannot also hold 'cdo-bb-pool'"):
        backtest.risk([whole, "cdo-bb-pool"], data)


@pytest.mark.parametrize("command", ["risk", "hedge"])
def test_the_commands_are_stored_repeated_and_fit_the_screen(tranchelab, command):
    index(*(60 + np.sin(np.arange(30)))).to_csv("index.csv")
    tranchelab("data", "import", "index.csv")
    first = tranchelab(command, "itraxx-tranches", "--set", "market.spread=cdx", "--json").json
    assert command == "hedge" or {"tranche", "name", "cs01", "jump_to_default"} <= first["names"][0].keys()
    assert "The results are the same" in tranchelab("runs", "rerun", first["run"]).err
    assert max(map(len, tranchelab("report", first["run"], "--html", "page.html").out.splitlines() or [""])) <= 80
    assert max(map(len, tranchelab("report", first["run"]).out.splitlines())) <= 80


def test_the_equity_tranche_is_hedged_through_the_twelve_itraxx_dates(reference):
    levels = pd.read_csv(reference / "raw" / "itraxx_s8_index_spreads_2007_2008.csv", parse_dates=["Date"])
    upfronts = pd.read_csv(reference / "raw" / "itraxx_s8_tranche_quotes_2007_2008.csv").iloc[0].to_numpy()
    data = pd.DataFrame({"date": levels["Date"], "itraxx_s8 (bp)": levels["CDSSpread"], "s8_0_3 (%)": upfronts})
    keys = {"terms.convention": "isda", "terms.tranches": EQUITY, "market.quotes": "s8", "market.max_gap_days": 60}
    keys |= {"market.spread_quoting": "own_series", "market.default_events": [], "strategy.band": 0.02}
    result = backtest.run(backtest.load_deal("itraxx-s8", keys), data, issue="2007-10-23")
    assert_parts_add_up(result)
    nav, total = result.nav.set_index("date").loc[levels["Date"]], result.results.iloc[0]
    # Less its hedge, the note is par less the quoted upfront, with up to a quarter's premium accrued.
    accrued = nav["nav"] - nav["hedge_value"] - (1 - upfronts / 100)
    assert accrued.between(0, 0.05 * 95 / 360).all()
    assert total["pnl_convexity"] > 0 > total["pnl_costs"] and abs(total["pnl_spread"]) < 0.05


def test_a_daily_hedge_on_cdx_removes_most_of_the_variance(clean):
    keys = {"terms__tranches": EQUITY, "terms__maturity": "5y", "market__spread": "cdx_ig_5y"}
    keys |= {"terms__credits": [CREDITS[1] | {"count": 125}], "model__base_correlation": None}
    note = deal(**keys, strategy__rule="delta")
    hedged = backtest.run(note, clean("cdx_ig_5y"), issue="2020-01-02", as_of="2020-06-30")
    alone = gains(hedged) - np.diff(hedged.nav["hedge_value"])
    assert gains(hedged).var() < 0.2 * alone.var()
    assert_parts_add_up(hedged)


def test_a_daily_hedge_on_an_invented_index_removes_most_of_the_variance():
    data = index(*(60 * np.exp(np.random.default_rng(0).normal(0, 0.03, 12).cumsum())))
    alone, hedged = (
        backtest.run(deal(terms__tranches=EQUITY, **keys), data, issue=DAY, step="1d")
        for keys in ({}, {"strategy__rule": "delta"})
    )
    assert gains(hedged).var() < 0.01 * gains(alone).var()
    assert gains(hedged) - np.diff(hedged.nav["hedge_value"]) == pytest.approx(gains(alone), abs=1e-12)
    assert_parts_add_up(hedged)


def test_less_its_hedge_a_quoted_tranche_is_par_less_the_upfront_with_its_accrued_premium():
    upfronts = np.array([12, 15, 11])
    data = index(60, 66, 58, **{"q_0_3 (%)": upfronts})
    note = deal(terms__tranches=EQUITY, market__quotes="q", model__base_correlation=None, strategy__rule="delta")
    result = backtest.run(note, data, issue=DAY)
    accrued = 0.05 * np.array([52, 53, 54]) / 360  # from 22 December to the day after each mark
    unhedged = result.nav["nav"] - result.nav["hedge_value"]
    assert unhedged.to_numpy() == pytest.approx(1 - upfronts / 100 + accrued, abs=1e-7)
    assert_parts_add_up(result)


def test_the_first_hedges_cost_is_a_loss_and_no_part_of_the_purchase_price():
    note = deal(terms__tranches=EQUITY, strategy={"rule": "delta", "bid_offer_bp": 5})
    (row,) = backtest.run(note, index(60), issue=DAY).results.itertuples()
    assert row.purchase_price == pytest.approx(1 + dirty(deal(terms__tranches=EQUITY), index(60))[0])
    assert row.pnl_issue_price == pytest.approx(0, abs=1e-12)
    assert row.nav - row.purchase_price == pytest.approx(row.pnl_costs) and row.pnl_costs < -1e-3


def quoted_stress(**options):
    data = index(60, 64, 66, 60, 60, 60, start="2026-02-04", **{"q_0_3 (%)": [12, 15, np.nan, 12, 12, 12]})
    note = deal(terms__tranches=EQUITY, market__quotes="q", model__base_correlation=None)
    found = backtest.stress(note, data, issue=DAY, as_of=DAY, paths=100, **options).summary.iloc[0]
    return found["nav_stressed"] - found["nav_held"], backtest.price(note, data).summary["base_correlation"][0]


@pytest.mark.parametrize("horizon", ["1d", "1m"])
def test_a_stress_of_the_index_keeps_the_base_correlations_that_were_fitted_today(horizon):
    change, correlation = quoted_stress(shift={"cdx": 10}, horizon=horizon)
    fixed = deal(terms__tranches=EQUITY, model__base_correlation=[[0.03, correlation]])
    options = {"issue": DAY, "as_of": DAY, "shift": {"cdx": 10}, "horizon": horizon, "paths": 100}
    expected = backtest.stress(fixed, index(60, 60, start="2026-02-10"), **options).summary.iloc[0]
    assert change == pytest.approx(expected["nav_stressed"] - expected["nav_held"]) and change < -0.02


@pytest.mark.parametrize("shift", [{"q_0_3": 3}, {"q_0_3": 3, "cdx": 10}])
def test_a_stress_of_a_quote_moves_the_tranche_by_that_much(shift):
    assert quoted_stress(shift=shift)[0] == pytest.approx(-0.03, abs=3e-4)


def test_in_a_window_correlations_stand_on_a_day_that_had_no_quotes():
    quoted, later = (quoted_stress(window=f"2026-02-04:{last}")[0] for last in ("2026-02-05", "2026-02-06"))
    assert quoted == pytest.approx(-0.03, abs=1e-3)
    assert later < quoted - 0.003  # the index widened by 2 bp more
