"""A CLO's terms, each against a sum worked by hand. Rates are zero and periods are years, unless a test says not."""

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import InputError
from marketdata.grades import moodys_factor, sp_factor

A, B = ({"step": "interest", "tranche": name} for name in "AB")
PRINCIPAL, RESIDUAL = {"step": "principal"}, {"step": "residual", "from": ["interest", "principal"]}
NOTES = [{"name": "A", "par": 60, "spread_bp": 500}, {"name": "B", "par": 20, "spread_bp": 1000}, {"name": "equity"}]
LOANS = {"count": 10, "par": 10, "rating": "B2", "spread_bp": 1000}
BUY = {"reinvest": {"rating": "B2", "spread_bp": 800, "tenor": "5y", "price": 0.9}}


def deal(steps=(), strategy=None, market=None, issue="2001-01-15", **terms):
    usual = {"maturity": "3y", "recovery": 0.5, "recovery_paid": "on_default", "pool": [LOANS], "tranches": NOTES}
    terms = usual | {"waterfall": [A, B, *steps, PRINCIPAL, RESIDUAL]} | terms
    tables = {"terms": terms, "strategy": strategy or {}, "market": {"curve": 0.0} | (market or {})}
    return backtest.load_deal({"kind": "cdo", "issue": issue, **tables})


def flows(result, tranche, column):
    return pytest.approx(result.flows.query("tranche == @tranche")[column].tolist())


def paid(result, step):
    return pytest.approx(result.waterfall.query("step == @step")["paid"].tolist())


def test_a_short_life_with_prepayments_a_lag_and_reinvestment_matches_a_worked_sum():
    short = deal([{"step": "reinvest"}], BUY, reinvestment_period="1y", recovery_lag="1y")
    result = backtest.cashflows(short, cdr=0.1, cpr=0.2)
    # Year 1: 10 default and 20 prepay, which buys 20 / 0.9. Year 2: 5 is recovered, and a fifth of the pool prepays.
    bought = 20 / 0.9
    second = 0.2 * (70 + bought) + 5
    interest = [9, 0.9 * (7 + 0.08 * bought), 0.63 * (7 + 0.08 * bought)]
    # Year 3: all that survives is repaid, and the recoveries of both years come in.
    last = 0.63 * (70 + bought) + 0.5 * (0.1 + 0.07) * (70 + bought)
    assert paid(result, "reinvest") == [20, 0]
    assert flows(result, "A", "principal") == [0, second, 60 - second]
    assert flows(result, "A", "interest") == [3, 3, 0.05 * (60 - second)]
    equity = result.flows.query("tranche == 'equity'")[["interest", "principal"]].sum(axis=1)
    final = interest[2] + last - 1.05 * (60 - second) - 22
    assert equity.tolist() == pytest.approx([4, interest[1] - 5, final])
    assert result.summary["wal"][0] == pytest.approx((2 * second + 3 * (60 - second)) / 60)
    assert np.polynomial.polynomial.polyval(1 / (1 + result.summary["irr"][2]), [-20, *equity]) == pytest.approx(0)


def test_interest_accrues_by_the_day_count_and_a_floor_lifts_the_fixing():
    pool = [LOANS | {"count": 5, "floor": 0.03}, LOANS | {"count": 5}]
    result = backtest.cashflows(deal(market={"curve": 0.01}, pool=pool, day_count="act/360"), cdr=0)
    years, floating = 365 / 360, np.expm1(0.01)
    assert result.waterfall["interest_left"][0] == pytest.approx(10 * years + 50 * 0.03 * years + 50 * floating)
    assert result.flows["interest"][0] == pytest.approx(60 * (0.05 * years + floating))
    assert result.summary["discount_margin_bp"][:2].tolist() == pytest.approx([500, 1000], abs=1e-4)


