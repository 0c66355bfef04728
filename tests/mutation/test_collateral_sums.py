"""The pool's defaults, cash, par value and prices, on two loans that pay every half-year.

The first is 40 at a fixed 4%, and ends half-way through the second period. The other is 60 at 6% over a rate of 2%.
"""

from dataclasses import replace

import numpy as np
import pytest

import backtest
from marketdata.dates.days import to_day
from marketdata.feeds.loans import Conditions
from marketdata.feeds.ratings import Standing
from tests.mutation.one_date import near, with_fields

LOANS = [
    {"par": 40, "rating": "BB", "coupon": 0.04, "maturity": "9m", "recovery": 0.75, "price": 0.9},
    {"par": 60, "rating": "B", "spread_bp": 600, "recovery": 0.25, "price": 0.8},
]
AT_ONCE = {"recovery_paid": "on_default", "recovery_lag": "1y"}


def opened(terms=(), **fields):
    """Give a new deal's collateral, and its state with these fields."""
    terms = {"maturity": "2y", "payment_every": "6m", "pool": LOANS, "tranches": [{"name": "all"}], **dict(terms)}
    document = {"kind": "cdo", "terms": terms, "market": {"curve": 0.0}}
    if "reinvestment_period" in terms:
        document["strategy"] = {"reinvest": {"rating": "BB", "spread_bp": 300}}
    deal = backtest.load_deal(document).instrument
    state = deal.open(np.array([to_day("2001-01-02")]))
    state.mix = np.eye(len(deal.model.ratings) + 1)[state.opening]
    usual = {"accrual": [0.5], "growth": [1.01], "fee_base": [100], "market_spread": [np.nan]}
    return deal.collateral, with_fields(state, usual | fields)


def as_shares(collateral, state):
    """In one lane the first loan defaults, and in the other the second does. Every loan has an amount."""
    return np.array([[40.0, 0], [0, 60]])


def as_draws(collateral, state):
    """The same defaults as a simulation draws them, which lists only the loans that go."""
    default = state.mix.shape[2] - 1
    after = Standing(state.mix, np.array([[default, 0], [0, default]], dtype=np.int8))
    return collateral.pool.defaults(state.standing, after, state.unit)


@pytest.mark.parametrize("defaults", [as_shares, as_draws])
@pytest.mark.parametrize(
    ("conditions", "first", "second"),
    [
        (Conditions(), 40 * 0.75, 60 * 0.25),
        (Conditions(of_market_value=True), 40 * 0.75 * 0.9, 60 * 0.25 * 0.8),
        (Conditions(recovery=np.array([0.5, 0.1])), 40 * 0.5, 60 * 0.1),
    ],
)
def test_a_default_moves_par_to_the_recoveries_that_are_paid_as_scheduled(defaults, conditions, first, second):
    collateral, state = opened(impaired=[[1, 2]])
    par, recovered = collateral.lose(state, defaults(collateral, state), conditions)
    assert (par, recovered) == (near([40, 60]), near([first, second]))
    assert state.performing == near([[0, 60], [40, 0]])
    assert state.impaired == near([[1 + first, 2], [1, 2 + second]])
    assert collateral.recoveries_to_come(state) == near([3 + first, 3 + second])


def test_drawn_defaults_fall_in_their_own_lanes():
    collateral, state = opened()
    default = state.mix.shape[2] - 1
    after = Standing(state.mix, np.array([[0, 0], [0, default], [default, default]], dtype=np.int8))
    par, recovered = collateral.lose(state, collateral.pool.defaults(state.standing, after, state.unit), Conditions())
    assert (par, recovered) == (near([0, 60, 100]), near([0, 15, 45]))


@pytest.mark.parametrize("defaults", [as_shares, as_draws])
def test_a_recovery_in_cash_joins_the_end_of_the_queue(defaults):
    collateral, state = opened(AT_ONCE, recovering=[[1, 2, 3]])
    collateral.lose(state, defaults(collateral, state), Conditions())
    assert state.recovering == near([[1, 2, 3 + 30], [1, 2, 3 + 15]])
    assert state.impaired == near([[0, 0]])
    assert collateral.recoveries_to_come(state) == near([36, 21])


@pytest.mark.parametrize("defaults", [as_shares, as_draws])
def test_a_recovery_of_market_value_takes_each_lanes_own_price(defaults):
    """In the second lane the market asks 8%, so the second loan loses 1% on each of four dates."""
    collateral, state = opened(market_spread=[0, 0.08])
    price = 1 - sum(0.01 / 1.05**date for date in (1, 2, 3, 4))
    _, recovered = collateral.lose(state, defaults(collateral, state), Conditions(of_market_value=True))
    assert recovered == near([30, 15 * price])


