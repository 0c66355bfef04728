import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import backtest
from backtest import InputError

DAYS = pd.bdate_range("2001-01-01", "2006-12-29", name="date")
ISSUE, MATURITY = "2001-01-15", "2002-01-15"


def prices(**moves):
    """Each price is 100, and moves to the given levels on the given dates."""
    frame = pd.DataFrame(100.0, DAYS, list(moves))
    for name, levels in moves.items():
        for date, level in levels.items():
            frame.loc[date:, name] = level
    return frame


def note(swaps=None, tranches=None, curve=0.0, **terms):
    """By default, one year on four swaps at 80, 70, 60 and 50%, with one tranche that bears them all."""
    swaps = swaps or [{"commodity": "oil", "upper": 0.8, "lower": 0.5, "count": 4}]
    tranches = tranches or [{"name": "all", "attachment": 0, "detachment": 4}]
    terms = {"maturity": "1y", "swaps": swaps, "tranches": tranches} | terms
    return {"kind": "cco", "terms": terms, "market": {"curve": curve}}


def results(deal, data, **options):
    return backtest.run(deal, data, **{"issue": ISSUE} | options).results


def test_the_papers_worked_example_has_19_triggers_and_costs_bbb_all_and_a_a_third():
    deal = backtest.load_deal("cco-gsi-2005", {"market.curve": 0.05})
    falls = {"lead": {"2005-06-01": 30}, "copper": {"2005-06-01": 13}, "wheat": {"2005-06-01": 55}}
    run = backtest.run(
        deal, prices(**{name: {} for name in deal.instrument.commodities} | falls), issue=ISSUE, step="1y"
    )
    assert run.results["tranche"].tolist() == ["BBB", "A", "AA", "AAA", "SS"]
    assert run.results["triggers"].tolist() == [19] * 5
    assert run.results["loss"].tolist() == pytest.approx([1, 1 / 3, 0, 0, 0])

    counts = run.extra["triggers_by_commodity"].set_index("label")["mean"]
    assert counts[counts > 0].to_dict() == {"wheat": 5, "copper": 8, "lead": 6}
    # The notes lose 7 of their 29 units.
    caused = run.extra["loss_by_commodity"].set_index("label")["mean"]
    assert caused.tolist() == pytest.approx((counts / 19 * 7 / 29).tolist())


def test_the_templates_hold_100_swaps_and_92_without_palladium():
    whole, part = (backtest.load_deal(name).document["terms"] for name in ("cco-gsi-2005", "cco-world-bank"))
    assert sum(ladder["count"] for ladder in whole["swaps"]) == 100
    assert part["swaps"] == [ladder for ladder in whole["swaps"] if ladder["commodity"] != "palladium"]
    assert part["tranches"] == whole["tranches"]


@pytest.mark.parametrize(("level", "triggers"), [(80.001, 0), (80, 1), (70, 2), (60.001, 2), (50, 4), (-37, 4)])
def test_a_swap_triggers_at_or_below_its_strike(level, triggers):
    (row,) = results(note(), prices(oil={MATURITY: level}), step="1y").itertuples()
    assert (row.triggers, row.loss) == (triggers, triggers / 4)


def test_a_count_that_only_reaches_the_attachment_point_is_no_default():
    tranches = [{"name": "low", "attachment": 1, "detachment": 2}, {"name": "high", "attachment": 2, "detachment": 4}]
    assert results(note(tranches=tranches), prices(oil={MATURITY: 70}))["loss"].tolist() == [1, 0]


def test_notional_and_recovery_set_the_loss_on_a_trigger():
    swaps = [
        {"commodity": "oil", "strikes": [0.9, 0.3], "notional": 10, "recovery": 0.4},
        {"commodity": "gas", "strikes": [1.2, 1.5, 2], "direction": "up", "notional": 2},
    ]
    deal = note(swaps, [{"name": "all", "attachment": 5, "detachment": 25}])
    (row,) = results(deal, prices(oil={MATURITY: 85}, gas={MATURITY: 150})).itertuples()
    assert (row.triggers, row.loss) == (3, pytest.approx((10 * 0.6 + 2 * 2 - 5) / 20))


@pytest.mark.parametrize(("observation", "triggers"), [("maturity", 0), ("average", 1), ("any_time", 4)])
def test_each_observation_reads_its_own_prices(observation, triggers):
    # The last four weekdays are 60, 70, 90 and 100, which average 80. The day before them is far lower.
    moves = {"2002-01-09": 10, "2002-01-10": 60, "2002-01-11": 70, "2002-01-14": 90, MATURITY: 100}
    assert results(note(observation=observation, average_count=4), prices(oil=moves))["triggers"][0] == triggers


@pytest.mark.parametrize("step", ["1d", "1y"])
def test_a_monthly_average_takes_its_fixings_whatever_the_step(step):
    moves = {"2001-11-15": 40, "2001-11-16": 500, "2001-12-17": 70, "2001-12-18": 500, MATURITY: 100}
    deal = note(observation="average", average_count=3, average_every="1m")
    assert results(deal, prices(oil=moves), step=step)["triggers"][0] == 2