@pytest.mark.parametrize("steps", [[A], [A, B]])
def test_classes_of_one_rank_share_interest_principal_and_loss_pro_rata(steps):
    notes = [note | {"rank": 1} for note in NOTES[:2]]
    pool = [LOANS | {"spread_bp": 500}]
    result = backtest.cashflows(deal(tranches=[*notes, NOTES[2]], pool=pool, waterfall=steps), cdr=0.5, recovery=0)
    assert result.flows["interest"][:2].tolist() == pytest.approx([2.5 * 3 / 5, 2.5 * 2 / 5])
    end = result.flows[-3:-1]
    assert end["principal"].sum() > 5
    assert end["principal"].iloc[0] / end["principal"].iloc[1] == pytest.approx(np.divide(*end["balance"]))


def test_the_ccc_excess_is_filled_from_the_lowest_price_and_a_discount_loan_counts_at_its_cost():
    weak = [{"par": 10, "price": 0.8}, {"par": 4, "price": 0.5}, {"par": 1, "price": 0.6, "purchase_price": 0.7}]
    pool = [LOANS | {"count": 1, "rating": "Caa1"} | one for one in weak]
    pool += [LOANS | {"count": 1, "par": 5, "purchase_price": 0.75}, LOANS | {"count": 8, "purchase_price": 0.8}]
    result = backtest.cashflows(deal([{"step": "oc_test", "tranche": "B", "level": 1.1}], pool=pool, ccc_limit=0.075))
    parts = result.collateral.set_index("part")["amount"]
    # The excess of 7.5 is 4 at 50, 1 at 60 that was already carried at 70, and 2.5 at 80.
    assert parts["ccc_haircut"] == pytest.approx(-(4 * 0.5 + 1 * 0.1 + 2.5 * 0.2))
    assert parts["discount_haircut"] == pytest.approx(-(0.3 + 5 * 0.25))
    assert result.tests.query("test == 'OC test'")["ratio"].item() == pytest.approx((100 - 2.6 - 1.55) / 80)
    assert result.summary["mvoc"][1] == pytest.approx((8 + 2 + 0.6 + 85) / 80)


@pytest.mark.parametrize(("level", "moved"), [(1.2, 1), (1.3, 2)])
def test_the_diversion_test_moves_the_lesser_of_its_share_and_the_shortfall_while_the_deal_reinvests(level, moved):
    steps = [{"step": "diversion_test", "tranche": "B", "level": level, "share": 0.5}, {"step": "reinvest"}]
    result = backtest.cashflows(deal(steps, BUY, reinvestment_period="1y"), cdr=0.1)
    assert paid(result, "diversion_test") == [moved, 0]
    assert paid(result, "reinvest") == [5 + moved, 0]


def test_deferred_interest_is_repaid_from_later_interest():
    pool = [LOANS | {"spread_bp": 0}, LOANS | {"count": 1, "par": 50, "spread_bp": 0, "maturity": "1y"}]
    steps = [A, B | {"from": "interest"}, {"step": "deferred_interest", "tranche": "B"}, {"step": "reinvest"}]
    buy = {"reinvest": {"rating": "B2", "spread_bp": 2000}}
    result = backtest.cashflows(deal(strategy=buy, pool=pool, waterfall=steps, reinvestment_period="1y"), cdr=0)
    assert paid(result, "deferred_interest") == [0, 2]
    assert flows(result, "B", "interest") == [0, 2.2 + 2, 2]
    assert flows(result, "B", "balance") == [22, 20, 0]


def test_the_manager_takes_its_share_only_above_the_hurdle():
    steps = [A, B, PRINCIPAL, {"step": "incentive_fee", "hurdle": 0.1, "share": 0.2}, RESIDUAL]
    result = backtest.cashflows(deal(waterfall=steps), cdr=0)
    assert paid(result, "incentive_fee") == [0, 0, 0.2 * (25 - ((20 * 1.1 - 5) * 1.1 - 5) * 1.1)]


def test_a_call_sells_the_pool_and_waits_while_that_would_not_repay_the_notes():
    called = backtest.cashflows(deal(recovery_lag="2y"), cdr=0.1, call="1y", call_price=0.9)
    assert called.summary["cash"].tolist() == pytest.approx([63, 22, 9 + 81 + 5 - 85])
    refused = backtest.cashflows(deal(), cdr=0, call="1y", call_price=0.7)
    assert refused.summary["end"][0] == pd.Timestamp("2004-01-15")
    assert "would not repay the notes" in refused.warnings[0]
    with pytest.raises(InputError, match="can be called from 2003-01-15"):
        backtest.cashflows(deal(non_call="2y"), call="1y")