@pytest.mark.parametrize(
    ("period", "elapsed", "years", "at_risk"),
    [(0, 1, 0.5, 1), (1, 1, 0.5, 0.5), (1, 0.75, 0.25, 0.5), (1, 0.25, 0.125, 1), (2, 1, 0.5, 0)],
)
def test_a_default_rate_takes_a_loan_only_while_it_is_outstanding(period, elapsed, years, at_risk):
    collateral, state = opened(period=[period], elapsed=[elapsed], unit=[[0.5, 0.5]])
    share = 1 - 0.64**years
    assert collateral.default_at(state, np.array([0.36]), np.array([years])) == near(
        [[40 * share * at_risk, 60 * share]]
    )
    assert state.unit == near([[0.5 * (1 - share * at_risk), 0.5 * (1 - share)]])


def test_a_period_pays_interest_on_performing_par_and_on_scheduled_recoveries():
    collateral, state = opened(impaired=[[5, 10]])
    assert collateral.interest(state) == near([45 * 0.02 + 70 * 0.04])
    assert np.array(collateral.collect(state, Conditions())) == near([[3.7], [0], [0], [0], [0]])
    assert (state.performing, state.impaired) == (near([[40, 60]]), near([[5, 10]]))


def test_a_loan_that_ends_mid_period_pays_half_a_coupon_and_its_par_earns_the_rate_for_the_rest():
    collateral, state = opened(period=[1], impaired=[[5, 10]])
    cash = collateral.collect(state, Conditions())
    assert (cash.pool_interest, cash.deposit_interest) == (near([45 * 0.01 + 70 * 0.04]), near([45 * 0.005]))
    assert (cash.pool_principal, cash.recoveries, cash.prepayments) == (near([40]), near([5]), near([0]))
    assert (state.performing, state.impaired, state.unit) == (near([[0, 60]]), near([[0, 10]]), near([[0, 1]]))


def test_recoveries_in_cash_come_one_date_nearer_and_earn_no_coupon():
    collateral, state = opened(AT_ONCE, period=[1], recovering=[[1, 2, 3]], impaired=[[5, 10]])
    cash = collateral.collect(state, Conditions())
    assert (cash.recoveries, cash.pool_interest) == (near([1]), near([40 * 0.01 + 60 * 0.04]))
    assert state.recovering == near([[2, 3, 0]])


def test_prepayments_are_a_share_of_the_opening_par_and_come_from_the_loans_that_survive():
    """36% a year is 20% a half-year, so 20 of the opening 100, or all that defaults have left."""
    collateral, state = opened(performing=[[40, 40], [0, 0.5], [0, 0]])
    cash = replace(collateral, prepayment=0.36).collect(state, Conditions())
    assert cash.prepayments == near([20, 0.5, 0])
    assert state.performing == near([[30, 30], [0, 0], [0, 0]])
    assert state.unit[:2] == near([[0.75, 0.75], [0, 0]])


def test_a_pool_that_is_only_rounding_prepays_nothing():
    collateral, state = opened(performing=[[0, 1e-13]])
    assert replace(collateral, prepayment=0.36).collect(state, Conditions()).prepayments.tolist() == [0]


def test_a_loan_that_matures_is_not_also_prepaid_and_a_scenarios_rate_comes_before_the_deals():
    collateral, state = opened(period=[1])
    cash = replace(collateral, prepayment=0.9).collect(state, Conditions(prepayment=np.array([0.36])))
    assert (cash.pool_principal, cash.prepayments) == (near([40]), near([60 * 0.2]))
    assert state.performing == near([[0, 48]])


@pytest.mark.parametrize(("in_hand", "to_come"), [(None, 3.2), (0.7, 3.2 * 0.75)])
def test_a_deal_that_opens_a_quarter_into_a_period_counts_the_rest_of_it(in_hand, to_come):
    collateral, state = opened(period=[0, 2], performing=[[40, 60], [0, 100]])
    collateral = replace(collateral, opening=0.25, interest_in_hand=in_hand, prepayment=0.36)
    assert collateral.interest(state) == near([to_come + (in_hand or 0), 4])
    cash = collateral.collect(state, Conditions())
    assert cash.pool_interest == near([to_come, 4])
    assert cash.prepayments == near([100 * (1 - 0.64**0.375), 20])


def test_a_purchase_goes_to_its_own_dates_loans_with_its_spread_and_cost():
    steps = [{"step": "reinvest"}]
    collateral, state = opened({"reinvestment_period": "1y", "waterfall": steps}, period=[1, 2])
    collateral.buy(state, np.array([5.0, 7]), np.array([0.95, 0.7]), np.array([0.03, 0.05]))
    assert state.performing == near([[40, 60, 5, 0], [40, 60, 0, 7]])
    assert state.unit == near([[1, 1, 5, 0], [1, 1, 0, 7]])
    assert state.rate == near([[0.04, 0.06, 0.03, 0], [0.04, 0.06, 0, 0.05]])
    assert state.cost == near([[1, 1, 0.95, 1], [1, 1, 1, 0.7]])