def test_only_a_trigger_at_any_time_is_a_loss_before_maturity():
    swaps = [
        {"commodity": "oil", "strikes": [0.8, 0.7]},
        {"commodity": "oil", "strikes": [1.5, 3], "direction": "up", "observation": "any_time"},
    ]
    data = prices(oil={"2001-03-01": 160, "2001-03-02": 60})
    run = backtest.run(note(swaps), data, issue=ISSUE, as_of="2001-06-01")
    (row,) = run.results.itertuples()
    assert (row.outcome, row.loss, row.nav) == ("open", 0.25, 0.25)
    assert run.events["date"].tolist() == [pd.Timestamp("2001-03-01")]
    assert any("if prices and the floating rate stayed where they are" in text for text in run.about.notes)


def test_long_steps_warn_that_they_can_miss_a_trigger():
    run = backtest.run(note(observation="any_time"), prices(oil={}), issue=ISSUE, step="1m")
    assert "can miss triggers" in run.warnings[0]


def test_pv_is_the_papers_sum_at_the_swap_rate_of_the_issue_date():
    tranches = [{"name": "all", "attachment": 0, "detachment": 4, "coupon_bp": 350}]
    curve = {"name": "gbp", "tenors": ["5y"], "fixed_every": "1y"}
    data = prices(oil={"2005-01-03": 75}).assign(**{"gbp_5y (%)": np.where(DAYS <= ISSUE, 6.0, 2.0)})
    deal = note(tranches=tranches, curve=curve, maturity="5y", rate_fixing="issue")
    expected = sum(0.095 / 1.06**year for year in range(1, 6)) + 0.75 / 1.06**5
    assert results(deal, data, step="1y")["pv"][0] == pytest.approx(expected, abs=3e-4)  # but for day counts


def test_floating_coupons_follow_the_rate_and_with_no_margin_are_worth_par():
    data = prices(oil={}).assign(**{"usd_3m (%)": np.where(DAYS < "2001-06-01", 4.0, 8.0)})
    run = backtest.run(note(curve="usd", coupon_every="3m", day_count="act/360"), data, issue=ISSUE)
    coupons = -run.ledger.query("cause == 'coupon'")["amount"].to_numpy()
    assert coupons == pytest.approx(np.array([0.04 * 91, 0.04 * 91, 0.08 * 91, 0.08 * 92]) / 360, rel=2e-3)
    assert run.results["pv"][0] == pytest.approx(1, abs=1e-12)


def wandering(seed):
    rng = np.random.default_rng(seed)
    columns = {"oil": 100 * np.exp(rng.normal(0, 0.03, len(DAYS)).cumsum())}
    return pd.DataFrame(columns | {"usd_6m (%)": 4 + rng.normal(0, 0.03, len(DAYS)).cumsum()}, DAYS)


TWO = [
    {"name": "junior", "attachment": 0, "detachment": 2, "coupon_bp": 400},
    {"name": "senior", "attachment": 2, "detachment": 4, "coupon_bp": 50},
]
OBSERVATIONS = st.sampled_from(["maturity", "average", "any_time"])


def test_pnl_rows_keep_their_issue_date():
    found = backtest.run("cco-oil-sample", issue="2012-03-01", as_of="2012-03-09")
    assert (found.pnl["issue"] == "2012-03-01").all()


@given(st.integers(0, 1000), OBSERVATIONS, st.sampled_from(["period", "issue"]))
def test_causes_add_up_to_the_change_in_nav_and_cash_to_the_coupons(seed, observation, fixing):
    deal = note(None, TWO, "usd", coupon_every="6m", observation=observation, rate_fixing=fixing)
    run = backtest.run(deal, wandering(seed), issue=ISSUE, step="1m")
    explained = run.results.filter(like="pnl_").sum(axis=1)
    assert explained.tolist() == pytest.approx((-run.results["loss"]).tolist(), abs=1e-12)
    cash = run.ledger.groupby("tranche", observed=True)["amount"].sum()
    assert cash.tolist() == pytest.approx(run.results["pnl_coupons"].tolist(), abs=1e-12)


@pytest.mark.parametrize("observation", ["maturity", "average", "any_time"])
def test_a_vintage_equals_the_same_note_run_alone(observation):
    deal, data = note(None, TWO, "usd", maturity="6m", coupon_every="3m", observation=observation), wandering(5)
    together = backtest.run(deal, data, issue_from=ISSUE, issue_to="2001-10-15", every="3m").results
    alone = pd.concat([results(deal, data, issue=issue) for issue in together["issue"].unique()], ignore_index=True)
    assert together["loss"].any()
    pd.testing.assert_frame_equal(together, alone)


