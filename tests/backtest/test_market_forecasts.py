import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import backtest
from backtest import InputError, validate
from backtest.studies import market_forecasts

MONTHS = pd.date_range("1990-01-31", "2009-12-31", freq="ME", name="date")
SPEED, VOLATILITY = 0.4, 0.35
LEVEL = np.log(70) - VOLATILITY**2 / (4 * SPEED)
STATED = {"issue_from": "1990-01-31", "refit": False, "paths": 10}


def note(quoting="constant_maturity", **model):
    market = {"spread": "index", "spread_quoting": quoting, "curve": 0.03, "default_rate": 0}
    terms = {"maturity": "25y", "cash_in": False, "max_leverage": 1}  # it outlives the data
    return {"kind": "cpdo", "terms": terms, "market": market, "model": model, "rating": {"scale": "unrated"}}


def deviation(years):
    return VOLATILITY * np.sqrt(-np.expm1(-2 * SPEED * years) / (2 * SPEED))


def history(wildness=1.0):
    shocks = np.random.default_rng(0).normal(0, wildness * deviation(1 / 12), len(MONTHS))
    return pd.DataFrame({"index (bp)": np.exp(LEVEL + signal.lfilter([1], [1, -np.exp(-SPEED / 12)], shocks))}, MONTHS)


@pytest.fixture(scope="module")
def true():
    return validate(note(), history(), **STATED)


def test_each_band_percentile_and_score_is_that_of_the_lognormal_transition(true):
    rows, spreads = true.extra["forecasts"], history()["index (bp)"]
    years = (rows["end"] - rows["date"]).dt.days.to_numpy() / 365
    mean = LEVEL + (np.log(spreads[rows["date"]].to_numpy()) - LEVEL) * np.exp(-SPEED * years)
    low, high, z = ((np.log(rows[column]) - mean) / deviation(years) for column in ("low", "high", "realised"))
    assert rows["realised"].tolist() == pytest.approx(spreads[rows["end"]].tolist())
    assert (low.mean(), high.mean()) == pytest.approx((-2.326, 2.326), abs=0.01)
    assert rows["percentile"].tolist() == pytest.approx(stats.norm.cdf(z), abs=0.02)
    score = deviation(years) * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert rows["score"].tolist() == pytest.approx(score.tolist(), rel=0.05)


def test_forecasts_are_scored_though_no_note_has_ended_and_overlapping_years_count_once(true):
    scores = true.extra["forecast_scores"]
    assert scores[["horizon", "forecasts", "independent_periods"]].to_numpy().tolist() == [
        ["1m", 239, 239],
        ["1y", 228, 19],
    ]
    assert true.summary.empty and true.warnings[0].startswith("No note is scored: a note issued on 1990-01-31")


def test_a_model_that_is_calmer_than_the_market_is_warned_of_and_a_true_one_is_not(true, monkeypatch):
    monkeypatch.setattr(market_forecasts, "HORIZONS", {"1m": 1})
    wild = validate(note(), history(2.0), issue_to="1999-12-31", as_of="2000-12-31", **STATED)
    (month,), expected = wild.extra["forecast_scores"].itertuples(), 2 * stats.norm.sf(2.326 / 2)
    assert month.forecasts == 120 and month.frequency_lower < expected < month.frequency_upper
    assert [any("left the model's 1m band" in text for text in one.warnings) for one in (wild, true)] == [True, False]


def test_an_on_the_run_forecast_ages_and_rolls_as_its_quote_does():
    deal = note("on_the_run", volatility=0, mean_reversion=1e-9, time_decay=1.0)
    found = validate(deal, history(), issue_to="1990-02-28", as_of="1991-02-28", **STATED)
    rows = found.extra["forecasts"].query("horizon == '1m'")
    lives = pd.to_datetime(["1994-12-20", "1994-12-20", "1995-06-20"]) - MONTHS[:3]
    assert rows["median"].tolist() == pytest.approx((history().iloc[:2, 0] * (lives[1:] / lives[:2])).tolist())


