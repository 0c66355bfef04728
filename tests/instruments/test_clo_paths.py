"""A CLO on simulated paths and on history."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal, norm

import backtest
from backtest.engine.ledger import KeptLedger
from backtest.history.inputs import market_data
from backtest.montecarlo.study_date import StudyDate
from marketdata.models.migration.matrix import default_probabilities
from marketdata.models.migration.model import MigrationModel
from marketdata.models.migration.spreads import shifted_to

FLAT = {"market.curve": 0.04, "market.spread": None, "market.spread_rating": None, "market.default_rates": {"B": 0.04}}
SMALL = {"terms.pool": [{"count": 20, "par": 5, "rating": "B2", "spread_bp": 350, "maturity": "3y"}]}
SMALL |= {"terms.maturity": "5y", "terms.reinvestment_period": "2y", "terms.non_call": "1y"}


def one_grade(rate):
    return {"ratings": ["B"], "rows": [[1 - rate, rate]]}


def plain(pool, model, strategy=None, market=None, **terms):
    """Give a deal with one tranche, no interest and no recovery, whose loss is the share that defaults."""
    pool = [{"par": 1, "rating": "B", "spread_bp": 0} | row for row in pool]
    terms = {"maturity": "1y", "recovery": 0, "recovery_lag": "1y", "pool": pool, "tranches": [{"name": "all"}]} | terms
    tables = {"strategy": strategy or {}, "market": {"curve": 0.0} | (market or {}), "model": model}
    return backtest.load_deal({"kind": "cdo", "terms": {"recovery_paid": "on_default"} | terms, **tables})


def variance_of_defaults(result):
    table = result.tables["pool_defaults_in_percent"]
    return np.cov(table["count"] / 100, aweights=table["probability"], ddof=0)


def covariance(rate, correlation):
    return multivariate_normal(cov=[[1, correlation], [correlation, 1]]).cdf([norm.ppf(rate)] * 2) - rate**2


def test_cash_in_equals_cash_out_on_every_path_of_a_clo_that_is_called_on_some():
    keys = {"terms.tranches.B.rank": 1, "terms.tranches.A.rank": 1, "strategy.call": {"least_proceeds": 0.6}}
    deal, lanes = backtest.load_deal("clo-us", SMALL | keys | {"model.rates": "cir"}), 200
    case, cdo = StudyDate().start(deal, market_data(None)), deal.instrument
    ledger, feed = KeptLedger(cdo, lanes), case.simulator.feed(np.random.SeedSequence(0), lanes)
    received, ends = np.zeros(lanes), set()
    for day, state, outcome in case.paths(case.timeline(lanes, cdo.step), feed, ledger):
        assert min(state.cash.min(), state.balance.min(), state.performing.min()) > -1e-9
        if outcome:
            received[state.lane], ends = state.received.sum(axis=1), ends | {day}
    flows = ledger.cash_flows(np.arange(lanes))
    assert len(ends) > 2
    assert {"purchases", "pool_sale", "prepayments", "diversion", "deferred_interest"} <= set(flows["cause"])
    assert flows.groupby("issue")["amount"].sum().to_numpy() == pytest.approx(np.zeros(lanes), abs=1e-9)
    assert -flows[flows["tranche"] != ""].groupby("issue")["amount"].sum().to_numpy() == pytest.approx(received)


def test_a_large_uncorrelated_pool_simulates_as_the_matching_scenario():
    pool = [{"count": 1000, "par": 0.1, "rating": "B2", "spread_bp": 350, "maturity": term} for term in ("4y", "6y")]
    model = {"model.historical": one_grade(0.02), "model.correlation": 0, "model.recovery_sensitivity": 0}
    deal = backtest.load_deal("clo-us", FLAT | model | {"terms.pool": pool, "terms.ccc_limit": None})
    simulated, scenario = backtest.simulate(deal, paths=200).summary, backtest.cashflows(deal, cdr=0.02).summary
    assert simulated["wal"].tolist() == pytest.approx(scenario["wal"].tolist(), abs=0.05)
    assert (simulated["received"] * deal.instrument.par).tolist() == pytest.approx(scenario["cash"].tolist(), rel=0.01)
    assert simulated["irr"].iloc[-1] == pytest.approx(scenario["irr"].iloc[-1], abs=0.002)


@pytest.mark.parametrize("count", [50, 400])
def test_defaults_are_correlated_more_within_an_industry_however_a_pool_is_drawn(count):
    model = {"historical": one_grade(0.2), "correlation": 0.1, "industry_correlation": 0.3}
    result = backtest.simulate(plain([{"count": count // 2, "industry": name} for name in "xy"], model), paths=20_000)
    expected = 0.16 / count + (0.5 - 1 / count) * covariance(0.2, 0.4) + 0.5 * covariance(0.2, 0.1)
    assert result.summary["expected_loss"][0] == pytest.approx(0.2, abs=4 * result.summary["expected_loss_se"][0])
    assert variance_of_defaults(result) == pytest.approx(expected, rel=0.05)


def test_bought_loans_default_whole_and_together_and_only_once_they_are_bought():
    # The first pool is safe, and is repaid after six months. That buys 25 loans, which are held for six more.
    model = {"historical": {"ratings": ["A", "B"], "rows": [[1, 0, 0], [0, 0.6, 0.4]]}, "correlation": 0.3}
    strategy = {"reinvest": {"rating": "B", "spread_bp": 0}}
    terms = {"payment_every": "6m", "reinvestment_period": "6m", "waterfall": [{"step": "reinvest"}]}
    deal = plain([{"count": 200, "rating": "A", "maturity": "6m"}], model, strategy, **terms)
    result, both = backtest.simulate(deal, paths=20_000), (covariance(0.4, 0.3) + 0.16) / 4
    assert result.summary["expected_loss"][0] == pytest.approx(0.2, abs=4 * result.summary["expected_loss_se"][0])
    assert variance_of_defaults(result) == pytest.approx(0.16 / 25 + 24 / 25 * (both - 0.04), rel=0.05)


def test_recoveries_fall_in_the_years_when_defaults_rise():
    model = {"historical": one_grade(0.1), "correlation": 0.3, "recovery_sensitivity": 0.5}
    row = backtest.simulate(plain([{"count": 20}], model, recovery=0.6), paths=40_000).summary.iloc[0]
    # A default and a recovery are two events on normals whose correlation is −√0.3 × 0.5 / √1.25.
    joint = -np.sqrt(0.3 / 1.25) / 2
    recovered = multivariate_normal(cov=[[1, joint], [joint, 1]]).cdf(norm.ppf([0.1, 0.6]))
    assert row["expected_loss"] == pytest.approx(0.1 - recovered, abs=4 * row["expected_loss_se"])
    assert row["expected_loss"] > 0.04 + 20 * row["expected_loss_se"]


def test_sps_matrices_share_out_their_withdrawals():
    letter, notched = (MigrationModel(historical=name) for name in ("sp", "sp-notched"))
    assert letter.historical_matrix()[5, -1] == pytest.approx(3.76 / (100 - 12.06), rel=1e-3)
    assert notched.historical_matrix()[notched.ratings.index("B-"), -1] == pytest.approx(7.49 / (100 - 13.83))


def test_a_shifted_matrix_has_the_default_rate_that_a_spread_implies():
    assert shifted_to(np.array([[0.99, 0.01], [0, 1]]), 0, 0.1, 0.2)[0, 1] == pytest.approx(0.1 / 1.05)
    matrix = MigrationModel().historical_matrix()
    defaulted = default_probabilities(shifted_to(matrix, 4, 0.08, 0.0), np.arange(6.0))[:, 4]
    assert defaulted[-1] / np.trapezoid(1 - defaulted) == pytest.approx(0.08)


def spreads(later):
    days = pd.bdate_range("2001-01-01", "2006-12-29")
    return pd.Series(np.where(days < "2001-06-01", 350.0, later), days, name="loans (bp)")


@pytest.mark.parametrize(("template", "keys"), [("cdo-bb-pool", {}), ("clo-us", SMALL)])
def test_every_mark_falls_when_spreads_widen(template, keys):
    deal = backtest.load_deal(template, FLAT | keys | {"market.spread": "loans", "model.mark_paths": 5000})
    dates = {"issue": "2001-01-02", "as_of": "2001-07-02"}
    calm, wide = (backtest.run(deal, spreads(later), **dates).results["nav"] for later in (350, 1500))
    assert (wide < calm).all()
    assert wide.iloc[-1] < 0.8 * calm.iloc[-1]


@pytest.mark.parametrize(("market", "at_market"), [(1000, True), (200, True), (1000, False)])
def test_a_replay_buys_at_that_days_market(market, at_market):
    strategy = {"reinvest": {"rating": "B", "spread_bp": 400, "tenor": "2y", "price": 0.99, "at_market": at_market}}
    terms = {"maturity": "3y", "reinvestment_period": "1y", "waterfall": [{"step": "reinvest"}]}
    keys = {"spread": "loans", "default_rates": {"B": 0.0}, "migration": "static", "prepayment": 0.5}
    deal = plain([{"par": 100, "maturity": "1y"}], {"mark_paths": 0}, strategy, keys, **terms)
    row = backtest.run(deal, spreads(market), issue="2001-01-02").nav.iloc[1]
    price = 0.99 if not at_market else 1 if market < 400 else 0.54 / 1.1 + 0.52 / 1.1**2
    assert row[["pool_par", "spread_bp"]].tolist() == pytest.approx([100 / price, min(market, 400)])


def test_with_no_marks_the_nav_shares_out_the_par_by_seniority_and_no_payment_changes():
    deal = backtest.load_deal("cdo-bb-pool", {"market.default_rates": {"BB": 0.3}, "model.mark_paths": 1000})
    marked, bare = (
        backtest.run(one, issue="2001-01-01") for one in (deal, backtest.load_deal(deal, {"mark_paths": 0}))
    )
    pd.testing.assert_frame_equal(marked.ledger, bare.ledger)
    first = bare.nav[bare.nav["date"] == "2002-01-01"]
    owed = 69.375 * 0.85 - 40
    assert first["nav"].tolist() == pytest.approx([1, owed / 20, 0, 0])


def test_whole_defaults_come_at_the_years_rate_whatever_the_step_and_the_other_vintages():
    keys = {"default_rates": {"B": 0.2}, "default_seed": 3}
    deal = plain([{"count": 10}], {"mark_paths": 0, "historical": one_grade(0.1)}, market=keys, maturity="2y")
    many = backtest.run(deal, issue_from="2001-01-01", issue_to="2001-12-31", every="1d").results.set_index("issue")
    assert (10 * many["loss"]).tolist() == pytest.approx((10 * many["loss"]).round().tolist())
    assert many["loss"].mean() == pytest.approx(0.36, abs=4 * np.sqrt(0.36 * 0.64 / 10 / len(many)))
    assert many["loss"].var() == pytest.approx(0.36 * 0.64 / 10, rel=0.3)
    for issue in many.index[[5, 100, 200]]:
        assert backtest.run(deal, issue=issue, step="1m").results["loss"][0] == pytest.approx(many["loss"][issue])


def test_a_clos_vintage_equals_the_same_issue_run_alone_and_its_pnl_adds_up():
    keys = {"market.spread": "loans", "model.mark_paths": 0, "strategy.call": {"notes_below": 0.7}}
    deal, data = backtest.load_deal("clo-us", FLAT | SMALL | keys), spreads(900)
    many = backtest.run(deal, data, issue_from="2001-01-15", issue_to="2001-10-15", every="3m").results
    alone = backtest.run(deal, data, issue="2001-07-16").results
    figures = ["pv", "received", "min_nav"]
    assert many[many["issue"] == "2001-07-16"][figures].to_numpy() == pytest.approx(alone[figures].to_numpy())
    assert many.filter(like="pnl_").sum(axis=1).tolist() == pytest.approx((many["nav"] - 1).tolist(), abs=1e-12)


def test_the_mean_value_at_a_horizon_is_todays_price_where_both_matrices_are_one():
    keys = {"model.historical": one_grade(0.05), "model.risk_adjusted": one_grade(0.05), "terms.ccc_limit": None}
    deal = backtest.load_deal("clo-us", FLAT | SMALL | keys)
    moments, prices = (
        backtest.risk(deal, paths=4000, levels=[0.9]).moments[:6],
        backtest.price(deal, paths=8000).summary,
    )
    errors = np.hypot(moments["mean_se"], prices["pv_se"] * deal.instrument.par)
    assert (np.abs(moments["mean"] - prices["pv"] * deal.instrument.par) < 4 * errors).all()
    with pytest.raises(backtest.InputError, match="needs a static pool"):
        backtest.hedge(deal, paths=1000)


def test_a_long_deal_is_rated_at_each_notes_average_life():
    summary = backtest.simulate("clo-us", paths=2000).summary
    assert summary["rating_term"].tolist() == pytest.approx(summary["wal"].clip(upper=10).tolist())
    scale = backtest.load_deal("clo-us").rating.resolved
    assert scale.limits[scale.ratings.index("B2")][9] == 0.272
    for row in summary[summary["rating"].isin(scale.ratings)].itertuples():
        limits = [0.55 * np.interp(row.rating_term, scale.years, one) for one in scale.limits]
        assert scale.ratings[np.searchsorted(limits, row.expected_loss)] == row.rating
    with pytest.raises(backtest.InputError, match="covers up to 10 years"):
        backtest.simulate(backtest.load_deal("clo-us", {"rating.at": "maturity"}), paths=100)


def test_a_review_rates_at_the_life_that_is_left_as_a_live_simulation_does():
    deal, dates = backtest.load_deal("clo-us", {"model.mark_paths": 0}), {"issue": "2003-01-15", "as_of": "2009-03-02"}
    live = backtest.simulate(deal, live=True, paths=1000, **dates).summary
    watched = backtest.surveil(deal, every="10y", paths=1000, **dates).watchlist.set_index("tranche")
    assert watched["rating"][live["tranche"]].tolist() == live["rating"].tolist()
    assert live["wal"][0] < 2


@pytest.fixture(scope="module")
def real_vintages(reference, clean):
    libor, bills = (backtest.read(reference / "clean" / f"{name}.csv") for name in ("usd_rates", "treasuries"))
    short = libor["usd_3m (%)"].dropna()
    short = short.combine_first(bills["ust_3m (%)"].dropna()[short.index[-1] :]).rename("short_3m (%)")
    keys = {"market.curve": "short", "market.spread": "oas_hy", "model.mark_paths": 0}
    data, dates = [short, *clean("high_yield_spread")], {"issue_from": "1997-01-15", "issue_to": "2011-01-15"}
    deals = (backtest.load_deal("clo-us", keys | {"strategy.reinvest.at_market": flag}) for flag in (True, False))
    return [backtest.run(deal, data, every="1y", **dates) for deal in deals]


def test_real_vintages_lose_nothing_on_the_senior_classes(real_vintages):
    for run in real_vintages:
        assert (run.results["outcome"] == "matured").all()
        assert run.results.query("tranche in ['A', 'B']")["loss"].tolist() == [0] * 30


def vintages_failing_an_oc_test(run):
    """Count them by the year of the failure."""
    failures = run.events.query("event == 'oc_test_failed'")
    return failures.groupby(failures["date"].dt.year)["issue"].nunique().to_dict()


def test_no_real_vintage_fails_an_oc_test_in_2009_buying_at_market_and_ten_do_at_the_stated_price(real_vintages):
    """These are the counts in docs/clo.md. Most US deals did fail in 2009, so buying at market is too kind there."""
    at_market, at_stated_price = map(vintages_failing_an_oc_test, real_vintages)
    assert [at_market.get(year, 0) for year in (2002, 2009, 2010)] == [1, 0, 1]
    assert [at_stated_price.get(year, 0) for year in (2002, 2009)] == [5, 10]


def test_a_wave_of_defaults_fails_the_oc_tests_from_its_own_year_and_spares_the_senior_classes():
    # A quarter of the pool defaults in 2002. At a recovery of 65% that costs about 9 of the 100 of par.
    rates = pd.DataFrame({"year": range(2001, 2007), "wave (%)": [0, 25, 0, 0, 0, 0]})
    keys = {"market.default_rates": {"B": "wave"}, "market.migration": "static", "model.mark_paths": 0}
    run = backtest.run(backtest.load_deal("clo-us", FLAT | SMALL | keys), rates, issue="2001-01-15")
    assert min(vintages_failing_an_oc_test(run)) == 2002
    assert run.results.query("tranche in ['A', 'B']")["loss"].tolist() == [0, 0]


def test_the_built_in_default_rates_are_sps(clean):
    for series in clean("sp_default_rates")[:7]:
        built_in = market_data(None)[series.name.replace("sp_default_rate", "sample_sp")]
        assert (built_in.days.tolist(), built_in.values.tolist()) == (series.days.tolist(), series.values.tolist())


def test_a_real_loan_fund_goes_from_its_file_to_a_rated_structure(reference):
    deal = backtest.load_deal("clo-us", {"terms.pool": reference / "raw" / "loan_fund_holdings_2020-10.csv"})
    result = backtest.simulate(deal, paths=1000)
    assert "a par of 4,172,849,936, a WARF of 2,289 and a WAL of 4.90 years" in " ".join(result.about.notes)
    assert any("terms.all_in_over" in warning for warning in result.warnings)
    notches = [deal.rating.resolved.grades.index(rating) for rating in result.summary["rating"]]
    assert notches == sorted(notches)
    assert notches[0] < notches[-1]


def test_an_invented_loan_fund_is_summed_up_and_its_cash_and_all_in_coupons_are_pointed_out(tmp_path):
    (tape := tmp_path / "fund.csv").write_text(
        "Name,Par,Rating,Coupon (%),Maturity (years)\nAlder,60,B2,7,4\nBirch,40,Ba2,6,2\nCash,3,,,\n"
    )
    result = backtest.simulate(backtest.load_deal("clo-us", {"terms.pool": tape}), paths=50)
    # Moody's factors are 2,720 for B2 and 1,350 for Ba2.
    assert "a par of 100, a WARF of 2,172 and a WAL of 3.20 years" in " ".join(result.about.notes)
    assert result.about.has("loans_taken_as_fixed")
    assert any("cash of 3.00" in warning for warning in result.warnings)