def test_later_prices_change_no_earlier_nav():
    deal, data = note(None, TWO, "usd", observation="average", average_count=200), wandering(5)
    changed = data.mul(np.where(DAYS > "2001-09-03", 0.3, 1), axis=0)
    first, second = (backtest.run(deal, prices, issue=ISSUE).nav for prices in (data, changed))
    early = first["date"] <= "2001-09-03"
    pd.testing.assert_frame_equal(first[early], second[early])
    assert not first.equals(second)


def test_monthly_prices_are_known_only_once_their_month_is_over():
    months = pd.date_range("2000-12-01", "2002-03-01", freq="MS")
    data = pd.DataFrame({"oil": 100.0}, months)
    data.loc["2001-12-01", "oil"], data.loc["2002-01-01", "oil"] = 70, 10
    assert results(note(), data)["triggers"][0] == 2


def falling(rate):
    """Prices with one daily log return, so that every bootstrap path is the same."""
    return pd.DataFrame({"oil": 100 * np.exp(rate * np.arange(len(DAYS)) / 261)}, DAYS)


def test_the_break_even_spread_makes_the_expected_pv_par():
    data = wandering(1)
    summary = backtest.simulate(note(None, TWO, 0.05, coupon_every="3m"), data, paths=2000).summary
    fair = [tranche | {"coupon_bp": spread} for tranche, spread in zip(TWO, summary["break_even_bp"], strict=True)]
    again = backtest.simulate(note(None, fair, 0.05, coupon_every="3m"), data, paths=2000).summary
    assert summary["pd"].min() > 0.01
    assert again["pv"].tolist() == pytest.approx([1, 1], abs=1e-12)


def test_nav_at_a_review_is_the_expected_pv_and_not_the_value_at_todays_prices():
    # Prices fall to 65% in the year, so half the principal is sure to go; no strike is reached at issue.
    deal, data = note(curve=0.05), falling(math.log(0.65))
    reviews = backtest.surveil(deal, data, issue="2003-01-15", every="6m", paths=10).reviews
    coupon, left = math.expm1(0.05), 184 / 365
    halfway = (0.5 + coupon) / (1 + coupon * left) - coupon * (1 - left)
    assert reviews["nav"].tolist() == pytest.approx([(0.5 + coupon) / (1 + coupon), halfway, 0.5])
    assert reviews["pd"].tolist() == [1, 1, 1]
    assert backtest.run(deal, data, issue="2003-01-15").nav["nav"][0] == pytest.approx(1)


def test_a_review_remembers_a_trigger_that_prices_have_left_behind():
    data = prices(oil={"2003-03-03": 75, "2003-03-04": 100})
    reviews = backtest.surveil(note(observation="any_time"), data, issue="2003-01-15", every="6m", paths=10).reviews
    assert reviews["expected_loss"].tolist() == [0, 0.25, 0.25]


@pytest.mark.parametrize(
    ("deal", "message"),
    [
        (note([{"commodity": "oil", "strikes": [43]}]), r"terms.swaps.1: .* 43% is 0.43"),
        (note([{"commodity": "oil", "upper": 0.8, "count": 4}]), "either strikes, or all of upper, lower and count"),
        (note([{"commodity": "oil", "upper": 0.5, "lower": 0.8, "count": 4}]), "lower must not be above upper"),
        (note([{"commodity": "oil", "strike": [0.5]}]), "Did you mean 'strikes'"),
        (note(tranches=[{"name": "x", "attachment": 3, "detachment": 3}]), "detachment must be above attachment"),
        (note(tranches=[{"name": "x", "attachment": 3, "detachment": 9}]), "x detaches at 9, above .* notional of 4"),
        (note(tranches=[TWO[0], TWO[1] | {"name": "JUNIOR"}]), "two tranches have the same name"),
        (note(observation="average", average_count=13, average_every="1m"), "must all fall after the issue"),
        (note(maturity="10d"), "must be in months or years"),
        (note() | {"market": {"curve": 0.0, "prices": {"gas": "x"}}}, "the terms have no commodity 'gas'"),
    ],
)
def test_bad_terms_are_refused_by_name(deal, message):
    with pytest.raises(InputError, match=message):
        backtest.load_deal(deal)


@pytest.mark.parametrize(
    ("deal", "warning"),
    [
        (note([{"commodity": "oil", "strikes": [1.2, 1.3, 1.4, 1.5]}]), "Check their direction"),
        (note(tranches=[{"name": "x", "attachment": 0.12, "detachment": 0.18}]), "amounts of loss, not fractions"),
    ],
)
def test_likely_slips_in_the_terms_are_pointed_out(deal, warning):
    assert warning in backtest.run(deal, prices(oil={}), issue=ISSUE, step="1y").warnings[0]


def test_a_note_cannot_be_issued_on_a_negative_price():
    with pytest.raises(InputError, match="'oil' is -37 on 2001-01-15"):
        results(note(), prices(oil={ISSUE: -37, "2001-01-16": 20}))
