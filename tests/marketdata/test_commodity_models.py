import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import backtest
from backtest import InputError
from marketdata.dates.days import iso, to_day
from marketdata.dates.periods import Period
from marketdata.models.commodities.agency import CopulaProcess
from marketdata.models.commodities.resampling import FixedBlocks, RandomBlocks
from marketdata.models.commodities.reversion import Reversion, fit_reversion, leading_components
from marketdata.models.commodities.smooth_trend import filter_trend
from marketdata.models.commodities.trend import TrendModel
from marketdata.models.commodities.window import align
from marketdata.readers.frames import from_frame

DAYS = pd.bdate_range("1995-01-02", "2004-12-31", name="date")


def history(seed=0, drift=0.0):
    """Three correlated random walks that each end `drift` a year above their start."""
    rng = np.random.default_rng(seed)
    returns = 0.012 * (rng.standard_normal((len(DAYS), 1)) + rng.standard_normal((len(DAYS), 3)))
    returns += drift / 261 - returns.mean(axis=0)
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), DAYS, ["oil", "gas", "tin"])


def window_of(frame, first=None, last=None, length=None):
    return align(from_frame(frame), first and to_day(first), last and to_day(last), length and Period.parse(length))


def note(observation="maturity", **model):
    swaps = [{"commodity": name, "upper": 0.95, "lower": 0.6, "count": 4} for name in ("oil", "gas", "tin")]
    tranches = [{"name": "low", "attachment": 1, "detachment": 5}, {"name": "high", "attachment": 5, "detachment": 12}]
    terms = {"maturity": "2y", "observation": observation, "swaps": swaps, "tranches": tranches}
    return {"kind": "cco", "terms": terms, "market": {"curve": 0.03}, "model": model}


def draws(process, *years, lanes=40_000):
    walk = process.walk(np.random.default_rng(1), lanes)
    return [np.array(walk.to(time)) for time in years]


# The window


def test_a_move_over_a_holiday_or_a_negative_price_falls_on_the_day_that_quotes_resume():
    frame = pd.DataFrame({"oil": np.arange(1.0, 41), "gas": np.arange(1.0, 41)}, DAYS[:40])
    frame.iloc[10, 0], frame.iloc[20, 1] = np.nan, -37
    window = window_of(frame)
    assert np.exp(window.logs[9:12, 0]) == pytest.approx([10, 10, 12])
    assert np.exp(window.logs[19:22, 1]) == pytest.approx([20, 20, 22])
    (warning,) = window.warnings
    assert (warning.code, warning.subject) == ("non_positive_price_in_window", "gas")
    assert warning.text == "'gas' is zero or less on 1995-01-30. The model treats every such price as missing."


@pytest.mark.parametrize("kind", ["bootstrap", "trend", "agency"])
def test_gaps_and_bad_prices_give_warnings_and_finite_results(kind):
    frame = history()
    frame.iloc[500:600, 0], frame.iloc[900, 1], frame.iloc[::9, 2] = np.nan, 0, np.nan
    found = backtest.simulate(note(kind=kind), frame, paths=500)
    assert np.isfinite(found.summary[["pd", "expected_loss", "pv"]]).all(axis=None)
    assert found.summary["pd"][0] > 0
    assert "'oil' has a gap after 1996-11-29" in found.warnings[0]


def test_a_monthly_series_puts_daily_ones_on_whole_months():
    frame = history()
    monthly = frame[["gas"]].resample("ME").last()
    window = align([*from_frame(frame[["oil"]]), *from_frame(monthly)], None, to_day("2003-06-17"), None)
    assert (window.frequency, iso(window.days[-1])) == ("monthly", "2003-05-31")
    assert np.exp(window.logs[-1]) == pytest.approx(frame.loc["2003-05-30", ["oil", "gas"]].to_numpy())


