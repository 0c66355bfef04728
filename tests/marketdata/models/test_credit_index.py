import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy import stats

import backtest
from backtest.history.inputs import market_data
from backtest.montecarlo.study_date import StudyDate
from marketdata.models.credit_index.likelihood import fit_spreads
from marketdata.models.credit_index.model import CreditIndexModel
from marketdata.models.credit_index.pool import six_month_distribution
from marketdata.models.credit_index.returns import model_statistics
from marketdata.models.credit_index.spreads import SpreadPaths

LANES = np.arange(40_000)


def simulator(**keys):
    deal = backtest.load_deal("cpdo-standard", {f"model.{key}": value for key, value in keys.items()})
    return deal.instrument, StudyDate().start(deal, market_data(None))


def spreads_after(days, **keys):
    paths = SpreadPaths(CreditIndexModel(**keys).spread_process(0), np.random.SeedSequence(1), len(LANES))
    for day in days:
        paths.advance(day)
    return paths


@pytest.mark.parametrize("days", [[730], list(range(73, 731, 73))], ids=["one step", "ten steps"])
def test_steps_of_any_length_give_the_exact_distribution(days):
    logs, decay = np.log(spreads_after(days).spread(LANES)), np.exp(-0.8)
    mean = np.log(35e-4) * decay + (np.log(70e-4) - 0.35**2 / 1.6) * (1 - decay)
    assert stats.kstest(logs, stats.norm(mean, 0.35 * np.sqrt((1 - decay**2) / 0.8)).cdf).pvalue > 0.01


@pytest.mark.parametrize("jumps", [None, {"per_year": 0.5, "mean": 0.4, "volatility": 0.2}])
def test_the_mean_spread_settles_at_the_long_term_spread_with_or_without_jumps(jumps):
    spreads = spreads_after([5000, 10000], jumps=jumps).spread(LANES)
    assert spreads.mean() == pytest.approx(70e-4, abs=4 * spreads.std() / 200)
    assert (stats.skew(np.log(spreads)) > 0.2) == bool(jumps)


def test_two_indices_have_their_stated_correlation_and_blend_by_weight():
    indices = {"cdx": {"weight": 0.25, "long_term_spread_bp": 100}, "itraxx": {"weight": 0.75, "volatility": 0.2}}
    paths = spreads_after([9000], indices=indices, index_correlation=0.6)
    assert np.corrcoef(paths._logs)[0, 1] == pytest.approx(0.6, abs=0.012)
    assert paths.spread(LANES).mean() == pytest.approx(0.25 * 100e-4 + 0.75 * 70e-4, rel=0.005)


# The averages of the paper's Tables 7 and 8, in percent, at 1, 3, 6 and 12 months. Table 8's maxima are misprinted.
RETURN_TABLES = {
    0.25: {
        "volatility": (25, 25, 25, 26),
        "minimum": (-16, -25, -31, -35),
        "1%": (-15, -23, -29, -33),
        "5%": (-11, -17, -22, -26),
        "95%": (13, 25, 38, 58),
        "99%": (19, 35, 52, 77),
        "maximum": (21, 39, 56, 81),
    },
    0.35: {
        "volatility": (35, 36, 36, 36),
        "minimum": (-22, -33, -41, -46),
        "1%": (-20, -31, -38, -45),
        "5%": (-15, -23, -30, -36),
        "95%": (19, 35, 53, 82),
        "99%": (27, 52, 77, 112),
    },
}


@pytest.mark.parametrize("volatility", RETURN_TABLES)
def test_return_statistics_match_the_papers_tables_7_and_8(volatility):
    process = CreditIndexModel(volatility=volatility, long_term_spread_bp=80).spread_process(0)
    ours = 100 * model_statistics(process, 120, 10_000, seed=0).pivot(
        index="statistic", columns="months", values="model"
    )
    for statistic, printed in RETURN_TABLES[volatility].items():
        assert ours.loc[statistic].tolist() == pytest.approx(printed, abs=3, rel=0.1), statistic


def test_the_pool_has_the_correlations_of_table_1():
    pool = simulator()[1].simulator.defaults.pool
    correlation, (regions, sectors) = pool.copula.loadings @ pool.copula.loadings.T, pool.groups
    others = ~np.eye(pool.names, dtype=bool)
    for region, sector, expected in [
        (True, True, 0.15),
        (True, False, 0.06),
        (False, True, 0.11),
        (False, False, 0.02),
    ]:
        pairs = others & ((regions[:, None] == regions) == region) & ((sectors[:, None] == sectors) == sector)
        assert pairs.sum() > 1000
        np.testing.assert_allclose(correlation[pairs], expected)


