import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from marketdata.dates.days import as_days, to_day
from marketdata.errors import InputError
from marketdata.models.credit_index.garch import Garch, GarchProcess
from marketdata.models.credit_index.garch_fit import SpreadChanges, fit_garch, fit_reversion

FRIDAY, WEEK, LANES = to_day("2010-01-01"), 7 / 365, np.arange(100_000)
WEEKLY = Garch(monthly=False, long_run=0.16, reaction=0.1, persistence=0.9, freedom=8)


def paths(garch=WEEKLY, variance=0.16, speed=1e-9, start=FRIDAY, lanes=100_000):
    ones = np.ones((1, 1))
    process = GarchProcess(start, ones, ones, speed * ones, 0.4 * ones, ones[0], ones, None, garch, variance)
    return process.paths(np.random.SeedSequence(0), lanes)


def logs_on(walk, *days):
    return np.array([(walk.advance(day), np.log(walk.spread(LANES)))[1] for day in days])


def weekly(logs):
    return SpreadChanges.of(FRIDAY + 7 * np.arange(len(logs)), np.exp(logs))


@pytest.mark.parametrize("days", [[7], [3, 4, 7]])
def test_a_weeks_change_is_students_t_on_whatever_days_it_is_observed(days):
    change = logs_on(paths(), *(FRIDAY + day for day in days))[-1]
    assert stats.kstest(change, stats.t(8, scale=np.sqrt(0.16 * WEEK * 6 / 8)).cdf).pvalue > 0.01
    assert np.mean(np.abs(change) > 4 * np.sqrt(0.16 * WEEK)) == pytest.approx(
        2 * stats.t.sf(4 / 0.75**0.5, 8), rel=0.3
    )


def test_a_large_change_raises_the_next_weeks_variance_by_the_reaction():
    first, second = np.diff(logs_on(paths(), FRIDAY + 7, FRIDAY + 14), axis=0, prepend=0) ** 2 / WEEK
    wild = first > np.quantile(first, 0.9)
    assert second[wild].mean() == pytest.approx(0.9 * 0.16 + 0.1 * first[wild].mean(), rel=0.06)


@pytest.mark.parametrize(
    ("monthly", "start", "days"), [(False, FRIDAY + 5, [2] + [7] * 9), (True, FRIDAY + 14, [16, 28, 31])]
)
def test_a_high_variance_fades_at_the_persistence_from_a_start_within_a_period(monthly, start, days):
    garch = Garch(monthly, 0.16, 0.4, 0.6, 12)
    expected = (0.16 + (0.64 - 0.16) * 0.6 ** np.arange(len(days))) @ days / 365
    assert logs_on(paths(garch, 0.64, start=start), start + sum(days)).var() == pytest.approx(expected, rel=0.025)


def test_the_log_spread_reverts_at_its_speed():
    (logs,) = logs_on(paths(speed=2.0), FRIDAY + 365)
    assert logs.mean() == pytest.approx(1 - np.exp(-2), abs=0.003)
    assert logs.var() == pytest.approx(0.16 * (1 - np.exp(-4)) / 4, rel=0.025)


def test_the_wildest_fit_gives_finite_spreads_for_thirty_years():
    walk = paths(Garch(False, 8.0, 0.99, 0.993, 3), speed=0.4, lanes=500)
    walk.advance(FRIDAY + 30 * 365)
    assert np.abs(np.log(walk.spread(np.arange(500)))).max() < 6 * 3 / np.sqrt(0.8)


def test_the_fit_and_its_variances_agree_with_the_arch_package():
    from arch.univariate import GARCH, StudentsT, ZeroMean

    truth = ZeroMean(volatility=GARCH(), distribution=StudentsT(seed=1))
    percent = truth.simulate([2.0, 0.12, 0.8, 6.0], 4000)["data"].to_numpy()
    changes, peer = weekly(np.append(0, percent.cumsum() / 100)), ZeroMean(percent, None, GARCH(), StudentsT())
    ours, (_, alpha, beta, freedom) = fit_garch(changes), peer.fit(disp="off").params
    assert (ours.reaction, ours.persistence, ours.freedom) == pytest.approx((alpha, alpha + beta, freedom), rel=0.04)

    omega = (1 - ours.persistence) * ours.long_run * WEEK * 1e4
    fixed = peer.fix([omega, ours.reaction, ours.persistence - ours.reaction, ours.freedom])
    next_week = fixed.forecast(horizon=3).variance.iloc[-1].to_numpy() / WEEK / 1e4
    found = [changes.variance_on(ours, changes.days[-1] + 7 * weeks) for weeks in range(3)]
    assert found == pytest.approx(next_week)


@pytest.mark.parametrize(("spacing", "frequency"), [("B", "weekly"), ("W-WED", "weekly"), ("ME", "monthly")])
def test_any_spacing_gives_the_annual_volatility_and_a_jump_across_a_gap_is_left_out(spacing, frequency):
    days = as_days(pd.date_range("1900-01-01", periods=3000, freq=spacing).to_numpy())
    logs = (np.random.default_rng(0).normal(0, 0.4 * np.sqrt(np.diff(days).mean() / 365), 3000)).cumsum()
    kept = np.r_[:1000, 1100:3000]
    changes = SpreadChanges.of(days[kept], np.exp(logs + 9 * (days > days[1050]))[kept])
    assert (changes.frequency, changes.days[-1]) == (frequency, days[-1])
    assert np.sqrt(fit_garch(changes).long_run) == pytest.approx(0.4, rel=0.06)


def test_reversion_is_taken_from_a_history_that_shows_it_and_seldom_from_a_random_walk():
    shocks = np.random.default_rng(0).normal(0, 0.03, 20_000)
    speed, level = fit_reversion(weekly(np.log(0.008) + signal.lfilter([1], [1, -np.exp(-3 * WEEK)], shocks)))
    assert speed == pytest.approx(3, abs=0.4) and level == pytest.approx(0.008, rel=0.02)
    assert sum(fit_reversion(weekly(walk.cumsum())) is not None for walk in shocks.reshape(100, -1)) <= 12


@pytest.mark.parametrize(
    ("spacing", "logs", "message"),
    [
        (7, np.arange(40) / 100, "39 weekly changes"),
        (91, np.arange(40) / 100, "at least monthly"),
        (7, np.zeros(99), "volatility of 0%"),
        (7, np.arange(99) % 2, "volatility of 722%"),
    ],
)
def test_a_history_that_cannot_be_fitted_is_refused(spacing, logs, message):
    with pytest.raises(InputError, match=message):
        SpreadChanges.of(FRIDAY + spacing * np.arange(len(logs)), np.exp(logs)).check("cdx")
