"""A CLO of 250 loans with distinct terms, beside ORE's collateralised bond obligation. Times are one core's.

ORE runs in an environment of its own: the one in TRANCHELAB_ORE_ENV, or else .venv-ore. Both sides simulate the same
static deal of eight years, with five notes and their OC and IC tests. ORE draws default times and prices one note; its
rate leaves out the time to build its market. Ours is a whole call of `simulate`, with migration and every tranche. The
replay and the scenarios are of those loans in `clo-us`, with reinvestment and a legal final of 13 years.
"""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import backtest
from benchmarks.harness import Row, Trial, ask_peer, memory_row, rate_row, verdict

MONTHS = 96
NOTES = [
    {"name": "A", "par": 310, "spread_bp": 135, "oc": 1.30, "ic": 1.25},
    {"name": "B", "par": 70, "spread_bp": 175, "oc": 1.215, "ic": 1.20},
    {"name": "C", "par": 30, "spread_bp": 210, "oc": 1.14, "ic": 1.10},
    {"name": "D", "par": 30, "spread_bp": 310, "oc": 1.075, "ic": 1.05},
    {"name": "E", "par": 20, "spread_bp": 600, "oc": 1.04, "ic": 1.02},
]
MARKET = {"rate": 0.04, "recovery": 0.65, "hazard": 0.05, "correlation": 0.2}


def loans(count: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng(0)
    par, spreads, quarters = rng.uniform(1, 3, count), rng.uniform(250, 450, count), rng.integers(16, 33, count)
    rows = zip((500 * par / par.sum()).tolist(), spreads.tolist(), (3 * quarters).tolist(), strict=True)
    return [{"par": par, "spread_bp": spread, "months": months} for par, spread, months in rows]


def pool(count: int) -> list[dict[str, Any]]:
    return [{"maturity": f"{loan.pop('months')}m", "rating": "B", **loan} for loan in loans(count)]


def static_deal(count: int) -> backtest.Deal:
    steps: list[dict[str, Any]] = [{"step": "fee", "rate_bp": 20}]
    for note in NOTES:
        steps.append({"step": "interest", "tranche": note["name"]})
        steps += [{"step": f"{test}_test", "tranche": note["name"], "level": note[test]} for test in ("oc", "ic")]
    steps += [{"step": "fee", "rate_bp": 25}, {"step": "principal"}, {"step": "residual"}]
    notes = [{key: note[key] for key in ("name", "par", "spread_bp")} for note in NOTES]
    terms = {"maturity": f"{MONTHS}m", "payment_every": "3m", "day_count": "act/360", "pool": pool(count)}
    terms |= {"recovery": MARKET["recovery"], "recovery_paid": "on_default"}
    terms |= {"tranches": [*notes, {"name": "equity"}], "waterfall": steps}
    return backtest.load_deal({"kind": "cdo", "terms": terms, "market": {"curve": MARKET["rate"]}})


def simulate_many(count: int, paths: int) -> None:
    backtest.simulate(static_deal(count), paths=paths)


def measure(trial: Trial) -> Iterator[Row]:
    def cpu_seconds(work: Callable[[], object], repeats: int = 2) -> float:
        """Count the time of every thread, so that a library which takes more cores gains nothing."""
        return trial.best_seconds(work, repeats=repeats, clock=time.process_time)[0]

    def paths_a_second(deal: backtest.Deal, paths: int) -> float:
        return paths / cpu_seconds(lambda: backtest.simulate(deal, paths=paths))

    count, paths, ore_paths = trial.size((250, 40_000, 500), (5, 100, 20))
    ore_rate, ore_seconds = _ore(trial, count, ore_paths)
    rate = paths_a_second(static_deal(count), paths)
    yield rate_row(f"CLO, {count} loans in a static eight-year deal, paths", rate, "ORE", ore_rate, 150)
    times = rate / paths_a_second(static_deal(10 * count), max(paths // 10, 100))
    target = f"at most 12x, {verdict(times <= 12)}"
    yield Row(f"The same with {10 * count:,} loans, time a path", f"{times:.1f}x that of {count}", target=target)

    tape = [loan | {"industry": f"industry {number % 25}"} for number, loan in enumerate(pool(count))]
    tiny = {"terms.pool": [loan | {"maturity": "2y"} for loan in tape], "model.mark_paths": 1000}
    tiny |= {"terms.maturity": "3y", "terms.reinvestment_period": "1y", "terms.non_call": "1y"}
    keys = {"terms.pool": tape, "terms.maturity": "13y"} | trial.size({}, tiny)
    clo = backtest.load_deal("clo-us", keys)
    rate = paths_a_second(clo, trial.size(8000, 100))
    yield rate_row(f"The same {count} loans in `clo-us`, paths", rate, "ORE", ore_rate, None)

    rates = np.linspace(0, 1, trial.size(10, 1))
    grid = {"cdr": 0.1 * rates, "cpr": 0.1 + 0.2 * rates, "recovery": 0.4 + 0.4 * rates}
    replay = partial(backtest.run, clo, issue="2005-01-18", as_of=trial.size(None, "2005-04-18"))
    scenarios = partial(backtest.cashflows, clo, breakeven=True, **grid)
    for name, work in (
        ("Its replay for 13 years, with quarterly marks", replay),
        (f"Its {len(rates) ** 3:,} scenarios, and every break-even at each CPR and recovery", scenarios),
    ):
        seconds = cpu_seconds(work, repeats=1)
        peer, target = f"ORE, {ore_paths} paths, {ore_seconds:.1f} s", f"1x, {verdict(seconds < ore_seconds)}"
        yield Row(name, f"{seconds:.1f} s", peer, f"{ore_seconds / seconds:.1f}x", target)

    many = trial.size(1_000_000, 100)
    peak = trial.peak_megabytes(simulate_many, count, many)
    yield memory_row(f"CLO, {count} loans, peak memory for {many:,} paths", peak)


def _ore(trial: Trial, count: int, paths: int) -> tuple[float, float]:
    """Give ORE's paths a second, without the time that one path takes with its set-up; and its seconds for all."""
    if not trial.peers:
        return math.nan, math.nan
    deal = MARKET | {"loans": loans(count), "notes": NOTES, "equity": 40, "months": MONTHS, "paths": [1, paths]}
    one, every = ask_peer("ORE", "peer_ore.py", deal)
    return (paths - 1) / (every["seconds"] - one["seconds"]), every["seconds"]
