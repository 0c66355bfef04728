"""A 3-7% tranche of 125 names on base correlations, and its sensitivity to each name, beside ORE.

ORE runs in an environment of its own: the one in TRANCHELAB_ORE_ENV, or else .venv-ore, which `make bench` installs.
It has 41 buckets and 32 steps, the quickest setting known to keep its accuracy, and only its pricing is timed. Ours
starts from the deal's hazards and its rate, and keeps nothing from one call to the next.
"""

import math
from collections.abc import Iterator
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import backtest
from benchmarks.harness import Row, Trial, ask_peer, verdict
from instruments.cdco.index.risk import wider_curves
from marketdata.dates.days import CALENDAR_YEAR, DAYS_A_YEAR, to_day

DEAL: dict[str, Any] = {
    "date": "2026-03-20",
    "maturity": "2031-03-20",
    "hazards": (np.linspace(20, 119.2, 125) / 1e4 / 0.6).tolist(),
    "recovery": 0.4,
    "rate": 0.04,
    "coupon": 0.01,
    "tranche": [0.03, 0.07],
    "base_correlation": [[0.03, 0.45], [0.07, 0.55], [0.15, 0.65]],
    "buckets": 41,
    "steps": 32,
}


def measure(trial: Trial) -> Iterator[Row]:
    hazards, (low, high) = DEAL["hazards"][:: trial.size(1, 10)], DEAL["tranche"]
    terms = {
        "convention": "isda",
        "maturity": DEAL["maturity"],
        "credits": [{"name": f"n{place}", "hazard": hazard} for place, hazard in enumerate(hazards)],
        "tranches": [{"name": "3-7", "attachment": low, "detachment": high}],
    }
    tables = {"market": {"curve": DEAL["rate"]}, "model": {"base_correlation": DEAL["base_correlation"]}}
    note = backtest.load_deal({"kind": "cdco", "terms": terms, **tables}).instrument
    pricing, day, coupons = note.pricing, to_day(DEAL["date"]), np.array([DEAL["coupon"]])
    lane, quotes, curve = note.open(np.array([day])), note.names.stated_quotes(), note.curve.stated(day, 0.0)

    def market() -> tuple[Any, ...]:
        valuation = pricing.of_lane(lane, day, quotes, curve)
        return valuation, (pricing.points, pricing.correlations(lane, quotes, valuation)[0], coupons)

    def price() -> float:
        valuation, tranche = market()
        return -valuation.sellers_value(*tranche)[0]

    def sensitivities() -> tuple[Any, ...]:
        valuation, tranche = market()
        wider = wider_curves(valuation, note.index.swap(day, curve, to_day(DEAL["maturity"])))
        return -valuation.name_effects(*tranche, wider)[0, 0], wider

    changes, wider = sensitivities()
    wider_hazards = wider.at(np.ones(1))[:, 0] * DAYS_A_YEAR / CALENDAR_YEAR
    peer = _ore(trial, DEAL | {"hazards": hazards, "wider": wider_hazards.tolist()})
    one, every = trial.best_seconds(price, sensitivities, repeats=20)
    for label, ours, theirs, target in (
        (f"{len(hazards)} names, a 3-7% tranche on base correlations", one, peer["one"], 15),
        (f"Its {len(hazards)} sensitivities", every, peer["all"], 100),
    ):
        times = f"{1e3 * ours:,.1f} ms", f"ORE {1e3 * theirs:,.0f} ms"
        yield Row(label, *times, f"{theirs / ours:,.0f}x", f"{target}x, {verdict(theirs / ours >= target)}")
    miss, worst = abs(price() - peer["value"]), np.abs(changes / peer["changes"] - 1).max()
    yield Row("Its value", f"{price():.5f}", f"ORE {peer['value']:.5f}", f"{miss:.0e}", f"5e-4, {verdict(miss < 5e-4)}")
    sums = f"{changes.sum():.3e} in all", f"ORE {sum(peer['changes']):.3e}"
    yield Row("The sensitivity that differs most", *sums, f"{worst:.2%}", f"2%, {verdict(worst < 0.02)}")


def _ore(trial: Trial, deal: dict[str, Any]) -> dict[str, Any]:
    if not trial.peers:
        return {"value": math.nan, "changes": [math.nan], "one": math.nan, "all": math.nan}
    with TemporaryDirectory() as scratch:
        return ask_peer("ORE", "peer_ore_tranche.py", deal | {"folder": scratch})
