import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import price, risk, validate
from backtest.history.inputs import market_data
from benchmarks.peer_quantlib import dollar_curve
from instruments.capabilities.scenarios import GAIN_PARTS
from marketdata.curves.conventions import Pillar
from marketdata.dates.days import to_day
from marketdata.dates.periods import Period
from marketdata.models.resampling.changes import daily_changes
from marketdata.models.resampling.draws import RunningDraws, draw, each_once
from marketdata.models.resampling.scenarios import MarketScenarios
from tests.invented_futures import DAYS, deal, noisy, rates, rolling_future, rolling_spread, strip, walk

DAY, LAST = "2011-05-26", 100  # a Thursday, after 100 daily changes
HISTORY = {"model__from": "2011-01-03"}
QUOTED = {"market__curve": "usd"}
COLUMNS = [f"parts.{part}" for part in GAIN_PARTS]
SPOT = 80 * np.exp(walk(0, 0, 0.02))


def spread(name="spread", **keys):
    position = deal("calendar-spread", **{"near": "2011U", "far": "2012H"} | HISTORY | keys)
    return backtest.load_deal(position, {"name": name})


def future(**keys):
    return deal("future", contract="2011Z", **HISTORY | keys)


def measures(position, data, **options):
    return risk(position, data, **{"as_of": DAY, "levels": [0.95]} | options).summary.set_index("measure")


def years(expiry, day):
    return (pd.Timestamp(expiry) - pd.Timestamp(day)).days / 365


def test_daily_risk_applies_each_past_spot_ratio_to_todays_price():
    spot = SPOT[: LAST + 1]
    today, null = (1000 * spot[-1] * np.exp(-0.03 * years("2011-11-18", day)) for day in (DAY, "2011-05-27"))
    gains = np.sort(null * spot[1:] / spot[:-1] - today)
    found = measures(future(), strip(SPOT))
    assert found["total"].tolist() == pytest.approx([-gains[5], -gains[:5].mean(), gains[94], gains[95:].mean()])
    loss = [today - null, -gains[5] - (today - null), 0, 0, 0]
    assert found.loc["var", COLUMNS].tolist() == pytest.approx(loss, abs=1e-6)


def test_a_spreads_parts_are_the_slides_linear_terms():
    convenience = walk(1, 0.05, 0.01)
    near, far = (years(expiry, "2011-05-27") for expiry in ("2011-08-22", "2012-02-21"))

    def factors(spot, level):
        return 1000 * spot * np.exp((0.02 - level) * near), np.expm1(level * (far - near))

    def worth(front, growth):
        return front * (1 - np.exp(0.02 * (far - near)) / (1 + growth))

    front, growth = factors(SPOT[LAST], convenience[LAST])
    moved = factors(SPOT[LAST] * SPOT[1:] / SPOT[:-1], convenience[LAST] + np.diff(convenience))
    row = np.argsort(worth(*moved)[:LAST])[5]
    from_front = worth(front, growth) * (moved[0][row] / front - 1)
    from_yield = front * np.exp(0.02 * (far - near)) / (1 + growth) ** 2 * (moved[1][row] - growth)
    rest = worth(*moved)[row] - worth(front, growth) - from_front - from_yield
    found = measures(spread(), strip(SPOT, convenience)).loc["var", COLUMNS[1:]]
    assert found.tolist() == pytest.approx([-from_front, -from_yield, 0, -rest], abs=1e-6)


def test_yields_are_compared_at_equal_time_to_maturity():
    """A sloping curve that stands still, by time to maturity, has only the error of its interpolation."""
    sloping = strip() * np.exp(-0.05 * (np.log(strip() / 80) / -0.03) ** 2)
    found = measures(spread(), sloping, as_of="2011-01-19")
    assert abs(found.loc["es", "total"] - found.loc["es", "parts.deterministic"]) < 0.1 * abs(found.loc["es", "total"])


