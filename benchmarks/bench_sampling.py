"""The time to a relative error of 5% in a rare PD: importance sampling, pilot included, against plain paths."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import backtest
from benchmarks.bench_cco import deal_and_prices
from benchmarks.harness import Row, Trial, verdict


def rare_cpdo() -> backtest.Deal:
    return backtest.load_deal("cpdo-standard", {"model.initial_spread_bp": 70, "terms.coupon_bp": 100})


def homogeneous_pool(counts: tuple[int, ...], freedom: float | None = None) -> backtest.Deal:
    """A hundred names with no recovery. Each tranche loses once more than its count of them default."""
    points = [(count + 0.5) / 100 for count in counts]
    tranches = [
        {"name": f"over {c}", "attachment": p, "detachment": p + 0.01, "coupon_bp": 1}
        for c, p in zip(counts, points, strict=True)
    ]
    credits = [{"name": "all", "count": 100, "hazard": 0.002, "recovery": 0.0}]
    model = {"correlation": 0.2} | ({"copula": "t", "degrees_of_freedom": freedom} if freedom else {})
    terms = {"maturity": "5y", "credits": credits, "tranches": tranches}
    return backtest.load_deal({"kind": "cdco", "terms": terms, "market": {"curve": 0.03}, "model": model})


def measure(trial: Trial) -> Iterator[Row]:
    yield _row(trial, "a pool's tranche", 100, homogeneous_pool((35,)))
    yield _row(trial, "a CPDO", 10, rare_cpdo())
    deal, prices = deal_and_prices()  # with more drift, so that the super senior's PD is near 1e-4
    yield _row(
        trial, "the CCO's super senior", 10, deal, prices.mul(np.exp(0.00036 * np.arange(len(prices))), axis="index")
    )


def _row(trial: Trial, label: str, target: int, *inputs: Any) -> Row:
    """Tilted paths grow until they reach the error. The plain time is scaled from a run of fixed size."""
    error, paths, plain_paths = trial.size((0.05, 2000, 200_000), (1.0, 1000, 100))
    while True:
        row = backtest.simulate(*inputs, paths=paths, sampling="importance").summary.iloc[-1]
        if row["pd_se"] <= error * row["pd"]:
            break
        paths += paths // 4
    tilted, plain = trial.best_seconds(
        partial(backtest.simulate, *inputs, paths=paths, sampling="importance"),
        partial(backtest.simulate, *inputs, paths=plain_paths),
    )
    plain_paths_needed = (1 - row["pd"]) / (row["pd"] * error**2)
    plain *= plain_paths_needed / plain_paths
    return Row(
        f"Time to a {error:.0%} error by importance sampling, {label} with a PD of {row['pd']:.1e}",
        f"{tilted:.2f} s",
        f"plain paths {plain:,.1f} s",
        f"{plain / tilted:,.0f}x",
        f"{target}x, {verdict(plain / tilted >= target)}",
    )