def test_from_to_and_window_choose_the_dates():
    def ends(window):
        return [iso(day) for day in window.days[[0, -1]]]

    assert ends(window_of(history(), "1997-03-01", "2001-06-30")) == ["1997-03-03", "2001-06-29"]
    assert ends(window_of(history(), "1997-03-01", "2001-06-29", "2y")) == ["1999-06-29", "2001-06-29"]


@pytest.mark.parametrize("kind", ["bootstrap", "trend", "agency"])
def test_a_simulation_sees_nothing_after_its_date_even_when_the_window_asks_for_it(kind):
    frame, deal = history(), note(kind=kind, to="2004-12-31")
    whole, cut = (
        backtest.simulate(deal, data, as_of="2000-06-30", paths=500) for data in (frame, frame[:"2000-06-30"])
    )
    pd.testing.assert_frame_equal(whole.summary, cut.summary)
    assert "model.to is 2004-12-31, after the date of the fit" in whole.warnings[0]


# The bootstrap


def numbered(count):
    """Levels whose return number i is i, for one commodity, and -i for another."""
    return np.cumsum(np.arange(-1.0, count).clip(0))[:, None] * [1, -1]


def daily_returns(process, steps, lanes):
    return np.diff(draws(process, *range(1, steps + 1), lanes=lanes), axis=0, prepend=0)


def test_moving_blocks_are_consecutive_equally_likely_and_shared_by_all_commodities():
    returns = daily_returns(FixedBlocks(numbered(13), 1, 4), 8, 20_000)
    assert (returns[..., 0] == -returns[..., 1]).all()
    first, second = returns[..., 0].reshape(2, 4, -1)
    assert (np.diff(first, axis=0) == 1).all() and (np.diff(second, axis=0) == 1).all()
    assert np.bincount(first[0].astype(int)) / 20_000 == pytest.approx([0.1] * 10, abs=0.01)
    assert abs(np.corrcoef(first[0], second[0])[0, 1]) < 0.03


