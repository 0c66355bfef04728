"""Work that could exhaust memory or time is refused quickly, or is cheap."""

import tracemalloc

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import binom

import backtest
from backtest import InputError, load_deal
from backtest.history import replay_limits

DAILY_ISSUES = {"issue_from": "1987-01-05", "issue_to": "2015-12-01", "every": "1d", "as_of": "2018-12-01"}
FLAT_RATES = {"market.default_rates": {"BB": 0.01}}


def test_daily_rows_of_daily_vintages_are_refused_with_a_way_to_thin_them():
    with pytest.raises(InputError, match=r"NAV rows, over the limit of 10,000,000\. Give `record=.month.`"):
        backtest.run("cco-oil-sample", record="step", **DAILY_ISSUES)


@pytest.mark.parametrize(("deal", "keys"), [("cdx-tranches", {}), ("cdo-bb-pool", FLAT_RATES)])
def test_millions_of_model_marks_are_refused(deal, keys):
    with pytest.raises(InputError, match=r"minutes, over the limit of 30\. Give a longer `step`"):
        backtest.run(load_deal(deal, keys), step="1d", **DAILY_ISSUES)


def test_vintages_of_a_large_pool_are_refused():
    with pytest.raises(InputError, match="× 1,005 bonds are over the limit"):
        backtest.run(load_deal("cdo-bb-pool", FLAT_RATES | {"terms.pool.small.count": 1000}), **DAILY_ISSUES)


def test_a_ledger_stops_at_its_limit_and_not_before(monkeypatch, market, short_note):
    options = {"issue_from": "2001-02-01", "issue_to": "2002-03-01", "as_of": "2002-04-01"}
    whole = backtest.run(short_note(), market(), **options)
    monkeypatch.setattr(replay_limits, "MAX_LEDGER_ROWS", len(whole.ledger) + len(whole.events))
    backtest.run(short_note(), market(), **options)
    monkeypatch.setattr(replay_limits, "MAX_LEDGER_ROWS", replay_limits.MAX_LEDGER_ROWS - 1)
    with pytest.raises(InputError, match="cash flows and events are over the limit"):
        backtest.run(short_note(), market(), **options)


def test_too_many_bonds_to_hedge_or_allocate_are_refused(monkeypatch):
    monkeypatch.setattr("backtest.studies.cash_cdo.hedge.MAX_BONDS_IN_ALL", 199)
    with pytest.raises(InputError, match="200 hedge bonds of all kinds are over the limit"):
        backtest.hedge("cdo-bb-pool")
    monkeypatch.setattr("backtest.studies.cash_cdo.allocate.MAX_ASSETS", 12)
    with pytest.raises(InputError, match="13 assets are over the limit"):
        backtest.allocate("cdo-bb-pool")


def test_a_flat_default_rate_takes_next_to_no_memory(market, short_note):
    deal, data = short_note(market__default_rate=0.002), market()
    backtest.run(deal, data, issue="2001-02-01", as_of="2001-02-05")
    tracemalloc.start()
    backtest.run(deal, data, issue="2001-02-01", as_of="2001-02-05")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e6


def test_a_pool_of_five_thousand_names_has_the_expected_losses_of_the_binomial_law():
    deal = load_deal("cdx-tranches", {"terms.credits": [{"name": "index", "count": 5000, "hazard": 0.01}]})
    result = backtest.price(deal, method="semi-analytic")
    factor, defaults = np.linspace(-6, 6, 601), np.arange(5001)
    weights = np.exp(-(factor**2) / 2)
    chance = ndtr((ndtri(-np.expm1(-0.01 * 1827 / 365.25)) - 0.5 * factor) / np.sqrt(0.75))
    law = binom.pmf(defaults[:, None], 5000, chance) @ weights / weights.sum()
    low, high = result.summary[["attachment", "detachment"]].to_numpy().T
    expected = law @ np.clip((0.6 * defaults[:, None] / 5000 - low) / (high - low), 0, 1)
    np.testing.assert_allclose(result.summary["expected_loss"], expected, rtol=2e-5)
    assert any("three moments" in note for note in result.about.notes)


def test_a_large_pool_that_one_name_dominates_is_refused_a_fair_coupon_but_simulates_a_stated_one():
    credits = [
        {"name": "small", "count": 4999, "hazard": 0.01},
        {"name": "large", "count": 1, "notional": 1000.5, "hazard": 0.01},
    ]
    keys = {"terms.credits": credits, "model.copula": "t"}
    with pytest.raises(InputError, match="State each tranche's coupon_bp"):
        backtest.price(load_deal("cdx-tranches", keys), paths=20)
    stated = [{"name": "0-3", "attachment": 0, "detachment": 0.03, "coupon_bp": 500}]
    assert backtest.price(load_deal("cdx-tranches", keys | {"terms.tranches": stated}), paths=20).summary["pv"][0] < 1
