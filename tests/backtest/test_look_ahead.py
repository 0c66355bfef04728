"""With `as_of`, every product gives the same whether later data is there, is different, or is missing."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import backtest
from tests import invented_futures as futures

ISSUE = "2011-02-01"
LINKED = {"market": {"curve": "usd"}, "model": {"block_length": 5}}
POSITION = {"market": {"curve": "usd"}, "model": {"window": "1m"}}
DEALS = {
    "cpdo": {"terms": {"maturity": "2y"}, "market": {"spread": "spread", "curve": "usd", "default_rate": "defaults"}},
    "cco": LINKED
    | {
        "terms": {
            "maturity": "1y",
            "swaps": [{"commodity": "metal", "upper": 0.98, "lower": 0.8, "count": 4}],
            "tranches": [{"name": "junior", "attachment": 0, "detachment": 4}],
        }
    },
    "commodity-note": LINKED | {"terms": {"maturity": "1y", "basket": "metal", "protection": 0.8}},
    "cdo": {
        "terms": {
            "maturity": "1y",
            "payment_every": "3m",
            "pool": [{"count": 5, "par": 1, "rating": "BB", "spread_bp": 300}],
            "tranches": [{"name": "senior", "par": 4, "spread_bp": 50}, {"name": "equity"}],
        },
        "market": {"curve": "usd", "default_rates": {"BB": "defaults"}},
        "model": {"mark_paths": 1000},
    },
    "cdco": {
        "terms": {
            "maturity": "1y",
            "credits": [{"name": "index", "count": 5}],
            "commodities": [{"name": "metal", "series": "metal", "trigger": 0.9, "volatility": 0.3}],
        },
        "market": {"curve": "usd", "spread": "spread", "default_events": [{"date": "2011-05-16", "name": "index"}]},
    },
    "future": POSITION | {"terms": {"commodity": "wti", "contract": 1, "maturity": "5m"}},
    "calendar-spread": POSITION | {"terms": {"commodity": "wti", "near": 1, "far": 2, "maturity": "5m"}},
    "forward": POSITION | {"terms": {"commodity": "wti", "delivery": "5m"}},
}


def market(seed):
    """Daily series from 2010, a tenor that starts late, a monthly one, and annual rates."""
    rng, days = np.random.default_rng(seed), pd.bdate_range("2010-06-01", "2011-06-30")
    walks = np.exp(rng.normal(0, 0.02, (len(days), 3)).cumsum(axis=0)) * [60, 100, 2]
    daily = pd.DataFrame(walks, days, ["spread (bp)", "metal (USD/t)", "usd_3m (%)"])
    daily["usd_2y (%)"] = daily["usd_3m (%)"]["2011-05-02":] + 0.5
    monthly = (daily["usd_3m (%)"].resample("ME").mean() + 1).rename("usd_5y (%)")
    annual = pd.Series(rng.uniform(0, 5, 3), pd.date_range("2009-12-31", periods=3, freq="YE"), name="defaults (%)")
    return [daily, monthly.to_frame(), annual.to_frame(), futures.noisy(seed)]


def answers(deal, data, day):
    results = [
        backtest.run(deal, data, as_of=day),
        backtest.surveil(deal, data, as_of=day, every="2m", paths=20),
        backtest.simulate(deal, data, as_of=day, live=True, paths=20),
        backtest.stress(deal, data, as_of=day, shift={"usd_3m": 1}),
    ]
    return [(table, list(result.warnings)) for result in results for table in result.tables.values()]


@pytest.mark.parametrize("kind", DEALS)
@settings(max_examples=3)
@given(day=st.dates(dt.date(2011, 4, 2), dt.date(2011, 6, 20)), seed=st.integers(0, 5))
def test_nothing_after_the_date_is_read(kind, day, seed):
    deal = backtest.load_deal({"kind": kind, "issue": ISSUE} | DEALS[kind])
    past = [frame[: str(day)] for frame in market(seed)]
    other = [pd.concat([own, frame[frame.index > str(day)]]) for own, frame in zip(past, market(seed + 1), strict=True)]
    for (ours, warned), (theirs, also_warned) in zip(answers(deal, past, day), answers(deal, other, day), strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
        assert warned == also_warned
