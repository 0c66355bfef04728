"""Each step of the waterfall on one date. A is 60 at 5%, B is 20 at 10%, and the pool of 100 leaves 20 of equity.

A list has one entry a lane. Cash that leaves the deal is booked below zero.
"""

from types import SimpleNamespace

import numpy as np
import pytest

import backtest
from instruments.cdo.rules import Purchase
from instruments.step import Step
from marketdata.dates.days import to_day
from marketdata.dates.periods import Period
from tests.mutation.one_date import Books, near, with_fields

ISSUE = to_day("2001-01-02")
A, B = ({"step": "interest", "tranche": name} for name in "AB")
NOTES = [{"name": "A", "par": 60, "coupon": 0.05}, {"name": "B", "par": 20, "coupon": 0.1}, {"name": "equity"}]
REINVEST = {"step": "reinvest"}
INCENTIVE = {"step": "incentive_fee", "hurdle": 0.1, "share": 0.25}


class Manager:
    """Spends half of its cash on loans that pay 3%, at a price of 80."""

    tenor = Period(24, "m")

    def buy(self, deal):
        self.saw = deal
        return Purchase(np.array([0.5]), np.array([0.8]), np.array([0.03]))


def pay(steps, *, terms=(), last=False, day=ISSUE + 365, issue=ISSUE, **fields):
    """Run the steps on the first payment date, or with `last` wind the deal up. `fields` are the state's."""
    pool = [{"par": 100, "rating": "BB", "coupon": 0.1}]
    terms = {"maturity": "5y", "pool": pool, "tranches": NOTES, "waterfall": steps, **dict(terms)}
    document = {"kind": "cdo", "terms": terms, "market": {"curve": 0.0}}
    if reinvests := "reinvestment_period" in terms:
        document["strategy"] = {"reinvest": {"rating": "BB", "spread_bp": 300}}
    deal = backtest.load_deal(document).instrument
    waterfall, books, entries = deal.waterfall, Books(), {}
    if reinvests:
        waterfall.manager = Manager()

    def watch(payment, rule, rank, entry):
        assert payment.state is state
        entries[rule.step if rank is None else f"{rule.step} {waterfall.label(rank)}"] = entry

    usual = {"period": [1], "accrual": [1], "growth": [1], "deflator": [1], "fee_base": [100], "issue": [issue]}
    state = with_fields(deal.open(np.array([ISSUE])), usual | fields)
    state.accrued = state.balance * [note.get("coupon", 0) for note in terms["tranches"]]
    waterfall.watch = watch
    (waterfall.wind_up if last else waterfall.pay)(state, Step(day, state, None, books))
    return SimpleNamespace(state=state, entries=entries, manager=waterfall.manager, **vars(books))


def due_and_paid(entry):
    return np.array(np.broadcast_arrays(entry.due, entry.paid))


def ratio_sides(entry):
    return np.array(np.broadcast_arrays(*entry.ratio))


def test_interest_is_paid_by_seniority_and_what_is_unpaid_joins_the_balance():
    date = pay([A, B], interest_cash=[6, 4.5, 1], deferred=[[0, 7, 0]], capitalised=[[0, 4, 0]])
    assert date.flows == {"interest A": near([-3, -3, -1]), "interest B": near([-2, -1.5, 0])}
    assert due_and_paid(date.entries["interest B"]) == near([[2, 2, 2], [2, 1.5, 0]])
    assert date.state.interest_cash == near([1, 0, 0])
    assert date.state.balance == near([[60, 20, 0], [60, 20.5, 0], [62, 22, 0]])
    assert date.state.deferred == near([[0, 7, 0], [0, 7.5, 0], [2, 9, 0]])
    assert date.state.capitalised == near([[0, 4, 0], [0, 4.5, 0], [2, 6, 0]])
    assert date.state.accrued == near([[0, 0, 0]])
    assert date.events == [("interest_unpaid", "A", {2: 2}), ("interest_unpaid", "B", {1: 0.5, 2: 2})]


def test_a_shortfall_that_is_only_rounding_is_not_deferred():
    assert pay([A, B], interest_cash=[5 - 1e-11, 4]).state.deferred[:, 1].tolist() == [0, 1]