def test_a_pool_that_is_cleared_has_nothing_left():
    collateral, state = opened(AT_ONCE, recovering=[[1, 2, 3]], impaired=[[5, 10]])
    collateral.clear(state)
    assert np.array([state.performing, state.unit, state.impaired]) == near([[[0, 0]]] * 3)
    assert state.recovering == near([[0, 0, 0]])


def test_a_loan_bought_below_80_counts_at_its_cost():
    collateral, state = opened(cost=[[0.8, 0.75]], impaired=[[2, 0]])
    value = collateral.par_value(state)
    assert np.array(value) == near([[100], [2], [0], [60 * 0.25]])
    assert value.net == near([87])
    assert collateral.par_value(opened()[1]).net == near([100])


WEAK = [
    {"par": 10, "rating": "CCC", "coupon": 0.01, "price": 0.6},
    {"par": 20, "rating": "CCC", "coupon": 0.02, "price": 0.5},
    {"par": 70, "rating": "BB", "coupon": 0.03, "price": 0.9},
]


@pytest.mark.parametrize(("limit", "haircut"), [(0.4, 0), (0.295, 0.5 * 0.5), (0.15, 15 * 0.5), (0.05, 10 + 5 * 0.4)])
def test_the_ccc_excess_is_filled_from_the_lowest_price_up(limit, haircut):
    collateral, state = opened({"pool": WEAK, "ccc_limit": limit})
    assert collateral.par_value(state).net == near([100 - haircut])


@pytest.mark.parametrize(
    ("costs", "values"),
    [
        ([[1, 0.7, 1]], [10 * 0.6 + 20 * 0.5 + 70]),
        ([[1, 0.7, 1], [0.3, 1, 1]], [10 * 0.6 + 20 * 0.5 + 70, 10 * 0.3 + 20 * 0.5 + 70]),
    ],
)
def test_a_discount_loan_in_the_ccc_excess_counts_at_the_lower_of_its_cost_and_its_price(costs, values):
    collateral, state = opened({"pool": WEAK, "ccc_limit": 0}, cost=costs)
    assert collateral.par_value(state).net == near(values)


def test_each_lane_fills_its_own_ccc_excess():
    performing, unit = [[10, 20, 70], [10, 20, 170], [20, 10, 70]], [[1, 1, 1], [1, 1, 17 / 7], [2, 0.5, 1]]
    collateral, state = opened({"pool": WEAK, "ccc_limit": 0.15}, performing=performing, unit=unit)
    assert collateral.par_value(state).ccc_haircut == near([15 * 0.5, 0, 10 * 0.5 + 5 * 0.4])


def test_a_scenario_can_set_the_share_and_the_price_of_ccc_loans():
    collateral, state = opened({"ccc_limit": 0.1})
    collateral = replace(collateral, ccc_share=0.25, ccc_price=0.6)
    assert collateral.par_value(state).ccc_haircut == near([15 * 0.4])
    assert collateral.market_value(state) == near([25 * 0.6 + 0.75 * (40 * 0.9 + 60 * 0.8)])


def test_with_no_market_spread_loans_are_worth_the_tapes_prices():
    collateral, state = opened({"pool": WEAK})
    assert collateral.market_value(state) == near([6 + 10 + 63])


def test_a_fixed_coupons_spread_is_what_it_pays_over_the_floating_rate():
    collateral, state = opened()
    assert collateral.spreads(state) == near([[0.04 - 0.02, 0.06]])


def test_a_loan_loses_the_present_value_of_the_spread_that_it_lacks_while_it_is_outstanding():
    """At 2% and a market spread of 8%, a half-year discounts by 1.05. A fifth is prepaid on each date."""
    collateral, state = opened(market_spread=[0.08], accrual=[0.4], growth=[1.008])
    spreads, periods = np.array([[0.06, 0.06, 0.09]]), np.array([[3, -1, 3]])
    prices = replace(collateral, prepayment=0.36).price_at_market(state, spreads, periods)
    assert prices == near([[1 - 0.01 * (1 / 1.05 + 0.8 / 1.05**2 + 0.64 / 1.05**3), 1, 1]])


def test_a_price_is_five_at_least():
    collateral, state = opened(market_spread=[5])
    assert collateral.price_at_market(state, np.zeros((1, 1)), np.array([[8]])) == near([[0.05]])


def test_where_nothing_discounts_a_loan_loses_the_plain_sum_of_the_spread_that_it_lacks():
    collateral, state = opened(market_spread=[0], growth=[1])
    assert collateral.price_at_market(state, np.array([[-0.02]]), np.array([[4]])) == pytest.approx(1 - 4 * 0.01)


def test_the_market_prices_each_loan_for_the_time_that_it_has_left():
    """Half-way through the first period, the fixed loan has one period left and lacks 6%. The other has 3.5."""
    collateral, state = opened(market_spread=[0.08], elapsed=[0.5])
    assert collateral.market_value(state) == near([40 * (1 - 0.03 / 1.05) + 60 * (1 - 0.01 * (1 - 1.05**-3.5) / 0.05)])