def test_the_six_month_distribution_is_that_of_the_copula_and_not_of_independent_names():
    pool, paths = simulator()[1].simulator.defaults.pool, 150_000
    lanes, *_ = pool.copula.below(np.random.default_rng(0), paths, pool.curves(0.5)[1][pool.ratings, -1])
    drawn = np.bincount(np.minimum(np.bincount(lanes, minlength=paths), 6))
    chance = six_month_distribution(pool)
    assert chance @ np.arange(len(chance)) == pytest.approx(0.325, rel=1e-6)
    assert stats.chisquare(drawn, paths * np.append(chance[:6], chance[6:].sum())).pvalue > 0.01
    assert drawn[6] > 20 * paths * stats.poisson(0.325).sf(5)


@pytest.mark.parametrize("method", ["six_month", "copula"])
def test_both_methods_give_the_stated_defaults_a_year(method):
    process = simulator(defaults=method)[1].simulator.defaults
    lanes, times, _ = process.draw(np.random.SeedSequence(0), 10_000)
    counts = np.bincount(lanes[(times > process.start) & (times <= process.end)], minlength=10_000)
    assert counts.mean() == pytest.approx(0.65 * (process.end - process.start) / 365, abs=4 * counts.std() / 100)
    assert (np.diff(times) >= 0).all()


def test_unscaled_copula_defaults_follow_table_2():
    process = simulator(defaults="copula", defaults_per_year="pool", pool={"bbb(low)": 1})[1].simulator.defaults
    years = (process.draw(np.random.SeedSequence(0), 10_000)[1] - process.start) / 365
    assert [100 * (years <= year).sum() / 2_500_000 for year in (1, 3, 10)] == pytest.approx(
        [0.76, 1.81, 4.05], rel=0.03
    )


def test_random_recoveries_have_the_stated_mean_and_volatility():
    *_, losses = simulator(recovery_volatility=0.2)[1].simulator.defaults.draw(np.random.SeedSequence(0), 10_000)
    assert (losses.mean(), losses.std()) == pytest.approx((0.6, 0.2), abs=0.003)


def test_each_default_widens_the_spread_when_they_are_linked():
    instrument, case = simulator(widening_per_default=0.1, volatility=0)
    feed, day = case.simulator.feed(np.random.SeedSequence(0), len(LANES)), case.day + 7
    counts = feed.observe(instrument.defaults, day, LANES).defaulted * 250
    logs = np.log(feed.observe(instrument.spread, day, LANES).level)
    assert counts.max() >= 1
    np.testing.assert_allclose(logs - logs.min(), 0.1 * counts, rtol=0.01)


def test_cir_bonds_agree_with_quantlib_and_with_the_simulated_short_rate():
    instrument, case = simulator(rates="cir", rate=0.02, cir={"mean_reversion": 0.3, "volatility": 0.1})
    feed, lanes, years = case.simulator.feed(np.random.SeedSequence(0), 10_000), LANES[:10_000], np.array([[5.0]])
    curves = [feed.observe(instrument.curve, case.day + day, lanes) for day in range(0, 1826, 25)]
    bond = curves[0].discount(years)[0, 0]
    assert bond == pytest.approx(ql.CoxIngersollRoss(0.02, 0.05, 0.3, 0.1).discountBond(0, 5, 0.02), abs=1e-12)
    along_paths = np.exp(-np.trapezoid([curve.short_rate for curve in curves], dx=25 / 365, axis=0))
    assert along_paths.mean() == pytest.approx(bond, abs=4 * along_paths.std() / 100)


def test_paths_from_a_date_start_on_that_days_quote_and_follow_its_forward_curve(market, short_note):
    deal, data = short_note(), market()
    case, instrument = StudyDate("2002-08-15").start(deal, market_data(data)), deal.instrument
    feed, day, lane = case.simulator.feed(np.random.SeedSequence(0), 1), case.day, LANES[:1]
    held = feed.observe(instrument.spread, day, lane).at(np.array([instrument.index.life(day)]))
    assert held[0] * 1e4 == pytest.approx(data[0]["index_spread (bp)"]["2002-08-15"], rel=1e-10)
    today = instrument.curve.bind(market_data(data)).on(day).discount(np.array([[1.0, 4.0]]))[0]
    assert feed.observe(instrument.curve, day + 365, lane).discount(np.array([[3.0]])).item() == pytest.approx(
        today[1] / today[0]
    )