def test_a_step_draws_on_its_accounts_in_turn():
    steps = [A | {"from": ["reserve", "principal", "interest"]}, B | {"from": "principal"}]
    state = pay(steps, interest_cash=[9], principal_cash=[1, 5], reserve_cash=[0.5]).state
    assert state.interest_cash == near([7.5, 9])
    assert state.principal_cash == near([0, 0.5])
    assert state.reserve_cash == near([0])
    assert state.received == near([[3, 0, 0], [3, 2, 0]])


def test_the_notes_of_one_rank_share_by_what_each_is_owed():
    tranches = [NOTES[0] | {"rank": 1}, NOTES[1] | {"rank": 1}, NOTES[2]]
    steps = [A | {"from": "interest"}, {"step": "principal"}]
    date = pay(steps, terms={"tranches": tranches}, interest_cash=[2.5], principal_cash=[8.25])
    # Half of the interest is paid, which leaves balances of 61.5 and 21. A tenth of each is repaid.
    flows = {"interest A": [-1.5], "interest B": [-1], "principal A": [-6.15], "principal B": [-2.1]}
    assert date.flows == {name: near(amounts) for name, amounts in flows.items()}


def test_each_fee_carries_its_own_arrears():
    steps = [{"step": "fee", "name": "senior", "rate_bp": 100}, {"step": "fee", "amount": 4}, A, B]
    date = pay(steps, interest_cash=[1, 3], fee_arrears=[[0.5, 2]], deflator=[0.9], fees_pv=[10])
    assert date.flows == {"senior": near([-1, -1.5]), "fee": near([0, -1.5])}
    assert due_and_paid(date.entries["fee"]) == near([[6, 6], [0, 1.5]])
    assert date.state.fee_arrears == near([[0.5, 6], [0, 4.5]])
    assert date.state.fees_pv == near([10 + 0.9, 10 + 2.7])


def test_deferred_interest_is_repaid_as_income_and_no_further():
    steps = [A, B, {"step": "deferred_interest", "tranche": "B"}]
    date = pay(steps, interest_cash=[6.5, 12], balance=[[60, 25, 0]], capitalised=[[0, 5, 0]])
    assert date.flows["deferred_interest B"] == near([-1, -5])
    assert due_and_paid(date.entries["deferred_interest B"]) == near([[5, 5], [1, 5]])
    assert date.state.balance[:, 1] == near([24, 20])
    assert date.state.capitalised[:, 1] == near([4, 0])
    assert date.state.received[:, 1] == near([2.5 + 1, 2.5 + 5])
    assert not date.state.repaid.any()


def test_principal_repays_each_note_in_turn_and_deferred_interest_last():
    steps = [A, B, {"step": "principal"}]
    date = pay(steps, interest_cash=[5], principal_cash=[0.5, 70, 78, 90], capitalised=[[0, 5, 0]])
    assert date.flows["principal A"] == near([-0.5, -60, -60, -60])
    assert date.flows["principal B"] == near([0, -10, -18, -20])
    assert due_and_paid(date.entries["principal"]) == near([[80] * 4, [0.5, 70, 78, 80]])
    assert date.state.capitalised[:, 1] == near([5, 5, 2, 0])
    assert date.state.principal_cash == near([0, 0, 0, 10])


def test_principal_passes_over_a_note_that_is_repaid():
    date = pay([A, B, {"step": "principal"}], interest_cash=[2], principal_cash=[0.5], balance=[[0, 20, 0]])
    assert date.state.balance == near([[0, 19.5, 0]])


def test_a_principal_step_that_names_a_note_pays_that_note_alone():
    date = pay([A, B, {"step": "principal", "tranche": "B"}], interest_cash=[5], principal_cash=[30])
    assert date.state.balance == near([[60, 0, 0]])
    assert due_and_paid(date.entries["principal B"]) == near([[20], [20]])


def oc_test(tranche, level):
    return {"step": "oc_test", "tranche": tranche, "level": level}


