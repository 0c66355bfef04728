"""A curve a date, from four deposits and nine swaps, beside QuantLib."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, Trial, rate_row
from benchmarks.peer_quantlib import dollar_curve
from marketdata.curves.bootstrap import bootstrap
from marketdata.curves.conventions import Conventions, Pillar
from marketdata.dates.calendars import calendar
from marketdata.dates.days import to_date, to_day

TENORS = ["1m", "3m", "6m", "12m", "2y", "3y", "4y", "5y", "7y", "10y", "15y", "20y", "30y"]


def measure(trial: Trial) -> Iterator[Row]:
    last, peer_curves = trial.size(("2015-12-31", 200), ("1996-01-10", 2))
    pillars = [Pillar.parse(tenor) for tenor in TENORS]
    days = calendar("us+uk").between(to_day("1996-01-01"), to_day(last))
    noise = np.random.default_rng(0).normal(0, 0.0005, (len(days), len(pillars)))
    quotes = np.linspace(0.02, 0.05, len(pillars)) + noise

    def peer() -> None:
        for day, row in zip(days[:peer_curves], quotes, strict=False):
            dollar_curve(to_date(day), pillars, row).discount(30.0)

    ours, theirs = trial.best_seconds(lambda: bootstrap(days, pillars, quotes, Conventions()), peer)
    yield rate_row(f"Curves on {len(days):,} dates", len(days) / ours, "QuantLib", peer_curves / theirs, 50)