def test_a_newly_listed_contract_is_not_taken_for_a_move():
    prices = strip()
    prices["CLH2012"] = (prices["CLH2012"] - 5).where(DAYS >= DAY)
    result = risk(spread(), prices, as_of=DAY)
    assert result.summary["parts.convenience_yield"].to_numpy() == pytest.approx(0, abs=1e-6)
    assert "stops short of the time to CLH2012" in result.warnings[0]


@pytest.mark.parametrize("horizon", ["1d", "1w", "6m"])
@pytest.mark.parametrize("position", [spread(**QUOTED), deal("forward", delivery="7m", strike=60, **HISTORY, **QUOTED)])
def test_the_parts_add_up(position, horizon):
    found = measures(position, [noisy(), rates()], horizon=horizon, paths=500, levels=[0.9, 0.975])
    assert found[COLUMNS].sum(axis=1).tolist() == pytest.approx(found["total"].tolist())
    assert (found.loc["es", "total"].to_numpy() >= found.loc["var", "total"].to_numpy()).all()


def test_a_week_draws_one_change_for_each_of_its_trading_days():
    """The week has a holiday. Spot only ever rises or falls by 1%, so the worst case is four falls."""
    spot = 80 * 1.01 ** (np.arange(len(DAYS)) % 2)
    found = measures(future(), strip(spot, 0.02), horizon="1w", paths=2000, levels=[0.99])
    assert found.loc["var", "total"] == pytest.approx(80_000 * (1 - 1.01**-4))


def test_the_same_days_are_drawn_for_spot_and_yields():
    """Yields that offset the spot, at the contract's time to maturity, leave it no risk."""
    convenience = 0.02 + np.log(SPOT / 80) / years("2011-11-18", "2011-06-02")
    found = measures(future(), strip(SPOT, convenience), horizon="1w", paths=500)
    assert found["total"].tolist() == pytest.approx(found["parts.deterministic"].tolist())


def moved_rates(moves, draws):
    source, day = spread(**QUOTED).instrument.markets[0].bind(market_data([noisy(), rates()])), to_day(DAY)
    (changes,), _ = daily_changes([source], to_day(DAYS[0]), day)
    return MarketScenarios(source.on(day), changes, moves).strip(day + 7, draws).curve.rates


def quantlib_discounts(date, quotes, times):
    pillars = [Pillar.parse(name.split()[0].removeprefix("usd_")) for name in rates()]
    curve = dollar_curve(date.date(), pillars, quotes / 100)
    return np.array([curve.discount(time) for time in times])


@pytest.mark.parametrize("times", [[0.1], [0.4, 1.4], [4.0]])
def test_each_scenarios_curve_is_quantlibs_bootstrap_of_the_moved_quotes(times):
    draws, quotes = draw(np.random.default_rng(0), 3, 5, LAST), rates()[:DAY].to_numpy()
    expected = [quantlib_discounts(DAYS[LAST], own, times) for own in quotes[-1] + draws @ np.diff(quotes, axis=0)]
    assert moved_rates("quotes", draws).discount(np.array([times])) == pytest.approx(np.array(expected), abs=1e-9)


def test_a_scenario_on_zero_rates_adds_the_change_between_two_days_curves():
    times = [0.4, 1.4]
    before, after, today = (quantlib_discounts(DAYS[row], rates().iloc[row], times) for row in (7, 8, LAST))
    found = moved_rates("zero_rates", each_once(LAST)).discount(np.array([times]))[7]
    assert found == pytest.approx(today * after / before, abs=1e-9)


def test_a_books_contributions_add_up_and_an_offsetting_position_has_a_negative_one():
    hedge = backtest.load_deal(spread("hedge", strategy__position__lots=-1), {"holding": 0.25})
    options = {"as_of": DAY, "horizon": "1w", "paths": 2000}
    alone = risk(spread(), noisy(), **options).summary["total"].to_numpy()
    book = risk([spread(), hedge], noisy(), **options)
    assert book.summary["total"].to_numpy() == pytest.approx(0.75 * alone)
    assert book.contributions["contribution"].to_numpy() == pytest.approx(np.outer(alone, [1, -0.25]).ravel())