def test_a_failed_oc_test_is_cured_from_interest_and_then_from_principal():
    """At 1.25, notes of 80 need 100. Collateral of 95 supports 76, so 4 of interest cures it.

    With only 1 of interest, 3.75 is missing. Principal leaves the numerator too, so it takes 3.75 / 0.25 of that.
    """
    fields = {"interest_cash": [15, 15, 6, 15], "principal_cash": [20], "performing": [[80], [75], [75], [79.5]]}
    date = pay([A, B, oc_test("B", 1.25)], **fields)
    assert date.flows["diversion A"] == near([0, -4, -1 - 15, -0.4])
    assert date.state.principal_cash == near([20, 20, 5, 20])
    assert due_and_paid(date.entries["oc_test B"]) == near([[0, 4, 4, 0.4], [0, 4, 16, 0.4]])
    assert ratio_sides(date.entries["oc_test B"]) == near([[100, 95, 95, 99.5], [80] * 4])
    assert date.events == [("oc_test_failed", "B, needs 1.25", {1: 95 / 80, 2: 95 / 80, 3: 99.5 / 80})]


def test_an_oc_test_counts_and_repays_only_the_notes_down_to_its_own():
    date = pay([A, B, oc_test("A", 2)], interest_cash=[99], performing=[[110], [0]])
    assert date.state.balance == near([[55, 20, 0], [0, 20, 0]])


def test_a_cure_that_repays_one_note_goes_on_to_the_next():
    date = pay([A, B, oc_test("B", 1.25)], interest_cash=[50], balance=[[2, 20, 0]], performing=[[24.375]])
    assert date.state.balance == near([[0, 24.375 / 1.25, 0]])


@pytest.mark.parametrize("level", [0.9, 1])
def test_principal_cannot_cure_an_oc_test_at_a_level_of_one_or_less_so_all_of_it_is_spent(level):
    date = pay([A, B, oc_test("B", level)], interest_cash=[5], principal_cash=[10], performing=[[60], [90]])
    assert date.state.balance == near([[50, 20, 0], [60, 20, 0]])


def test_an_oc_test_of_repaid_notes_cannot_fail():
    date = pay([A, B, oc_test("B", 1.25)], interest_cash=[5], balance=[[0, 0, 0], [60, 20, 0]], performing=[[0], [90]])
    assert date.events == [("oc_test_failed", "B, needs 1.25", {1: 90 / 80})]


def ic_test(tranche, level):
    return {"step": "ic_test", "tranche": tranche, "level": level}


def test_an_ic_test_counts_interest_less_the_fees_above_it():
    """After the senior fee of 1, collections of 10 cover 4.5 at a level of 2. A must fall by 0.5 / 5%."""
    steps = [{"step": "fee", "amount": 1}, A, B, ic_test("B", 2), {"step": "fee", "amount": 3}]
    date = pay(steps, collected_interest=[11, 10], interest_cash=[11, 10], principal_cash=[30])
    assert date.flows["diversion A"] == near([0, -10])
    assert date.entries["ic_test B"].paid == near([0, 10])
    assert np.isnan(date.entries["ic_test B"].due).all()
    assert ratio_sides(date.entries["ic_test B"]) == near([[10, 9], [5, 5]])
    assert date.events == [("ic_test_failed", "B, needs 2", {1: pytest.approx(9 / 5)})]


def test_an_ic_cure_goes_on_to_the_next_note_at_that_notes_rate():
    """Collections of 3 cover 1.5 at a level of 2. That is the interest on none of A and 15 of B."""
    date = pay([A, B, ic_test("B", 2)], collected_interest=[3], interest_cash=[5], principal_cash=[90])
    assert date.state.balance == near([[0, 15, 0]])
    assert date.entries["ic_test B"].paid == near([65])
    assert ratio_sides(date.entries["ic_test B"]) == near([[3], [5]])
    assert date.events == [("ic_test_failed", "B, needs 2", {0: pytest.approx(3 / 5)})]


def test_an_ic_test_with_nothing_left_after_fees_repays_the_notes_down_to_its_own():
    steps = [{"step": "fee", "amount": 1}, A, ic_test("A", 2), B]
    date = pay(steps, collected_interest=[0.5], principal_cash=[99])
    assert date.state.balance == near([[0, 20, 0]])


