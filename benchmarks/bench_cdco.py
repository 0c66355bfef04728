"""Tranches of 125 names, each with its own CDS curve, beside FinancePy.

FinancePy runs in an environment of its own: the one in TRANCHELAB_FINANCEPY_ENV, or else .venv-financepy, which
`make bench` installs. Its simulations draw default times only, and both paths of an antithetic pair count. Ours are
whole calls of `price`: the bootstrap, the paths and five tranches' legs. The semi-analytic tranche starts from
bootstrapped curves on both sides.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import backtest
from backtest.studies.price import price
from benchmarks.harness import Row, best_seconds, peak_megabytes, rate_row, verdict

PATHS = 500_000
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
LARGE = """
import backtest
from backtest.studies.price import price
credits = [{"name": f"n{i}", "hazard": 0.005 + i * 5e-5} for i in range(1000)]
price(backtest.load_deal("cdx-tranches", {"terms.credits": credits}), paths=1_000_000)
"""


def measure() -> Iterator[Row]:
    peer = _financepy()
    keys = {
        "terms.credits": [
            {"name": f"n{i}", "spread_bp": spreads, "recovery": POOL["recovery"]}
            for i, spreads in enumerate(POOL["spreads_bp"])
        ],
        "market.curve": POOL["rate"],
        "model.correlation": POOL["correlation"],
        "model.degrees_of_freedom": POOL["freedom"],
    }
    for copula, label, target in (("gaussian", "Gaussian", 20), ("t", "t(10)", 300)):
        deal = backtest.load_deal("cdx-tranches", keys | {"model.copula": copula})
        (seconds,) = best_seconds(partial(price, deal, paths=PATHS))
        theirs = peer[copula]["answer"] / peer[copula]["seconds"]
        yield rate_row(f"125 names, {label} copula, paths", PATHS / seconds, "FinancePy", theirs, target)

    note = backtest.load_deal("cdx-tranches", keys).instrument
    day, curve = note.model.stated_start(), note.model.stated_curve(note.curve)
    valuation = note.pricing.valuation(note.open(np.array([day])), day, note.names.stated_quotes(), curve)
    work = partial(valuation.values, note.pricing.form, *np.array(POOL["tranche"])[:, None])
    (seconds,), values = best_seconds(work, repeats=10), work()
    yield rate_row(
        "125 names, semi-analytic 3-7% tranches", 1 / seconds, "FinancePy", 1 / peer["tranche"]["seconds"], 3
    )
    ours, theirs = 1e4 * values.protection[0] / values.annuity[0], peer["tranche"]["answer"]
    yield Row("Its premium", f"{ours:.2f} bp", f"FinancePy {theirs:.2f} bp", f"{ours / theirs - 1:+.2%}")

    peak = peak_megabytes(LARGE)
    yield Row("1,000 names, 1,000,000 paths, peak memory", f"{peak:,.0f} MB", target=f"1 GB, {verdict(peak < 1000)}")


def _financepy() -> dict[str, Any]:
    folder = Path(os.environ.get("TRANCHELAB_FINANCEPY_ENV") or Path(__file__).parent.parent / ".venv-financepy")
    python = folder / "bin" / "python"
    if not python.exists():
        sys.exit(f"There is no FinancePy environment in {folder}. Run 'make bench', or set TRANCHELAB_FINANCEPY_ENV.")
    script = Path(__file__).with_name("peer_financepy.py")
    done = subprocess.run([python, "-I", script], input=json.dumps(POOL), stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])