def test_local_blocks_follow_the_window_within_their_reach():
    starts = daily_returns(FixedBlocks(numbered(203), 1, 4, reach=5), 8, 20_000)[::4, :, 0]
    moved = (starts[1] - starts[0])[starts[0] < 190]
    assert (moved.min(), moved.max()) == (4 - 10, 4 + 10)
    assert np.bincount(starts[1].astype(int) // 20) / 20_000 == pytest.approx([0.1] * 10, abs=0.01)


def test_stationary_blocks_end_at_the_rate_of_their_mean_length_and_wrap_round():
    returns = daily_returns(RandomBlocks(numbered(50), 1, 5), 20, 5000)[..., 0]
    assert (np.diff(returns, axis=0) % 50 != 1).mean() == pytest.approx(0.2 * 49 / 50, abs=0.005)
    assert np.bincount(returns.astype(int).ravel()) / returns.size == pytest.approx([0.02] * 50, abs=0.003)


@pytest.mark.parametrize("method", ["moving", "stationary"])
def test_five_year_returns_have_the_spread_of_archs(method):
    from arch.bootstrap import MovingBlockBootstrap, StationaryBootstrap

    returns = lfilter([1], [1, -0.5], np.random.default_rng(0).normal(0.001, 0.01, (400, 1)), axis=0)
    ours, theirs = (FixedBlocks, MovingBlockBootstrap) if method == "moving" else (RandomBlocks, StationaryBootstrap)
    (drawn,) = draws(ours(np.vstack([[0], returns.cumsum(axis=0)]), 21, 10), 5)
    peer = np.array([sample[:105].sum() for (sample,), _ in theirs(10, returns, seed=0).bootstrap(4000)])
    assert drawn.mean() == pytest.approx(peer.mean(), abs=4 * peer.std() / np.sqrt(4000))
    assert drawn.std() == pytest.approx(peer.std(), rel=0.045)


def basket(**model):
    terms = {"maturity": "5y", "basket": "oil", "protection": 0}
    return {"kind": "commodity-note", "terms": terms, "market": {"curve": 0.0}, "model": model}


@pytest.mark.parametrize("frequency", ["B", "W-FRI", "ME", "QE"])
def test_five_years_are_five_years_of_the_series_own_observations(frequency):
    dates = pd.date_range("1990-01-01", "2004-12-31", freq=frequency)
    frame = pd.DataFrame({"oil": np.exp(np.linspace(0, 0.1 * (dates[-1] - dates[0]).days / 365.25, len(dates)))}, dates)
    summary = backtest.simulate(basket(block_length=7), frame, paths=10).summary
    assert summary["redemption"][0] == pytest.approx(np.exp(0.5), rel=1e-3)


@pytest.mark.parametrize("method", ["moving", "local", "stationary"])
def test_without_the_drift_a_rising_history_falls_as_often_as_it_rises(method):
    kept, removed = (
        backtest.simulate(basket(method=method, remove_drift=remove), history(drift=0.4), paths=4000).summary["pd"][0]
        for remove in (False, True)
    )
    assert kept < 0.01
    assert removed == pytest.approx(0.5, abs=0.04)


def test_the_automatic_block_length_grows_with_the_memory_of_returns():
    def length(memory):
        returns = lfilter([1], [1, -memory], np.random.default_rng(0).normal(0, 0.002, len(DAYS)))
        fit = backtest.calibrate(basket(block_length="auto"), pd.DataFrame({"oil": np.exp(returns.cumsum())}, DAYS))
        (found,) = fit.extra["parameters"]["automatic_block_length"]
        assert any(f"Blocks have a length of {found}." in text for text in fit.about.notes)
        return found

    # Politis and White's rule for an AR(1) with coefficient r is (6 r² n / (1 - r²)²)^(1/3).
    assert length(0.8) == pytest.approx((6 * 0.64 * len(DAYS) / 0.36**2) ** (1 / 3), rel=0.3)
    assert length(0) <= 4


# The trend and the agency model


def test_the_smoothed_trend_is_the_hodrick_prescott_trend():
    from statsmodels.tsa.filters.hp_filter import hpfilter

    window = window_of(history()[["oil"]])
    trend, expected = filter_trend(window, 1e-7), hpfilter(window.logs[:, 0], 1e7)[1]
    assert trend.levels[:, 0] == pytest.approx(expected, abs=1e-5)
    assert trend.slope[0] == pytest.approx(252 * (expected[-1] - expected[-2]), abs=1e-5)


def test_forecast_errors_are_those_of_statsmodels_smooth_trend_model():
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    window = window_of(history()[["oil"]])
    trend = filter_trend(window, 1e-7)
    peer = UnobservedComponents(window.logs[:, 0], "smooth trend", use_exact_diffuse=True, tolerance=0)
    filtered = peer.filter([1, 1e-7])
    variance = np.mean(filtered.standardized_forecasts_error[0, 2:] ** 2)
    assert trend.noise[0] ** 2 == pytest.approx(variance, rel=1e-3)
    expected = np.sqrt((filtered.get_forecast(1260).var_pred_mean[[251, 1259]] - 1) * variance)
    assert trend.forecast_error(np.array([1.0, 5.0]))[:, 0] == pytest.approx(expected, rel=5e-3)


def test_monthly_prices_give_about_the_trend_and_bounds_of_daily_ones():
    frame = history()
    daily, monthly = (filter_trend(window_of(data), 2e-9) for data in (frame, frame.resample("ME").last()))
    assert monthly.slope == pytest.approx(daily.slope, abs=0.03)
    assert monthly.forecast_error(np.array([5.0])) == pytest.approx(daily.forecast_error(np.array([5.0])), rel=0.1)


def reverting(speed, covariance, count, years):
    truth = Reversion(np.array(speed), np.zeros(2), np.array(covariance))
    shocks = np.random.default_rng(3).multivariate_normal([0, 0], truth.covariance_over(years), count)
    return np.column_stack(
        [lfilter([1], [1, -keep], column) for keep, column in zip(truth.decay(years), shocks.T, strict=True)]
    )


def test_gls_recovers_the_speeds_more_precisely_than_least_squares():
    covariance = [[0.09, 0.108], [0.108, 0.16]]
    gaps, whole = reverting([1.0, 12.0], covariance, 30_000, 1 / 252), slice(None)
    joint, single = (fit_reversion(gaps, 1 / 252, whole, whole, together) for together in (True, False))
    assert (np.abs(joint.speed - [1, 12]) < 3 * joint.speed_se).all()
    assert single.speed_se == pytest.approx(np.sqrt(2 * np.array([1, 12]) * 252 / 30_000), rel=0.15)
    assert (joint.speed_se < 0.7 * single.speed_se).all()
    assert joint.covariance == pytest.approx(np.array(covariance), rel=0.03)


def test_speeds_and_covariance_come_from_their_own_windows():
    frame = history()
    wilder = frame * np.exp(np.random.default_rng(1).normal(0, 0.03, frame.shape) * (DAYS < "2001")[:, None])

    def fit(data, **keys):
        return TrendModel(**keys).process(window_of(data))[0].reversion

    recent = {"reversion_window": "2y", "covariance_window": "2y"}
    assert fit(wilder, **recent).volatility == pytest.approx(fit(frame, **recent).volatility, rel=0.01)
    assert fit(wilder, **recent).speed == pytest.approx(fit(frame, **recent).speed, rel=0.05)
    assert (fit(wilder, covariance_window="10y").volatility > 1.5 * fit(frame).volatility).all()
    assert (fit(wilder).speed > 2 * fit(frame).speed).all()


@pytest.mark.parametrize("times", [[5.0], [0.1, 1.0, 1.01, 3.5, 5.0]])
def test_trend_draws_have_the_law_of_the_papers_equations_in_one_step_or_many(times):
    process, _ = TrendModel().process(window_of(history()))
    speed, errors = process.reversion.speed, process.trend.forecast_error(np.array([5.0]))[0]
    pairs = speed[:, None] + speed
    mean = 5 * process.trend.slope + np.expm1(-5 * speed) * process.gap
    covariance = np.outer(errors, errors) * process.correlation - process.reversion.covariance / pairs * np.expm1(
        -5 * pairs
    )
    drawn = draws(process, *times)[-1]
    assert drawn.mean(axis=0) == pytest.approx(mean, abs=4 * np.sqrt(covariance.max() / len(drawn)))
    assert np.cov(drawn.T) == pytest.approx(covariance, abs=0.03 * covariance.max())


def test_principal_components_keep_each_variance_and_lower_the_rank():
    deviations = np.array([0.2, 0.3, 0.4])
    covariance = np.outer(deviations, deviations) * (0.5 + 0.5 * np.eye(3))
    one, share = leading_components(covariance, 1)
    assert (one, share) == (pytest.approx(np.outer(deviations, deviations)), pytest.approx(2 / 3))
    assert leading_components(covariance, 3)[0] == pytest.approx(covariance)
    process, _ = TrendModel(components=2).process(window_of(history()))
    assert np.linalg.matrix_rank(process.reversion.covariance) == 2
    assert np.isfinite(draws(process, 5.0, lanes=10)).all()


def test_agency_paths_revert_alone_and_take_the_copulas_correlation_at_maturity():
    speed, variance, gap = np.array([0.2, 3.0]), np.array([0.09, 0.16]), np.array([0.5, -0.2])
    process = CopulaProcess(Reversion(speed, speed, np.diag(variance)), np.array([[1, 0.6], [0.6, 1]]), gap, 5.0)
    for years, drawn in zip((1.0, 4.0, 5.0), draws(process, 1.0, 4.0, 5.0), strict=True):
        assert drawn.mean(axis=0) == pytest.approx(gap * np.expm1(-speed * years), abs=0.01)
        assert drawn.var(axis=0) == pytest.approx(-variance / (2 * speed) * np.expm1(-2 * speed * years), rel=0.03)
    assert np.corrcoef(drawn.T)[0, 1] == pytest.approx(0.6, abs=0.015)


def test_a_trend_that_ends_long_before_the_paths_start_is_pointed_out():
    found = backtest.simulate(note(kind="trend", to="2001-12-31"), history(), paths=100)
    assert "The trends keep their slopes of 2001-12-31" in found.warnings[0]


# Through the instrument


@pytest.mark.parametrize(
    "model",
    [{}, {"method": "local"}, {"method": "stationary"}, {"kind": "trend"}, {"kind": "agency"}],
    ids=str,
)
def test_the_draw_at_maturity_and_whole_paths_agree_within_their_errors(model):
    single = backtest.simulate(note(**model), history(), paths=20_000, seed=1)
    stepped = backtest.simulate(note(**model, whole_paths=True, step="1m"), history(), paths=10_000, seed=2)
    assert (single.fan["date"].nunique(), stepped.fan["date"].nunique()) == (1, 21)
    for figure in ("pd", "expected_loss", "pv"):
        error = np.hypot(single.summary[f"{figure}_se"], stepped.summary[f"{figure}_se"])
        assert (np.abs(single.summary[figure] - stepped.summary[figure]) < 3.5 * error).all()


def test_on_the_same_blocks_a_trigger_at_any_time_is_likelier_than_one_at_maturity():
    def simulate(observation, **model):
        return backtest.simulate(note(observation, **model), history(), paths=1000).summary

    single = simulate("maturity")
    pd.testing.assert_frame_equal(single, simulate("maturity", whole_paths=True))
    assert (simulate("any_time")["pd"] > 1.4 * single["pd"]).all()


def test_rolling_figures_are_those_of_the_last_five_years():
    frame = history()
    tables = backtest.calibrate(note(), frame).extra
    returns = np.log(frame).diff().iloc[-1304:]
    last = tables["rolling_volatilities"].iloc[-1]
    assert last[list(frame)].tolist() == pytest.approx((returns.std() * np.sqrt(365.25 * 5 / 7)).tolist())
    pairs = tables["rolling_correlations_by_pair"].query("commodity == 'oil'").iloc[-1]
    assert pairs["tin"] == pytest.approx(returns.corr().loc["oil", "tin"])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"block_length": 2000}, "model.block_length is 2,000, over the limit of 1,304"),
        ({"from": "2004-12-15"}, "needs 24 returns, but its window from 2004-12-15 to 2004-12-31 holds 12"),
        ({"from": "2010-01-01"}, "model.from is 2010-01-01, but only data known by 2004-12-31"),
        ({"to": "1990-01-01"}, "'oil' has no price above zero up to 1990-01-01"),
        ({"from": "2003-01-01", "to": "2002-01-01"}, "from must be before to"),
        ({"kind": "trend", "components": 4}, "model.components is over the limit of 3"),
        ({"kind": "trend", "covariance_window": "2w"}, "model.covariance_window = 2w holds 10 daily returns"),
        ({"kind": "trend", "block_length": 5}, "model.block_length: unknown key"),
    ],
)
def test_a_model_that_cannot_be_fitted_says_why(model, message):
    with pytest.raises(InputError, match=message):
        backtest.simulate(note(**model), history(), paths=10)


@pytest.mark.parametrize("kind", ["trend", "agency"])
def test_a_price_that_never_moves_cannot_be_fitted(kind):
    with pytest.raises(InputError, match="series 'gas' does not move"):
        backtest.simulate(note(kind=kind), history().assign(gas=3.0), paths=10)