def test_interest_that_was_deferred_today_is_not_in_todays_ic_test():
    steps = [A, B | {"from": "interest"}, ic_test("B", 2)]
    date = pay(steps, collected_interest=[3], interest_cash=[3], balance=[[60, 20, 0], [60, 0.5, 0]])
    assert ratio_sides(date.entries["ic_test B"]) == near([[3, 3], [5, 3.05]])


def test_a_diversion_test_moves_the_lesser_of_the_gap_and_its_share_while_the_deal_reinvests():
    test = {"step": "diversion_test", "tranche": "B", "level": 1.25, "share": 0.5}
    performing = [[99, 0], [97.5, 0], [88, 0], [88, 0]]
    fields = {"interest_cash": [11], "principal_cash": [2], "performing": performing, "period": [1, 1, 1, 2]}
    date = pay([A, B, test, REINVEST | {"from": "reserve"}], terms={"reinvestment_period": "1y"}, **fields)
    assert date.state.principal_cash == near([2, 2.5, 5, 2])
    assert date.state.interest_cash == near([6, 5.5, 3, 6])
    assert due_and_paid(date.entries["diversion_test B"]) == near([[0, 0.5, 10, 0], [0, 0.5, 3, 0]])
    assert ratio_sides(date.entries["diversion_test B"]) == near([[101, 99.5, 90, 90], [80] * 4])
    assert date.events == [("interest_diverted", "to buy loans", {1: 0.5, 2: 3})]


@pytest.mark.parametrize("terms", [{}, {"reinvestment_period": "1y"}])
def test_outside_a_reinvestment_period_nothing_is_diverted_or_bought(terms):
    steps = [A, B, {"step": "diversion_test", "tranche": "B", "level": 2}, REINVEST]
    date = pay(steps, terms=terms, interest_cash=[11], principal_cash=[4], period=[2])
    assert (date.state.interest_cash, date.state.principal_cash) == (near([6]), near([4]))
    for step in ("diversion_test B", "reinvest"):
        assert due_and_paid(date.entries[step]) == near([[0], [0]])


def test_a_reserve_is_filled_to_its_amount_and_no_further():
    date = pay([A, B, {"step": "reserve", "amount": 4}], interest_cash=[7], reserve_cash=[1, 3.5, 5])
    assert date.state.reserve_cash == near([3, 4, 5])
    assert due_and_paid(date.entries["reserve"]) == near([[3, 0.5, 0], [2, 0.5, 0]])
    assert date.events == [("reserve_filled", "", {0: 2, 1: 0.5})]
    assert pay([A, B, {"step": "reserve", "amount": 0}], interest_cash=[7]).state.reserve_cash == near([0])


def test_a_purchase_adds_cash_over_price_to_par_and_a_later_test_counts_it():
    steps = [A, B, oc_test("A", 1), REINVEST, oc_test("B", 1)]
    date = pay(steps, terms={"reinvestment_period": "1y"}, interest_cash=[5], principal_cash=[8], period=[1, 2])
    assert date.flows["purchases"] == near([-4, 0])
    assert due_and_paid(date.entries["reinvest"]) == near([[8, 0], [4, 0]])
    assert date.state.performing == near([[100, 5], [100, 0]])
    assert (date.state.rate[0, 1], date.state.cost[0, 1]) == (0.03, 0.8)
    assert ratio_sides(date.entries["oc_test B"])[0] == near([100 + 5 + 4, 100 + 8])


def test_the_manager_sees_the_deal_and_the_price_of_a_loan_that_ends_no_later_than_it():
    """Half-yearly at a market spread of 4%, a loan that pays 3% loses 0.5 on each date: four, or the two left."""
    terms = {"payment_every": "6m", "reinvestment_period": "4y"}
    fields = {"period": [1, 8], "accrual": [0.5], "market_spread": [0.04], "balance": [[60, 20, 0], [0, 0, 0]]}
    saw = pay([A, B, REINVEST], terms=terms, interest_cash=[5], principal_cash=[8], **fields).manager.saw
    assert (saw.age, saw.cash, saw.market_spread) == (near([0.5, 4]), near([8, 8]), near([0.04]))
    assert saw.par_cover == near([108 / 80, np.inf])
    prices = [1 - sum(0.005 / 1.02**date for date in range(1, dates + 1)) for dates in (4, 2)]
    assert saw.price_of(np.array([0.03])) == near(prices)
    assert saw.price_of(np.array([0.03, 0.04])) == near([prices[0], 1])


