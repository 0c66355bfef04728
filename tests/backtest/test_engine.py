from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import backtest
from backtest.engine.checkpoint import Checkpoint
from backtest.engine.ledger import KeptLedger
from backtest.engine.loop import run_loop
from backtest.engine.timeline import Timeline
from backtest.history.inputs import market_data
from backtest.history.replay import Replay, issue_days
from backtest.montecarlo.start import Start
from instruments.events import Outcome
from marketdata.dates.days import to_day
from marketdata.dates.periods import DAILY, Period
from marketdata.feeds.credit import IndexQuote
from marketdata.feeds.view import MarketView

SEEDS = st.integers(0, 1000)
DATES = st.dates(pd.Timestamp("2001-04-01").date(), pd.Timestamp("2002-03-31").date())
VARIANTS = st.sampled_from(
    [
        {},
        {"market__spread_quoting": "constant_maturity", "market__default_timing": "start_of_year"},
        {"terms__hazard_from": "current", "terms__bid_offer_on_rebalance": True, "strategy__cushion": 0.02},
        {"strategy__rule": "cppi", "strategy__floor": 0.8, "terms__cash_in": False},
    ]
)
VINTAGES = {"issue_from": "2001-01-20", "issue_to": "2001-03-31", "every": "2w", "record": "step"}
TABLES = ("nav", "pnl", "events", "ledger")
few = settings(max_examples=6)


def rows(result, name, keep):
    table = getattr(result, name)
    table = table[keep(table)].reset_index(drop=True)
    return table.astype(dict.fromkeys(table.select_dtypes("category"), str))


@few
@given(SEEDS, DATES, VARIANTS, st.booleans())
def test_cutting_or_scrambling_later_data_changes_no_record_up_to_the_date(market, short_note, seed, date, keys, cut):
    (daily, annual), deal, date = market(seed), short_note(terms__maturity="1y", **keys), pd.Timestamp(date)
    date = daily.index[daily.index <= date][-1]
    other, other_annual = market(seed + 1)
    if cut:
        changed = [daily[:date], annual[annual["year"] <= date.year]]
    else:
        changed = [
            daily.where(daily.index.to_series() <= date, other, axis=0),
            annual.where(annual["year"] <= date.year, other_annual, axis=0),
        ]
    first, second = backtest.run(deal, [daily, annual], **VINTAGES), backtest.run(deal, changed, **VINTAGES)
    for name in TABLES:
        pd.testing.assert_frame_equal(
            *(rows(r, name, lambda t: t["date"] <= date) for r in (first, second)), check_exact=True
        )


@few
@given(SEEDS, VARIANTS, st.sampled_from(["1d", "1w", "1m"]), st.integers(0, 200))
def test_a_vintage_lane_equals_the_same_issue_run_alone(market, short_note, seed, keys, step, pick):
    deal, data = short_note(terms__maturity="1y", terms__coupon_every="1m", **keys), market(seed, 0.9)
    # Lanes are issued on roll dates and holidays too.
    many = backtest.run(
        deal, data, issue_from="2001-01-02", issue_to="2001-10-31", every="1d", step=step, record="step"
    )
    for issue in (many.results["issue"][pick], pd.Timestamp("2001-09-20")):
        alone = backtest.run(deal, data, issue=issue, step=step)
        for name in (*TABLES, "results"):
            lane, whole = (rows(result, name, lambda t, issue=issue: t["issue"] == issue) for result in (many, alone))
            pd.testing.assert_frame_equal(lane, whole, rtol=0, atol=1e-10)


@few
@given(SEEDS, DATES, VARIANTS)
def test_a_resumed_run_equals_an_unbroken_one(market, short_note, seed, date, keys):
    deal = short_note(terms__maturity="1y", **keys)
    instrument = deal.instrument
    replay = Replay(deal, market_data(market(seed)), issue_days(deal, None, "2001-01-15", "2002-06-30", "2m"))

    def leg(ledger, resume=None, **span):
        timeline = Timeline(instrument, replay.lives, DAILY, **span)
        return [
            r._replace(state=r.state.copy()) for r in run_loop(instrument, timeline, replay.history, ledger, resume)
        ]

    def seen(records):
        return [
            (r.day, r.outcome, r.state.lane.tolist(), np.broadcast_to(r.state.nav, len(r.state)).tolist())
            for r in records
        ]

    whole_ledger, split_ledger = (KeptLedger(instrument, len(replay.issues)) for _ in range(2))
    whole, before, saved = leg(whole_ledger), leg(split_ledger, until=to_day(date)), None
    if before[-1].outcome is Outcome.OPEN:
        saved = Checkpoint.loads(Checkpoint(*before.pop()[:2]).dumps(), instrument).state
    after = leg(split_ledger, saved, after=to_day(date))
    assert seen(before + after) == seen(whole)
    pd.testing.assert_frame_equal(
        split_ledger.cash_flows(replay.issues), whole_ledger.cash_flows(replay.issues), check_exact=True
    )


