"""Ladders and reverse stress."""

import pandas as pd
import pytest

import backtest
from backtest.stressing import stresser as stressing

DATES = {"issue": "2001-03-01", "as_of": "2001-09-03"}
OIL = {"issue": "2012-03-01", "as_of": "2013-06-28", "paths": 1000}


@pytest.mark.parametrize(
    ("series", "sizes", "loops"), [("index_spread", [-10, 60, 900], 1), ("usd_*", [-1, 0.5, 2], 4)]
)
def test_each_rung_is_the_single_stress_of_its_size(market, short_note, monkeypatch, series, sizes, loops):
    calls, loop = [], stressing.run_loop
    monkeypatch.setattr(stressing, "run_loop", lambda *arguments: calls.append(1) or loop(*arguments))
    options = {"horizon": "1m", "paths": 300, **DATES}
    ladder = backtest.stress(short_note(), market(), shift={series: sizes}, **options).summary
    assert len(calls) == loops
    alone = pd.concat(
        [backtest.stress(short_note(), market(), shift={series: one}, **options).summary for one in sizes]
    )
    pd.testing.assert_frame_equal(ladder.drop(columns="rung"), alone.reset_index(drop=True))
    assert ladder["shift"].tolist() == sizes


def test_lists_of_two_lengths_are_refused(stocked):
    words = ("--issue", "2001-03-01", "--shift", "index_spread=1,2", "--scale", "usd_*=1,2,3")
    assert "need one length" in stocked("stress", "note.toml", *words, status=2).err


def test_the_2006_note_cashes_out_between_140_and_150_bp_and_a_replay_confirms_it(reference, clean):
    others, dates = clean("usd_rates", "default_rates"), {"issue": "2006-07-03", "as_of": "2007-06-29"}
    spreads = backtest.read(reference / "clean" / "cdx_ig_5y.csv")[["cdx_ig_5y (bp)"]][:"2007-06-29"].dropna()
    (row,) = backtest.stress(
        "cpdo-standard", [spreads, others], reverse="cdx_ig_5y", paths=100, **dates
    ).summary.itertuples()
    assert 140 < row.shift < 150 and (row.outcome, row.rating) == ("cash_out", "D")
    for shift, outcome in ((row.shift + 0.2, "cash_out"), (row.shift - 0.2, "open")):
        shifted = pd.concat([spreads, spreads.tail(1).set_axis([pd.Timestamp("2007-07-02")]) + shift])
        replay = backtest.run("cpdo-standard", [shifted, others], issue=dates["issue"], as_of="2007-07-02")
        assert replay.results["outcome"][0] == outcome
    quarterly = backtest.load_deal("cpdo-standard", {"model.step": "3m"})
    watched = backtest.surveil(quarterly, [spreads, others], reverse="cdx*", every="1y", paths=100, **dates)
    assert watched.watchlist["distance"][0] == row.shift


def test_a_replay_confirms_the_least_shift_that_cashes_a_note_out(market, short_note):
    (daily, annual), day = market(), pd.Timestamp(DATES["as_of"])
    (row,) = backtest.stress(short_note(), market(), reverse="index_spread", paths=100, **DATES).summary.itertuples()
    known = daily[:day]
    for factor, outcome in ((1.002, "cash_out"), (0.998, "open")):
        next_day = known.tail(1).set_axis(pd.DatetimeIndex([day + pd.offsets.BDay()], name="date"))
        next_day["index_spread (bp)"] += factor * row.shift
        history = [pd.concat([known, next_day]), annual]
        replay = backtest.run(short_note(), history, issue=DATES["issue"], as_of=next_day.index[0])
        assert replay.results["outcome"][0] == outcome


def test_a_loss_at_maturity_needs_a_fall_to_the_strike_that_is_one_past_the_attachment():
    deal = backtest.load_deal("cco-oil-sample", {"terms.maturity": "18m"})
    found = backtest.stress(deal, reverse="sample_wti", horizon="3m", **OIL).summary
    prices = backtest.Store("unused.db").series("sample_wti").iloc[:, 0]
    strikes = prices[OIL["issue"]] * pd.Series([0.70 - 0.03 * 2, 0.70 - 0.03 * 8, 0.70 - 0.03 * 14])
    assert found["shift"].tolist() == pytest.approx((strikes - prices[OIL["as_of"]]).tolist(), abs=0.05)
    soon = backtest.stress(deal, reverse="sample_wti", **OIL)
    assert soon.summary["shift"].isna().all() and any("longer --horizon" in text for text in soon.warnings)


def test_the_least_shift_to_a_rating_brings_it_and_a_smaller_one_does_not():
    senior = backtest.stress("cco-oil-sample", reverse="sample_wti", to="B", **OIL).summary.iloc[-1]
    ladder = backtest.stress(
        "cco-oil-sample", shift={"sample_wti": [0.95 * senior["shift"], senior["shift"]]}, **OIL
    ).summary
    assert ladder.query("tranche == 'senior'")["rating"].tolist() == ["B (high)", "B"] and senior["rating"] == "B"
