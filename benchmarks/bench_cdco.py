"""Tranches of 125 names, each with its own CDS curve, beside FinancePy.

FinancePy runs in an environment of its own: the one in TRANCHELAB_FINANCEPY_ENV, or else .venv-financepy, which
`make bench` installs. Its simulations draw default times only, and both paths of an antithetic pair count. Ours are
whole calls of `price`: the bootstrap, the paths and five tranches' legs. The semi-analytic tranche starts from
bootstrapped curves on both sides.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import backtest
from benchmarks.harness import Row, Trial, ask_peer, memory_row, rate_row

CURVE_SHAPE = {"3y": 0.55, "5y": 1.0, "7y": 1.35, "10y": 1.7}
POOL = {
    # Invented spreads with a mean of 36 bp at five years, as CDX IG had in March 2007.
    "spreads_bp": [{tenor: level * k for tenor, k in CURVE_SHAPE.items()} for level in np.geomspace(6, 112, 125)],
    "recovery": 0.4,
    "rate": 0.05,
    "correlation": 0.3,
    "freedom": 10.0,
    "tranche": [0.03, 0.07],
}


def price_large_pool(names: int, paths: int) -> None:
    credits = [{"name": f"n{i}", "hazard": 0.005 + i * 5e-5} for i in range(names)]
    backtest.price(backtest.load_deal("cdx-tranches", {"terms.credits": credits}), paths=paths)


def measure(trial: Trial) -> Iterator[Row]:
    pool, paths = POOL | {"spreads_bp": POOL["spreads_bp"][:: trial.size(1, 25)]}, trial.size(500_000, 100)
    names, peer = len(pool["spreads_bp"]), _financepy(trial, pool)
    keys = {
        "terms.credits": [
            {"name": f"n{i}", "spread_bp": spreads, "recovery": POOL["recovery"]}
            for i, spreads in enumerate(pool["spreads_bp"])
        ],
        "market.curve": POOL["rate"],
        "model.correlation": POOL["correlation"],
        "model.degrees_of_freedom": POOL["freedom"],
    }
    for copula, label, target in (("gaussian", "Gaussian", 20), ("t", "t(10)", 300)):
        deal = backtest.load_deal("cdx-tranches", keys | {"model.copula": copula})
        (seconds,) = trial.best_seconds(partial(backtest.price, deal, paths=paths), repeats=2)
        theirs = peer[copula]["answer"] / peer[copula]["seconds"]
        yield rate_row(f"{names} names, {label} copula, paths", paths / seconds, "FinancePy", theirs, target)

    note = backtest.load_deal("cdx-tranches", keys).instrument
    day, curve = note.model.stated_start(), note.model.stated_curve(note.curve)
    valuation = note.pricing.valuation(note.open(np.array([day])), day, note.names.stated_quotes(), curve)
    work = partial(valuation.values, note.pricing.form, *np.array(POOL["tranche"])[:, None])
    (seconds,), values = trial.best_seconds(work, repeats=10), work()
    yield rate_row(
        f"{names} names, semi-analytic 3-7% tranches", 1 / seconds, "FinancePy", 1 / peer["tranche"]["seconds"], 3
    )
    ours, theirs = 1e4 * values.protection[0] / values.annuity[0], peer["tranche"]["answer"]
    yield Row("Its premium", f"{ours:.2f} bp", f"FinancePy {theirs:.2f} bp", f"{ours / theirs - 1:+.2%}")

    names, paths = trial.size((1000, 250_000), (10, 100))
    peak = trial.peak_megabytes(price_large_pool, names, paths)
    yield memory_row(f"{names:,} names, {paths:,} paths, peak memory", peak)


def _financepy(trial: Trial, pool: dict[str, Any]) -> dict[str, dict[str, float]]:
    if not trial.peers:
        return {work: {"answer": math.nan, "seconds": math.nan} for work in ("gaussian", "t", "tranche")}
    return ask_peer("FinancePy", "peer_financepy.py", pool)
