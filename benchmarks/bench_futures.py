"""Futures risk with a new bootstrap in every scenario, beside QuantLib doing those bootstraps alone; and a
back-test of the daily VaR, beside the replay that it follows.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from backtest import Deal, load_deal, risk, run, validate
from backtest.history.inputs import market_data
from benchmarks.harness import Row, Trial, memory_row, rate_row, verdict
from marketdata.contract_codes import write_code
from marketdata.curves.conventions import Pillar
from marketdata.dataset import MarketData

DAY = "2012-01-23"
TENORS = ["1m", "3m", "6m", "12m", "2y", "3y", "4y", "5y", "7y", "10y", "15y", "20y", "30y"]
LEVELS = np.linspace(0.3, 2.8, len(TENORS))  # in percent


def invented_market() -> MarketData:
    """The slides' 56 days, with 30 contracts and 13 deposit and swap quotes."""
    rng, days = np.random.default_rng(0), pd.bdate_range(end=DAY, periods=56, name="date")
    level, slope, rate = rng.normal(0, [0.015, 0.0002, 0.02], (len(days), 3)).cumsum(axis=0).T
    march = (2012 - 1970) * 12 + 2
    prices = {write_code("CL", march + n): 100 * np.exp(level + (slope - 0.002) * n) for n in range(30)}
    rates = {f"usd_{tenor} (%)": quote + rate for tenor, quote in zip(TENORS, LEVELS, strict=True)}
    return market_data(pd.DataFrame(prices | rates, days))


def cases() -> dict[str, tuple[Deal, int]]:
    """Each deal with the quotes that its scenarios bootstrap: those up to the first beyond its last date."""
    forward = load_deal("forward-wti", {"terms.delivery": "29y", "model.from": "2011-11-01", "model.horizon": "1w"})
    return {"the slides' WTI spread": (load_deal("spread-wti"), 5), "a 29-year forward": (forward, len(TENORS))}


def run_all(scenarios: int) -> None:
    for deal, _ in cases().values():
        risk(deal, invented_market(), as_of=DAY, paths=scenarios)


def compare(trial: Trial, name: str, deal: Deal, count: int) -> Row:
    import QuantLib as ql

    from benchmarks.peer_quantlib import dollar_curve

    scenarios, peer_scenarios = trial.size((100_000, 2_000), (200, 2))
    data, pillars = invented_market(), [Pillar.parse(tenor) for tenor in TENORS[:count]]
    moved = (LEVELS[:count] / 100 + np.random.default_rng(1).normal(0, 0.00045, (peer_scenarios, 1))).tolist()
    quotes = [ql.SimpleQuote(quote) for quote in moved[0]]
    curve = dollar_curve(pd.Timestamp(DAY).date(), pillars, quotes)

    def peer() -> None:
        # QuantLib's quickest way: the curve and its helpers are built once, and only the quotes change.
        for row in moved:
            for quote, value in zip(quotes, row, strict=True):
                quote.setValue(value)
            curve.discount(1.0)

    ours, theirs = trial.best_seconds(lambda: risk(deal, data, as_of=DAY, paths=scenarios), peer)
    measure = f"Whole `risk` of {name}: {scenarios:,} bootstraps of {count} quotes"
    return rate_row(measure, scenarios / ours, "QuantLib", peer_scenarios / theirs, 30)


def long_market(last: str) -> MarketData:
    """Twelve WTI contracts by rank, and the quotes, from 2007."""
    rng, days = np.random.default_rng(0), pd.bdate_range("2007-01-02", last, name="date")
    level, slope, rate = rng.normal(0, [0.015, 0.0001, 0.01], (len(days), 3)).cumsum(axis=0).T
    prices = {f"CL{rank}": 80 * np.exp(level / 2 + slope * rank) for rank in range(1, 13)}
    rates = {f"usd_{tenor} (%)": quote + 2 + rate for tenor, quote in zip(TENORS, LEVELS, strict=True)}
    return market_data(pd.DataFrame(prices | rates, days))


def daily_var(trial: Trial, name: str, curve: float | str) -> Row:
    keys = {"terms.maturity": "15y", "model.window": "3y", "model.volatility_filter": 0.94, "market.curve": curve}
    deal, data, first = (
        load_deal("spread-wti-rolling", keys),
        long_market(trial.size("2024-12-31", "2010-02-15")),
        "2010-01-04",
    )
    ours, replay = trial.best_seconds(
        lambda: validate(deal, data, issue_from=first), lambda: run(deal, data, issue=first), repeats=1
    )
    return Row(
        f"15 years of a spread's filtered daily VaR, {name}",
        f"{ours:.1f} s",
        f"its replay {replay:.1f} s",
        f"{ours / replay:.1f}x the time",
        f"at most 5x, {verdict(ours <= 5 * replay)}",
    )


def measure(trial: Trial) -> Iterator[Row]:
    for name, (deal, count) in cases().items():
        yield compare(trial, name, deal, count)
    yield daily_var(trial, "at a flat rate", 0.02)
    yield daily_var(trial, "with a bootstrap in every scenario", "usd")
    yield memory_row("Peak memory of those `risk` runs", trial.peak_megabytes(run_all, trial.size(100_000, 200)))