def test_risk_and_price_use_nothing_after_their_date():
    whole, cut = [noisy(), rates()], [noisy()[:DAY], rates()[:DAY]]
    for study, options in ((risk, {"horizon": "1w", "paths": 500}), (price, {})):
        assert study(spread(**QUOTED), whole, as_of=DAY, **options).summary.equals(
            study(spread(**QUOTED), cut, **options).summary
        )


def test_a_deal_with_an_issue_date_is_priced_as_it_has_been_rolled():
    position = backtest.load_deal(rolling_spread(strategy__position__lots=3), {"issue": "2011-01-03"})
    result = price(position, noisy(), as_of=DAY)
    assert result.legs[["contract", "lots"]].to_numpy().tolist() == [["CLN2011", 3], ["CLQ2011", -3]]
    assert result.summary["pnl"].item() == backtest.run(position, noisy(), as_of=DAY).results["nav"].item()


def test_a_deal_that_steps_monthly_is_marked_on_the_day_asked_for(monkeypatch):
    prices = noisy()
    position = backtest.load_deal(future(), {"issue": "2011-01-03"})
    monkeypatch.setattr(type(position.instrument), "step", Period.parse("1m"))
    summary = price(position, prices, as_of=DAY).summary
    settled = prices["CLZ2011"]
    assert summary["price"].item() == settled[DAY]
    assert summary["pnl"].item() == pytest.approx(1000 * (settled[DAY] - settled["2011-01-03"]))


def test_a_price_warns_of_a_contract_that_had_no_price_on_the_way():
    prices = noisy()
    prices.loc["2011-02-01", "CLZ2011"] = np.nan
    result = price(backtest.load_deal(deal("future", contract="2011Z"), {"issue": "2011-01-03"}), prices, as_of=DAY)
    assert [warning.code for warning in result.about.warning_notices] == ["stale_price"]


def test_a_doubt_that_both_the_replay_and_the_history_raise_is_given_once():
    position = backtest.load_deal(future(), {"issue": "2011-01-03"})
    warnings = risk(position, strip().ffill(), as_of=DAY, levels=[0.95]).about.warning_notices
    assert [warning.code for warning in warnings].count("prices_after_expiry") == 1


def test_a_books_error_names_the_deal_and_the_argument_to_give():
    ended = backtest.load_deal(rolling_future(maturity="1m"), {"name": "old", "issue": "2011-01-03"})
    with pytest.raises(backtest.InputError, match=r"^old: the position ended on 2011-02-03.*give one with `as_of`"):
        price([ended, spread()], noisy())


def test_a_price_below_zero_today_moves_with_the_curve_that_it_is_left_out_of():
    """Off the curve, the contract keeps its gap to it. So it has the risk that it would have had at a fair price."""
    fair = strip(SPOT)
    negative = fair.copy()
    negative.loc[DAY, "CLZ2011"] = -40
    result = risk(future(), negative, as_of=DAY, levels=[0.95])
    assert result.positions["price"].item() == -40
    assert result.summary["total"].tolist() == pytest.approx(measures(future(), fair)["total"].tolist())


def test_a_day_with_one_contract_is_not_compared_with_a_whole_curve():
    prices = strip()
    prices.loc["2011-02-01", prices.columns[:-1]] = np.nan
    result = risk(future(), prices, as_of=DAY)
    assert "98 daily changes" in result.about.notes[0]
    assert result.summary["parts.futures"].to_numpy() == pytest.approx(0, abs=1e-6)


def test_one_contract_alone_has_the_risk_of_its_own_ratios():
    prices = noisy()["CLZ2011"][:DAY]
    found = measures(future(market__curve=0.0), prices).loc["var", "total"]
    assert found == pytest.approx(-1000 * prices.iloc[-1] * np.sort(prices.pct_change().dropna())[5])