def test_each_scenario_is_called_when_its_own_notes_have_been_paid_down():
    result = backtest.cashflows(deal(strategy={"call": {"notes_below": 0.6}}, maturity="5y"), cdr=0, cpr=[0, 0.2, 0.4])
    # The notes of 80 fall to 60 and 44 at the second rate, and to 40 at the third. The next date sees that.
    assert result.summary["end"].dt.year[::3].tolist() == [2006, 2004, 2003]


def test_a_users_manager_and_call_replace_the_built_in_rules(tmp_path):
    (rules := tmp_path / "rules.py").write_text(
        "class Half:\n    rating, tenor = 'BB', '1y'\n"
        "    def __init__(self, price): self.price = price\n"
        "    def buy(self, deal): return 0.5, self.price, 0.2\n"
        "class Second:\n    def calls(self, deal): return deal.age >= 2\n"
    )
    strategy = {"reinvest": {"rule": f"{rules}:Half", "price": 0.8}, "call": {"rule": f"{rules}:Second"}}
    own = deal([{"step": "reinvest"}], strategy, reinvestment_period="1y")
    result = backtest.cashflows(own, cdr=0, cpr=0.2)
    assert flows(result, "A", "principal") == [10, 50]
    assert result.waterfall.query("step == 'collections'")["interest_left"].tolist() == pytest.approx([10, 8 + 2.5])
    with pytest.raises(InputError, match="Half gave a price of 80"):
        backtest.cashflows(backtest.load_deal(own, {"strategy.reinvest.price": 80}), cpr=0.2)


def seasoned(**report):
    notes = [NOTES[0], NOTES[1] | {"deferred": 2}, {"name": "equity", "par": 20}]
    tests = [{"step": f"{test}_test", "tranche": "B", "level": 1.1} for test in ("oc", "ic")]
    pool = [LOANS | {"maturity": "2027-04-20"}, LOANS | {"count": 1, "rating": "D", "maturity": "2025-06-30"}]
    terms = {"maturity": "2028-04-20", "payment_every": "3m", "day_count": "act/360", "tranches": notes, "pool": pool}
    return deal(tests, issue="2026-03-21", report={"next_payment": "2026-04-20", "fixing": 0.04} | report, **terms)


def test_a_seasoned_deal_ties_out_to_its_report_and_pays_the_whole_period_on_the_next_date():
    result = backtest.cashflows(seasoned(principal_cash=3), cdr=0)
    tests = result.tests.set_index("test")
    assert tests.loc["OC test", ["numerator", "denominator"]].tolist() == pytest.approx([100 + 5 + 3, 82])
    assert tests.loc["IC test", "ratio"] == pytest.approx(14 / (60 * 0.09 + 22 * 0.14))
    assert result.flows["date"][0] == pd.Timestamp("2026-04-20")
    assert result.flows["interest"][:2].tolist() == pytest.approx([60 * 0.09 / 4, 22 * 0.14 / 4])
    assert result.flows["principal"][0] == pytest.approx(5 + 3 * 1.01 / (1 + 0.01 * 2 / 3))


def test_interest_in_hand_is_not_collected_twice_and_only_the_rest_of_the_period_can_default():
    result = backtest.cashflows(seasoned(interest_cash=2), cdr=0.2)
    expected = 2 * 1.01 / (1 + 0.01 * 2 / 3) + 100 * 0.8 ** (1 / 12) * 0.14 / 12
    assert result.waterfall["interest_left"][0] == pytest.approx(expected)


def test_a_seasoned_deal_is_simulated_from_its_report_and_no_other_day():
    assert "Paths run from 2026-03-21 to 2028-04-20." in backtest.simulate(seasoned(), paths=50).about.notes
    with pytest.raises(InputError, match="starts from its report of 2026-03-21"):
        backtest.simulate(seasoned(), as_of="2026-06-01", paths=50)


