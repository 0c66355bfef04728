"""A CPDO's roll on 21 March 2005, into a series at 70 bp that runs to 20 June 2010. Rates are zero.

The first lane holds 8 of the old series. The second is issued that day, and holds nothing.
"""

import math

import numpy as np
import pytest

import backtest
from instruments.step import Step
from marketdata.curves.discount import FlatCurve
from marketdata.dates.days import to_day
from marketdata.feeds.credit import IndexQuote
from tests.mutation.one_date import Books, near, with_fields

TODAY, MATURITY = to_day("2005-03-21"), to_day("2010-06-20")
HAZARD = 0.007 / 0.6
NEW_ANNUITY = (1 - math.exp(-HAZARD * (MATURITY - TODAY) / 365)) / HAZARD * 365 / 360


class Market:
    def observe(self, need, day, lanes):
        spread, curve = IndexQuote(np.array([0.007]), 5.0, 0.0), FlatCurve(np.zeros(1))
        return {"spread": spread, "curve": curve, "bid_offer": np.array([6e-4])}[need.role]


class TenTimes:
    """Asks for a leverage of 10, and counts how often it has been asked."""

    memory_slots = 1

    def target(self, note):
        note.memory = note.memory + 1
        return np.array([10.0])


def handle(event, terms=(), market=(), **fields):
    market = {"spread": "index", "curve": 0.0, **dict(market)}
    cpdo = backtest.load_deal({"kind": "cpdo", "terms": dict(terms), "market": market}).instrument
    cpdo.strategy, books = TenTimes(), Books()
    held = {"exposure": [8, 0], "annuity": [4], "mtm": [-0.05, 0], "index_factor": [0.9], "contract_spread": [0.005]}
    note = with_fields(cpdo.open(np.array([TODAY - 48, TODAY])), held | fields)
    getattr(cpdo, event)(note, Step(TODAY, note, Market(), books))
    return note, books


@pytest.mark.parametrize(("rebalances", "exposure"), [(True, 10), (False, 8)])
def test_a_roll_realises_the_mark_and_pays_half_the_bid_offer_on_each_series(rebalances, exposure):
    note, books = handle("roll_index", {"bid_offer_bp": 2, "rebalance_on_roll": rebalances})
    cost = 1e-4 * (8 * 4 + exposure * NEW_ANNUITY)
    assert books.flows == {"realised_mtm": near([-0.05, 0]), "bid_offer": near([-cost, 0])}
    assert books.explained == {"costs": near([-cost, 0])}
    assert (note.cash, note.nav) == (near([0.95 - cost, 1]), near([0.95 - cost, 1]))
    assert (note.exposure, note.mtm) == (near([exposure, 0]), near([0, 0]))
    assert (note.quote, note.spread, note.contract_spread) == (near([0.007]),) * 3
    assert (note.index_maturity.tolist(), note.index_factor.tolist()) == ([MATURITY], [1])
    assert books.events == [("roll", "bp on the new series", {0: pytest.approx(70)})]


def test_a_roll_pays_the_quoted_bid_offer_where_the_deal_names_a_series():
    _, books = handle("roll_index", market={"bid_offer": "quoted"})
    assert books.flows["bid_offer"] == near([-3e-4 * (8 * 4 + 10 * NEW_ANNUITY), 0])


def test_a_roll_leaves_the_rules_memory_for_the_days_rebalancing_to_update():
    assert handle("roll_index")[0].memory == near([[0]])
    assert handle("rebalance")[0].memory == near([[1]])


def test_buying_back_half_of_the_protection_moves_half_of_the_mark_into_cash():
    mark = (0.005 - 0.007) * 20 * 4
    note, _ = handle("rebalance", exposure=[20, 20], spread=[0.007], mtm=[mark])
    assert (note.cash, note.mtm) == (near([1 + mark / 2] * 2), near([mark / 2] * 2))