def test_a_hole_in_the_history_is_not_a_days_change():
    result = risk(future(), strip(SPOT).drop(DAYS[30:37]), as_of=DAY)
    assert "92 daily changes" in result.about.notes[0]
    assert "from 2011-02-14 to 2011-02-25 is left out" in result.warnings[0]


@pytest.mark.parametrize(
    ("book", "options", "message"),
    [
        ([spread()], {"levels": [99]}, "a level is a fraction"),
        ([spread()], {"history_from": "2011-05-24"}, "there are 2 daily changes"),
        ([spread()], {"horizon": "11y"}, "over the limit"),
        ([spread()], {"paths": 10**7}, "over the limit"),
        ([spread(), future(model__horizon="1w")], {}, "different horizons"),
        ([spread(), future(commodity={"name": "wti", "currency": "EUR"})], {}, "one currency"),
        ([spread(near="2011H")], {}, "CLH2011 last trades on 2011-02-22"),
    ],
)
def test_a_bad_request_for_risk_is_refused(book, options, message):
    with pytest.raises(backtest.InputError, match=message):
        risk(book, noisy(), as_of=DAY, **options)


def test_each_rolling_var_is_that_days_risk_and_meets_the_next_days_pnl():
    position, prices = rolling_spread(model__window="2m", commission=5, **QUOTED), noisy()
    result = validate(position, [prices, rates()], level=0.9)
    rows = result.predictions.set_index("date")
    for day, legs in (("2011-03-14", ["CLJ2011", "CLK2011"]), ("2011-03-15", ["CLK2011", "CLM2011"])):
        known = [prices[:day], rates()[:day]]
        assert rows.loc[day, "var"] == pytest.approx(risk(position, known, levels=[0.9]).summary["total"][0])
        assert rows.loc[day, "pnl"] == pytest.approx(prices[legs].diff().shift(-1).loc[day] @ [1000, -1000])
    assert 0 < result.summary["exceptions"].item() == (-rows["pnl"] > rows["var"]).sum()


def test_a_var_that_misses_a_rise_in_volatility_is_rejected():
    sizes = 0.001 * 1.03 ** np.arange(len(DAYS)) * (-1) ** np.arange(len(DAYS))
    result = validate(future(), strip(80 * np.exp(sizes.cumsum())), window="1m")
    assert result.summary["zone"].item() == "red"
    assert result.tests["rejected"].all()


def test_weekly_predictions_do_not_overlap():
    rows = validate(future(), noisy(), window="3m", every="1w", paths=200).predictions
    assert len(rows) == 12
    assert rows["end"][:-1].tolist() == rows["date"][1:].tolist()


def test_paths_from_a_still_market_earn_what_its_back_test_does():
    position = rolling_spread(maturity="1m", commission=3, strategy__roll__over_days=2, **HISTORY)
    simulated = backtest.simulate(position, strip(), as_of=DAY, paths=4).summary
    replayed = backtest.run(position, strip(), issue=DAY).results
    assert simulated["pv"].item() == pytest.approx(replayed["pv"].item())


def test_the_mean_path_compounds_the_mean_daily_ratio():
    spot = SPOT[: LAST + 1]
    summary = backtest.simulate(
        rolling_future(maturity="3m", **HISTORY), strip(SPOT, 0.02), as_of=DAY, paths=4000
    ).summary
    expected = 1000 * spot[-1] * ((spot[1:] / spot[:-1]).mean() ** 64 - 1)  # trading days to 26 August
    assert abs(summary["pv"].item() - expected) < 3 * summary["pv_se"].item() < abs(expected)


