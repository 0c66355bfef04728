"""June 2007 to March 2008 on a mixed book, each night importing only what was known then."""

import pickle
from pathlib import Path

import pandas as pd
import pytest

from backtest.commands.output import Output
from backtest.montecarlo import blocks
from backtest.surveillance import job, reviews

BOOK = {
    "cpdo": """kind = "cpdo"
issue = 2006-07-03
market = { spread = "cdx_ig_5y", curve = "usd", default_rate = "default_rate_bbb" }
model = { step = "3m" }""",
    "tranche": """kind = "cdco"
issue = 2007-03-20
market = { curve = 0.05, spread = "cdx_ig_5y", default_events = [{ date = 2008-01-23, name = "index" }] }
[terms]
credits = [{ name = "index", count = 25 }]
tranches = [{ name = "0-5", attachment = 0, detachment = 0.05, coupon_bp = 500 }]""",
    "pool": """kind = "cdo"
issue = 2006-03-01
market = { curve = 0.04, default_rates = { BB = "default_rate_bb" } }
model = { mark_paths = 1000 }
[terms]
pool = [{ count = 10, par = 1, rating = "BB", coupon = 0.05 }]
tranches = [{ name = "senior", par = 8, coupon = 0.04 }, { name = "equity" }]""",
}
NIGHTS = pd.date_range("2007-06-01", "2008-02-29", freq="W-FRI").union(pd.bdate_range("2008-03-01", "2008-03-31"))
SKIPPED = {3, 8, 20, 21, 37, 39, 41, 42, 45, 55}
DOUBLED = {0, 9, 38, 46}
# Each of these dies: in a simulation, before its alerts are raised, before they are printed, or before they are marked.
KILLED = {
    (reviews, "tallies"): {7, 33},
    (job, "_remember"): {24, 43},
    (Output, "print"): {10, 36, 44},
    (job, "mark_delivered"): {34},
}


@pytest.fixture
def shared_simulations(monkeypatch):
    """Let the second play take a block of paths from the first, if it reaches the very same state and market."""
    tally_block, found = blocks.tally_block, {}

    def once(start, *draws):
        key = pickle.dumps((start.deal.behaviour, start.day, start.lane, start.simulator, draws))
        if key not in found:
            found[key] = tally_block(start, *draws)
        return found[key]

    monkeypatch.setattr(blocks, "tally_block", once)


def known_data(reference):
    def read(name):
        return pd.read_csv(reference / "clean" / f"{name}.csv", index_col=0)

    daily = read("cdx_ig_5y").join(read("usd_rates")[["usd_3m (%)", "usd_5y (%)"]], how="outer")
    annual = read("default_rates").filter(regex="_bbb? ").loc[2000:]
    annual.index = [f"{year}-12-31" for year in annual.index]
    return pd.concat([daily["2006-06-01":], annual]).rename(index=pd.Timestamp).sort_index().rename_axis("date")


def die(*_, **__):
    raise KeyboardInterrupt


def play(tranchelab, monkeypatch, data, db, disturbed):
    """Give each alert that was printed, with the night on which it first was."""
    delivered, imported = {}, pd.Timestamp.min
    for number, night in enumerate(NIGHTS):
        if disturbed and number in SKIPPED:
            continue
        new = data[(data.index > imported) & (data.index <= night)].dropna(axis="columns", how="all")
        if len(new):
            new.to_csv("tonight.csv")
            tranchelab("data", "import", "tonight.csv", "--db", db)
        imported = night
        job = ("surveil", "book", "--every", "6m", "--paths", 300, "--update", "--fail-on", "downgrade")
        job += ("--as-of", night.date(), "--json", "--db", db)
        for _ in range(1 + (disturbed and number in DOUBLED)):
            with monkeypatch.context() as patch:
                for place, nights in KILLED.items():
                    if disturbed and number in nights:
                        patch.setattr(*place, die)
                done = tranchelab(*job, status=None)
            if done.status != 1:
                assert done.status == 3 * bool(done.json["alerts"])
                for alert in done.json["alerts"]:
                    delivered.setdefault(tuple(alert[key] for key in ("deal", "tranche", "date", "from", "to")), night)
    assert [
        row for row in tranchelab("alerts", "--pending", "--db", db, "--json").json["alerts"] if row["notches"] > 0
    ] == []
    return delivered


@pytest.mark.usefixtures("shared_simulations")
def test_killed_doubled_and_skipped_nights_deliver_the_alerts_of_an_undisturbed_job(tranchelab, monkeypatch, reference):
    Path("book").mkdir()
    for name, text in BOOK.items():
        Path("book", f"{name}.toml").write_text(text)
    data = known_data(reference)
    calm, rough = (play(tranchelab, monkeypatch, data, f"{name}.db", name == "rough") for name in ("calm", "rough"))
    assert set(rough) == set(calm)
    assert sum(rough[alert] > calm[alert] for alert in calm) > 3

    *downgrades, default = sorted(alert for alert in calm if alert[0] == "cpdo")
    assert default[-1] == "D" and ("tranche", "0-5", "2008-01-23") in [alert[:3] for alert in calm if alert[-1] == "D"]
    junk = next(alert for alert in downgrades if not alert[-1].startswith(("A", "BBB")))
    assert calm[junk] < pd.Timestamp(default[2])
