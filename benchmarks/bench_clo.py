"""A CLO of 250 loans with distinct terms, beside ORE's collateralised bond obligation. Times are one core's.

ORE runs in an environment of its own: the one in TRANCHELAB_ORE_ENV, or else .venv-ore. Both sides simulate the same
static deal of eight years, with five notes and their OC and IC tests. ORE draws default times and prices one note; its
rate leaves out the time to build its market. Ours is a whole call of `simulate`, with migration and every tranche. The
replay and the scenarios are of those loans in `clo-us`, with reinvestment and a legal final of 13 years.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import backtest
from benchmarks.harness import Row, peak_megabytes, rate_row, verdict

LOANS, MONTHS, PATHS, ORE_PATHS = 250, 96, 40_000, 500
NOTES = [
    {"name": "A", "par": 310, "spread_bp": 135, "oc": 1.30, "ic": 1.25},
    {"name": "B", "par": 70, "spread_bp": 175, "oc": 1.215, "ic": 1.20},
    {"name": "C", "par": 30, "spread_bp": 210, "oc": 1.14, "ic": 1.10},
    {"name": "D", "par": 30, "spread_bp": 310, "oc": 1.075, "ic": 1.05},
    {"name": "E", "par": 20, "spread_bp": 600, "oc": 1.04, "ic": 1.02},
]
MARKET = {"rate": 0.04, "recovery": 0.65, "hazard": 0.05, "correlation": 0.2}
MILLION = """
import backtest
from benchmarks.bench_clo import static_deal
backtest.simulate(static_deal(250), paths=1_000_000)
"""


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


def measure() -> Iterator[Row]:
    few, many = _ore()
    theirs, budget = (ORE_PATHS - 1) / (many["seconds"] - few["seconds"]), many["seconds"]
    small, large = static_deal(LOANS), static_deal(10 * LOANS)
    seconds = _cpu(lambda: backtest.simulate(small, paths=PATHS)) / PATHS
    yield rate_row("250 loans, paths", 1 / seconds, "ORE", theirs, 150)
    times = _cpu(lambda: backtest.simulate(large, paths=PATHS // 10)) / (PATHS // 10) / seconds
    yield Row("2,500 loans, time a path", f"{times:.1f}x that of 250", target=f"12x, {verdict(times <= 12)}")

    tape = [loan | {"industry": f"industry {number % 25}"} for number, loan in enumerate(pool(LOANS))]
    clo, rates = backtest.load_deal("clo-us", {"terms.pool": tape, "terms.maturity": "13y"}), np.linspace(0, 1, 10)
    yield rate_row(
        "The same loans in `clo-us`, paths",
        8000 / _cpu(lambda: backtest.simulate(clo, paths=8000)),
        "ORE",
        theirs,
        None,
    )
    grid = {"cdr": 0.1 * rates, "cpr": 0.1 + 0.2 * rates, "recovery": 0.4 + 0.4 * rates}
    work: dict[str, Callable[[], object]] = {
        "Its replay for 13 years, with quarterly marks": lambda: backtest.run(clo, issue="2005-01-18"),
        "1,000 scenarios, and every break-even at each CPR and recovery": lambda: backtest.cashflows(
            clo, breakeven=True, **grid
        ),
    }
    for name, one in work.items():
        seconds = _cpu(one, repeats=1)
        peer = f"ORE, {ORE_PATHS} paths, {budget:.1f} s"
        yield Row(name, f"{seconds:.1f} s", peer, f"{budget / seconds:.1f}x", f"1x, {verdict(seconds < budget)}")
    peak = peak_megabytes(MILLION)
    yield Row("250 loans, 1,000,000 paths, peak memory", f"{peak:,.0f} MB", target=f"1 GB, {verdict(peak < 1000)}")


def _cpu(work: Callable[[], object], repeats: int = 2) -> float:
    """Count the time of every thread, so that a library which takes more cores gains nothing."""
    found = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        found.append(time.process_time() - start)
    return min(found)


def _ore() -> list[dict[str, float]]:
    folder = Path(os.environ.get("TRANCHELAB_ORE_ENV") or Path(__file__).parent.parent / ".venv-ore")
    if not (python := folder / "bin" / "python").exists():
        sys.exit(f"There is no ORE environment in {folder}. Run 'make bench', or set TRANCHELAB_ORE_ENV.")
    deal = MARKET | {"loans": loans(LOANS), "notes": NOTES, "equity": 40, "months": MONTHS, "paths": [1, ORE_PATHS]}
    script = Path(__file__).with_name("peer_ore.py")
    done = subprocess.run([python, "-I", script], input=json.dumps(deal), stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])