def test_the_pools_measures_match_worked_sums():
    rows = [("a", "x", 30, "BB/B1", "1y"), ("b", "x", 10, "B3", "2y"), ("b", "x", 10, "B3", "3y")]
    rows += [("c", "y", 10, "CCC+", "3y"), ("d", "y", 40, "Ba2", "3y")]
    keys = ("obligor", "industry", "par", "rating", "maturity")
    pool = [dict(zip(keys, row, strict=True), spread_bp=10 * row[2]) for row in rows]
    result = backtest.cashflows(deal(pool=pool), cdr=0)
    first, second = result.pool.iloc[0], result.pool.iloc[1]
    assert first["warf"] == pytest.approx(0.3 * 2220 + 0.2 * 3490 + 0.1 * 4770 + 0.4 * 1350)
    assert first[["spread_bp", "pool_wal", "ccc_share"]].tolist() == pytest.approx([280, 2.3, 0.1])
    # The mean obligor has 25, so x has 1 + 0.8 units and y has 0.4 + 1.
    assert first["diversity"] == pytest.approx(1.4 + 1.2)
    assert second[["pool_par", "largest_obligor"]].tolist() == pytest.approx([70, 4 / 7])
    assert result.obligors["obligor"].tolist() == list("dabc")


def test_each_agencys_factor_takes_its_own_side_of_a_split_rating():
    assert [moodys_factor(text) for text in ("AAA", "B-/Ba3", "BBB-", "D/Ca")] == [1, 1766, 610, 10_000]
    assert [sp_factor(text) for text in ("B-/Ba3", "Ba3", "CC")] == [3610.11, 1565.44, 10_000]


def test_a_tape_gives_industries_floors_and_prices_and_reports_a_column_that_it_cannot_trust():
    tape = {"Par": [50, 50], "Rating": "B2", "Spread (bp)": 400, "SOFR Floor": [0.75, None], "S&P Industry": "x"}
    tape |= {"Moody's Industry": ["Retail", "Media"], "Purchase Price": [99.5, 76], "Market Value": [49, 30]}
    first, second = deal(pool=pd.DataFrame(tape)).instrument.terms.pool
    assert (first.industry, first.floor, first.price, second.purchase_price) == ("Retail", 0.0075, 0.98, 0.76)
    in_thousands = deal(pool=pd.DataFrame(tape | {"Market Value": [0.049, 0.03]}))
    assert in_thousands.instrument.terms.pool[0].price is None
    assert any("'Market Value' is not used" in text for text in in_thousands.warnings)


def test_all_in_coupons_float_over_the_fixing_within_them():
    pool = [{"par": 100, "rating": "B2", "coupon": 0.05}]
    result = backtest.cashflows(deal(market={"curve": float(np.log(1.04))}, pool=pool, all_in_over=0.01), cdr=0)
    assert result.waterfall["interest_left"][0] == pytest.approx(8)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"reinvestment_period": "1y"}, "needs { step = .reinvest"),
        ({"reinvestment_period": "1y", "steps": [{"step": "reinvest"}]}, r"needs \[strategy.reinvest\]"),
        ({"non_call": "3y"}, "non_call must end before the maturity"),
        ({"recovery_lag": "1y", "recovery_paid": "as_scheduled"}, "goes with recovery_paid"),
        ({"maturity": "2004-03-15"}, "maturity must be a payment date"),
        ({"report": {"next_payment": "2001-06-15"}}, "has no issue to count from"),
        ({"report": {"next_payment": "2001-01-15"}, "maturity": "2004-01-15"}, "next_payment must be within 1y after"),
        ({"tranches": [NOTES[0] | {"rank": 2}, NOTES[1] | {"rank": 1}, NOTES[2]]}, "list the tranches by rank"),
        ({"tranches": [NOTES[0] | {"share": 0.5}, *NOTES[1:]]}, "par, or share"),
        ({"tranches": [NOTES[0] | {"deferred": 1}, *NOTES[1:]]}, "only in a report"),
        ({"pool": [LOANS | {"price": 98}]}, "price"),
        ({"steps": [{"step": "diversion_test", "tranche": "B", "level": 1, "from": "principal"}]}, "fill itself"),
    ],
)
def test_terms_that_cannot_hold_are_refused(terms, message):
    with pytest.raises(InputError, match=message):
        deal(**terms)