def test_the_var_of_paths_is_the_quantile_of_their_losses():
    """Spot rises or falls by 1% on each of four days. Four falls have a chance of 6%, and three of 25%."""
    spot = 80 * 1.01 ** (np.arange(len(DAYS)) % 2)
    position = rolling_future(maturity="1w", **HISTORY)
    for level, falls in ((0.99, 4), (0.8, 2)):
        summary = backtest.simulate(position, strip(spot, 0.02), as_of=DAY, paths=2000, level=level).summary
        assert summary["var"].item() == pytest.approx(80_000 * (1 - 1.01**-falls))


def test_a_path_does_not_depend_on_the_step():
    daily, monthly = (
        backtest.simulate(rolling_spread(maturity="2m", model__step=step, **HISTORY), noisy(), as_of=DAY, paths=50)
        for step in ("1d", "1m")
    )
    assert daily.summary["pv"].item() == pytest.approx(monthly.summary["pv"].item())


def test_a_half_life_narrows_long_paths_and_its_absence_is_pointed_out():
    plain, fading = (
        backtest.simulate(
            rolling_spread(maturity="2y", model__half_life=life, **HISTORY), noisy(), as_of=DAY, paths=200
        )
        for life in (None, "2w")
    )
    assert fading.summary["pv_se"].item() < plain.summary["pv_se"].item() / 2
    assert "Yields wander without limit" in plain.warnings[0]
    assert not fading.warnings


def test_running_sums_of_fading_draws_equal_a_plain_loop():
    rng = np.random.default_rng(0)
    table, draws, expected = rng.normal(size=(7, 2)), RunningDraws(3, 7, 0.5), np.zeros((3, 2))
    for picks in rng.integers(7, size=(40, 10, 3)):
        draws.add(picks)
        for day in picks:
            expected = expected / 2 + table[day]
        assert draws @ table == pytest.approx(expected)
    assert draws @ (2 * table) == pytest.approx(2 * expected)


def test_the_commands_store_report_and_repeat_their_runs(tranchelab, tmp_path):
    noisy().to_csv("futures.csv")
    tranchelab("data", "import", "futures.csv")
    priced = tranchelab("price", "forward-wti", "--as-of", DAY, "--set", "terms.strike=0", "--json").json
    book = ["spread-wti-rolling", "future-wti-rolling", "forward-wti"]
    found = tranchelab("risk", *book, "--horizon", "1w", "--paths", 500, "--level", 0.9, "--json").json
    tranchelab("validate", "spread-wti-rolling", "--window", "5m")
    assert priced["summary"][0]["value"] == pytest.approx(1000 * priced["summary"][0]["price"])
    assert [row["measure"] for row in found["summary"]] == ["var", "es", "potential_upside", "expected_upside"]
    assert list(found["summary"][0]["parts"]) == [
        "deterministic",
        "futures",
        "convenience_yield",
        "rates",
        "non_linear",
    ]

    rates().to_csv("rates.csv")
    tranchelab("data", "import", "rates.csv")
    assert tranchelab("runs", "rerun", 2, "--json").json["summary"] == found["summary"]
    for run, words in enumerate(["Legs", "contribution to the loss", "Kupiec"], 1):
        report = tranchelab("report", run).out
        assert words in report
        assert max(map(len, report.splitlines())) <= 80
    tranchelab("report", 2, "--html", "risk.html")
    assert "Parts of the loss" in (tmp_path / "risk.html").read_text()


def test_a_back_test_is_reported_in_money_and_its_rule_can_be_changed(tranchelab):
    noisy().to_csv("futures.csv")
    tranchelab("data", "import", "futures.csv")
    settings = ["--set", "strategy.position.rule=exposure", "--set", "terms.commodity.size=500"]
    report = tranchelab("run", "future-wti-rolling", "--issue", "2011-01-03", *settings).out
    opening = tranchelab("price", "future-wti-rolling", *settings, "--json").json["summary"][0]
    assert "with a P&L of" in report
    assert "Contracts held" in report
    assert "Loss" not in report
    assert 500 * opening["lots"] * opening["price"] == pytest.approx(1_000_000)
