"""An analyst's notebook, written against the Python API of 0.2.0. It is part of the record, so it is never edited.

It writes files into the working folder, and leaves its figures in `answers`.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import backtest

answers = {}


def keep(name, table, *columns):
    answers[name] = {column: table[column].dropna().tolist() for column in columns}


# %% A market in a frame, and a store
days = pd.bdate_range("2015-01-01", "2015-06-30", name="date")
wave = np.sin(np.arange(len(days)) / 9)
market = pd.DataFrame({"index (bp)": 70 + 15 * wave, "usd_3m (%)": 1 + wave / 10, "usd_5y (%)": 2 + wave / 8}, days)
market.round(4).to_csv("market.csv")
store = backtest.Store("notebook.db")
keep("imported", store.add(backtest.read("market.csv")), "name", "unit", "version", "added")
keep("series", store.series("index").tail(2), "index (bp)")

# %% A CPDO, under the template's rule and under one of our own
roles = {"market.spread": "index", "market.default_rate": 0.002, "terms.maturity": "3y"}
note = backtest.load_deal("cpdo-standard", roles)
vintages = backtest.run(note, store.data, issue_from="2015-01-30", issue_to="2015-03-31", every="1m")
keep("vintages", vintages.results, "outcome", "pv", "min_nav")

Path("rules.py").write_text("""
from backtest.extend import Floats, NoteView

class BySpread:
    def __init__(self, carry: float = 0.03) -> None:
        self.carry = carry

    def target(self, note: NoteView) -> Floats:
        return self.carry / note.spread
""")
ours = {"kind": "cpdo", "terms": {"maturity": "3y"}, "strategy": {"rule": "rules.py:BySpread", "carry": 0.04}}
ours["market"] = {"spread": "index", "curve": "usd", "default_rate": 0.002}
keep("own rule", backtest.run(ours, store.data, issue="2015-01-30").results, "pv", "min_nav")

risk = backtest.simulate(note, paths=500, seed=3, runner=backtest.Runner(workers=1, progress=False))
keep("simulated", risk.summary, "pd", "pd_se", "expected_loss", "rating")
grid = backtest.sweep(note, vary={"model.volatility": [0.25, 0.45]}, paths=300)
keep("swept", grid.summary, "pd", "expected_loss")
watched = backtest.surveil(note, store.data, issue="2015-01-30", as_of="2015-03-31", every="1m", paths=300)
keep("reviews", watched.reviews, "nav", "pd", "rating")
shocked = backtest.stress(
    note, store.data, issue="2015-01-30", as_of="2015-02-27", shift={"index": 50, "usd_*": 1}, paths=300
)
keep("stressed", shocked.summary, "nav_stressed", "change", "pd")

# %% A CLO whose tape is a frame
tape = pd.DataFrame({"obligor": list("abcdefgh"), "par": [5, 4, 6, 5, 3, 7, 5, 5], "rating": ["B1", "B3"] * 4})
tape = tape.assign(**{"spread (bp)": range(300, 460, 20), "maturity": "3y"})
terms = {"terms.pool": tape, "terms.maturity": "4y", "terms.reinvestment_period": "1y", "market.curve": 0.03}
clo = backtest.load_deal("clo-us", terms)
flows = backtest.cashflows(clo, cdr=[0.02, 0.15], recovery=0.5)
keep("cash flows", flows.summary, "tranche", "wal", "loss", "irr")
keep("CLO", backtest.simulate(clo, paths=300).summary, "tranche", "pd", "expected_loss", "rating")

# %% Index tranches
tranches = backtest.load_deal("cdx-ig-tranches", {"terms.maturity": "1y", "market.spread": "index"})
keep("premiums", backtest.price(tranches, market, as_of="2015-06-30").summary, "tranche", "premium_bp")

# %% Keep, load and file a result
run = store.save(watched)
loaded = store.load(run)
keep("runs", store.runs(), "run", "kind", "status")
keep("loaded", loaded.tables["reviews"], "nav", "pd")
answers["about"] = {"series": sorted(loaded.about.series), "deals": [deal["name"] for deal in loaded.about.deals]}
loaded.to_html("note.html")
flows.to_excel("flows.xlsx")
keep("workbook", pd.read_excel("flows.xlsx", "summary", engine="openpyxl"), "tranche", "wal")

try:
    backtest.simulate(note, paths=0)
except backtest.InputError:
    answers["refused"] = {"arguments": ["paths"]}