def test_a_deal_with_no_notes_owes_no_principal_and_has_boundless_cover():
    terms = {"tranches": NOTES[-1:], "reinvestment_period": "1y"}
    date = pay([{"step": "principal"}, REINVEST], terms=terms, principal_cash=[8])
    assert date.entries["principal"].due.tolist() == [0]
    assert date.manager.saw.par_cover == near([np.inf])


def test_the_incentive_fee_is_a_share_of_what_is_left_above_the_hurdle():
    """The hurdle of 20 has grown to 22. The equity takes half of the cash before the fee, and the rest after it."""
    steps = [A, B, {"step": "residual", "share": 0.5}, INCENTIVE, {"step": "residual"}]
    date = pay(steps, interest_cash=[5 + 10, 5 + 30, 5 + 60])
    assert date.flows["incentive_fee"] == near([0, -(15 - 7) / 4, -30 / 4])
    assert date.flows["residual equity"] == near([-10, -28, -52.5])
    assert due_and_paid(date.entries["incentive_fee"]) == near([[0, 2, 7.5]] * 2)
    assert due_and_paid(date.entries["residual"]) == near([[5, 13, 22.5]] * 2)
    assert date.state.hurdle == near([12, 0, 0])


@pytest.mark.parametrize(
    ("hurdle", "dates", "grown"),
    [
        (0.1, {"period": [2], "day": ISSUE + 730}, 22),
        (0.1, {"issue": ISSUE + 292}, 20 * 1.1 ** (73 / 365)),
        (0, {}, 20),
    ],
)
def test_the_hurdle_grows_from_the_last_payment_or_from_a_later_opening(hurdle, dates, grown):
    assert pay([A, B, INCENTIVE | {"hurdle": hurdle}], **dates).state.hurdle == near([grown])


def test_at_the_end_every_account_pays_each_note_in_full_before_the_next():
    steps = [{"step": "fee", "amount": 1, "from": "interest"}, A, oc_test("A", 2), B, INCENTIVE]
    date = pay(steps, last=True, interest_cash=[0.5], principal_cash=[59.5, 60.5, 111.5], reserve_cash=[4])
    assert date.flows == {
        "fee": near([-1, -1, -1]),
        "interest A": near([-3, -3, -3]),
        "principal A": near([-60, -60, -60]),
        "interest B": near([0, -1, -2]),
        "principal B": near([0, 0, -20]),
        "incentive_fee": near([0, 0, -(30 - 22) / 4]),
        "residual equity": near([0, 0, -28]),
    }
    assert date.state.balance[:, 1] == near([22, 21, 0])
    assert date.state.repaid[2] == near([60, 20, 28])
    assert due_and_paid(date.entries["residual"]) == near([[0, 0, 28]] * 2)


def test_a_dates_payments_are_added_to_each_tranches_totals():
    """A is paid 3 of interest and 10 of principal, B 2 of interest, and the equity 4, 365 days after the issue."""
    steps = [A, B, {"step": "principal"}, {"step": "residual"}]
    totals = {name: [[100, 200, 300]] for name in ("repaid", "received", "received_pv", "life_weight", "life_days")}
    flows = {"equity_flows": [[7, 0, 0, 0, 0]], "period": [2]}
    date = pay(steps, interest_cash=[9], principal_cash=[10], deflator=[0.5], **totals, **flows)
    assert date.state.repaid == near([[110, 200, 300]])
    assert date.state.received == near([[113, 202, 304]])
    assert date.state.received_pv == near([[106.5, 201, 302]])
    assert date.state.life_weight == near([[110, 200, 304]])
    assert date.state.life_days == near([[100 + 10 * 365, 200, 300 + 4 * 365]])
    assert date.state.premium == near([[0, 0, 20 - 4]])
    assert date.state.equity_flows == near([[7, 4, 0, 0, 0]])
    assert date.explained == {"distributions": near([[-3 / 60, -2 / 20, -4 / 20]])}