def diffusion(gamma, rng, paths=1, steps=2500, step=1 / 250):
    """Equation (1) with a = 1.4, b = -2 and sigma = 0.35, on steps ten times finer than those observed."""
    level, found = np.full(paths, 0.7), []
    for fine in range(10 * steps):
        level = (
            level
            + (1.4 - 2 * level) * step / 10
            + 0.35 * level**gamma * np.sqrt(step / 10) * rng.standard_normal(paths)
        )
        if fine % 10 == 0:
            found.append(level)
    return np.array(found).T


@pytest.mark.parametrize(("gamma", "fixed"), [(1.0, 1.0), (0.6, None)])
def test_maximum_likelihood_recovers_known_parameters_with_honest_errors(gamma, fixed):
    fits = [fit_spreads(path, 1 / 250, fixed) for path in diffusion(gamma, np.random.default_rng(0), paths=100)]
    estimates, errors = np.array([f.estimates for f in fits]), np.sqrt([np.diag(f.covariance) for f in fits])
    assert (np.abs(estimates[:, 2:].mean(axis=0) - [0.35, gamma]) <= 4 * errors[:, 2:].mean(axis=0) / 10).all()
    assert np.median([fit.long_term[0] for fit in fits]) == pytest.approx(0.7, rel=0.02)
    # Over T years the estimate of mean reversion is too high by about 4 / T (Tang and Chen, 2009).
    assert -estimates[:, 1].mean() == pytest.approx(2 + 4 / 10, abs=0.25)
    assert estimates.std(axis=0) == pytest.approx(errors.mean(axis=0), rel=0.25)


def test_calibrate_recovers_the_model_and_its_result_simulates_directly():
    rng, days = np.random.default_rng(1), pd.bdate_range("1980-01-01", periods=8000)
    short = 100 * diffusion(1.0, rng, steps=8000, step=1.4 / 365)[0]
    alpha = -0.9 + 5.2 / np.log(short) + rng.normal(0, 0.02, 8000)
    data = pd.DataFrame({"five (bp)": short, "seven (bp)": short * 1.4**alpha}, days)
    slope = {"short": "five", "short_tenor": "5y", "long": "seven", "long_tenor": "7y"}
    fit = backtest.calibrate(
        backtest.load_deal("cpdo-standard", {"spread": "five", "model.calibration.slope": slope}), data
    )
    model, regressions = fit.deal["model"], fit.extra["roll_down"].set_index(["regression", "term"])
    assert (model["volatility"], model["long_term_spread_bp"]) == pytest.approx((0.35, 70), rel=0.06)
    assert model["mean_reversion"] == pytest.approx(2, abs=1)
    assert model["time_decay"] == pytest.approx({"intercept": -0.9, "slope": 5.2}, rel=0.03)
    assert abs(regressions.loc[("model 2", "last_alpha"), "t_statistic"]) < 3
    volatility = fit.extra["returns"].iloc[0]
    assert volatility["history"] == pytest.approx(volatility["model"], rel=0.1)
    assert f"{short[-1]:.1f} bp" in backtest.simulate(fit.deal, paths=100).about.notes[1]


def test_a_fit_sees_nothing_after_its_date(market, short_note):
    daily, annual = market(2)
    whole, cut = (
        backtest.calibrate(short_note(), [data, annual], as_of="2002-12-31") for data in (daily, daily[:"2002"])
    )
    assert whole.deal == cut.deal != backtest.calibrate(short_note(), [daily, annual]).deal


def test_spreads_that_never_revert_keep_the_stated_reversion_and_say_so(short_note):
    rising = 30 * np.exp(np.linspace(0, 1.5, 300) ** 2 + np.random.default_rng(0).normal(0, 0.002, 300))
    fit = backtest.calibrate(
        short_note(), pd.Series(rising, pd.bdate_range("2001-01-01", periods=300), name="index_spread (bp)")
    )
    assert fit.deal["model"]["mean_reversion"] == 0.4
    assert "no reversion" in fit.warnings[0]