@few
@given(SEEDS, VARIANTS, st.sampled_from(["step", "month"]))
def test_attributed_pnl_adds_up_to_every_change_in_nav_and_cash_adds_up_to_nothing(
    market, short_note, seed, keys, record
):
    deal = short_note(terms__maturity="1y", **keys)
    result = backtest.run(deal, market(seed, 0.9), **(VINTAGES | {"record": record}))
    change = result.nav.groupby("issue")["nav"].diff().fillna(result.nav["nav"] - 1)
    np.testing.assert_allclose(result.pnl.iloc[:, 3:].sum(axis=1), change, rtol=0, atol=1e-12)
    np.testing.assert_allclose(result.results.filter(like="pnl_").sum(axis=1), result.results["nav"] - 1, atol=1e-12)
    np.testing.assert_allclose(result.ledger.groupby("issue")["amount"].sum(), 0, atol=1e-12)


@pytest.mark.parametrize("as_of", ["2001-08-15", "2001-08-31", "2004-12-31"])
def test_keeping_rows_monthly_changes_no_result_and_keeps_each_lifes_two_ends(market, short_note, as_of):
    every, thinned = (
        backtest.run(short_note(), market(3), as_of=as_of, **(VINTAGES | {"record": r})) for r in ("step", "month")
    )
    pd.testing.assert_frame_equal(every.results, thinned.results)
    assert len(thinned.nav) < len(every.nav) / 10
    assert len(thinned.nav.merge(every.nav)) == len(thinned.nav) == len(thinned.nav.drop_duplicates(["issue", "date"]))
    ends = thinned.nav.groupby("issue")["date"].agg(["min", "max"])
    assert (ends["min"].tolist(), ends["max"].tolist()) == (
        every.results["issue"].tolist(),
        every.results["end"].tolist(),
    )
    navs = every.nav.groupby("issue")["nav"]
    np.testing.assert_allclose(every.results["min_nav"], navs.min())
    np.testing.assert_allclose(
        every.results["max_drawdown"],
        (navs.cummax().clip(lower=1) - every.nav["nav"]).groupby(every.nav["issue"]).max(),
    )


class HistoryAmongPaths:
    """A simulated feed with a spread for each lane, in which lane 2 happens to be history."""

    def __init__(self, history, lanes):
        self.history, self.drifts = history, np.linspace(-0.002, 0.003, lanes) * (np.arange(lanes) != 2)

    def observe(self, need, day, lanes):
        seen = self.history.observe(need, day, lanes)
        if isinstance(seen, IndexQuote):
            return replace(seen, level=seen.level * np.exp(self.drifts[lanes] * (day - to_day("2001-02-01"))))
        return seen


@pytest.mark.parametrize("step", ["1d", "1m"])
def test_a_history_fed_in_as_a_simulated_path_gives_the_back_tests_ledger_exactly(market, short_note, step):
    deal, data, lanes = short_note(terms__coupon_bp=400), market(4), 6
    instrument, expected = deal.instrument, backtest.run(deal, data, issue="2001-02-01", step=step)
    feed = HistoryAmongPaths(Replay(deal, market_data(data), issue_days(deal, "2001-02-01")).history, lanes)
    start, ledger = Start.at_issue(deal, deal.model, to_day("2001-02-01"), None, None), KeptLedger(instrument, lanes)
    records = start.paths(start.timeline(lanes, Period.parse(step)), feed, ledger)
    assert len({record.day for record in records if record.outcome}) > 2
    flows = ledger.cash_flows(np.arange(lanes))
    path = flows[flows["issue"] == "1970-01-03"]
    assert len(path) > 20
    for column in ("date", "cause", "amount"):
        assert path[column].tolist() == expected.ledger[column].tolist()


def test_the_market_view_offers_nothing_but_todays_answer_to_a_need():
    assert [name for name in dir(MarketView) if not name.startswith("_")] == []


def test_all_missing_data_is_reported_before_the_run_starts():
    with pytest.raises(backtest.InputError, match=r"(?s)cdx_ig_5y.*usd_3m.*default_rate_bbb"):
        backtest.run("cpdo-standard", issue="2006-07-03")


@pytest.mark.parametrize(
    ("issue", "message"), [("2000-12-01", "'index_spread' starts on 2001-01-01"), ("2005-01-03", "ends on 2004-12-31")]
)
def test_an_issue_outside_the_data_names_the_series_and_its_dates(market, short_note, issue, message):
    with pytest.raises(backtest.InputError, match=message):
        backtest.run(short_note(), market(), issue=issue)


def test_a_short_gap_is_carried_and_a_long_one_names_the_series_and_date(market, short_note):
    daily, annual = market()
    deal, holed = short_note(terms__cash_in=False), daily.copy()
    holed.loc["2001-06-02":"2001-06-14", "index_spread (bp)"] = np.nan
    spread = backtest.run(deal, [holed, annual], issue="2001-05-01").nav.set_index("date")["spread_bp"]
    assert spread["2001-06-14"] == pytest.approx(daily["index_spread (bp)"]["2001-06-01"])
    holed.loc["2001-06-02":"2001-06-30", "index_spread (bp)"] = np.nan
    with pytest.raises(backtest.InputError, match="'index_spread' has no value for 2001-06-18"):
        backtest.run(deal, [holed, annual], issue="2001-05-01")