@pytest.mark.parametrize("kind", ["mean_reversion", "garch"])
def test_no_forecast_sees_a_later_spread_and_workers_change_none(kind):
    dates = {"issue_from": "1999-10-31", "issue_to": "1999-12-31", "as_of": "2000-12-31", "paths": 10}
    changed = history()
    changed["2000-01-01":] *= 5
    calm = validate(note(kind=kind), history(), **dates).extra["forecasts"]
    wild = validate(note(kind=kind), changed, runner=backtest.Runner(workers=1 + (kind == "garch")), **dates)
    wild = wild.extra["forecasts"]
    pd.testing.assert_frame_equal(calm[["low", "median", "high"]], wild[["low", "median", "high"]])
    assert wild["missed"].tolist() == (wild["end"] > "2000-01-01").tolist()


def test_as_of_ends_the_scoring_and_a_monthly_value_is_not_carried_into_it():
    found = validate(note(), history(), as_of="1990-06-15", **STATED).extra["forecasts"]
    assert found["end"].tolist() == MONTHS[1:5].tolist()


def test_a_gap_and_a_part_month_are_reported():
    days = pd.bdate_range("1990-01-01", "1990-08-15", name="date")
    found = validate(note(), pd.DataFrame({"index (bp)": 70.0}, days[days.month != 4]), **STATED)
    assert found.extra["forecasts"]["end"].dt.strftime("%m-%d").tolist() == [
        "02-28",
        "03-31",
        "06-30",
        "07-31",
        "08-15",
    ]
    assert any("no usable value: 1, from 1990-04-30" in text for text in found.warnings)
    assert any("ends on 1990-08-15, which stands in" in text for text in found.about.notes)


def test_forecasts_go_on_after_another_series_has_ended(market, short_note):
    daily, annual = market()
    options = {"issue_from": "2001-06-29", "issue_to": "2004-06-30", "every": "1y", "paths": 10}
    found = validate(short_note(terms__maturity="1y"), [daily, annual[:2]], **options)
    assert len(found.predictions) == 1 and found.extra["forecasts"]["date"].max() == pd.Timestamp("2004-06-30")
    assert any("No note can be replayed after 2002-12-31" in text for text in found.warnings)


def test_with_neither_a_note_nor_a_forecast_to_score_it_gives_both_reasons():
    with pytest.raises(InputError, match=r"matures after 2009-12-31.*no month's end with a later value of 'index'"):
        validate(note(), history(), issue_from="2009-12-15")


def test_a_run_of_forecasts_alone_is_stored_shown_exported_and_repeated(stocked):
    first = stocked("validate", "note.toml", "--from", "2004-06-01", "--json").json
    assert first["summary"] == [] and first["forecast_scores"][0]["forecasts"] == 6
    assert "Spread (bp) against its 1% to 99% band" in stocked("runs", "show", 1).out
    stocked("runs", "export", 1, "-o", "run.xlsx")
    stocked("report", 1, "--html", "run.html")
    assert stocked("runs", "rerun", 1, "--json").json["same"]


@pytest.mark.parametrize(
    ("keys", "refit", "allowed"),
    [({"kind": "garch", "quoting": "on_the_run"}, True, range(11)), ({}, False, [18])],
)
def test_on_cdx_the_garch_band_is_missed_in_at_most_10_months_and_the_papers_in_18(
    clean, monkeypatch, keys, refit, allowed
):
    """The paper's 18 takes the quote itself for the mean-reverting spread, with no ageing."""
    monkeypatch.setattr(market_forecasts, "HORIZONS", {"1m": 1})  # a year's forecast only carries a month's paths on
    deal = note(**keys)
    deal["market"]["spread"] = "cdx_ig_5y"
    found = validate(deal, clean("cdx_ig_5y"), issue_from="2005-12-31", as_of="2026-04-23", refit=refit)
    month = found.extra["forecast_scores"].iloc[0]
    assert month["forecasts"] == 244 and month["misses"] in allowed
