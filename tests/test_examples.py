"""Every example runs, and so does every command in an example's comments."""

import runpy
import shlex
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

import backtest

EXAMPLES = Path(__file__).parent.parent / "examples"
COMMANDS = [
    line.removeprefix("#   tranchelab ")
    for path in sorted(EXAMPLES.glob("*.toml"))
    for line in path.read_text().splitlines()
    if line.startswith("#   tranchelab ")
]
DAYS = pd.bdate_range("2001-01-01", "2003-12-31")


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_in_a_deal_file_runs_and_its_stored_run_reports_the_same(tranchelab, command):
    words = [str(EXAMPLES.parent / word) if word.startswith("examples/") else word for word in shlex.split(command)]
    if words[0] not in ("run", "price"):
        words += ["--paths", 1000 if words[0] == "solve" else 100]
    if words[0] in ("run", "surveil"):
        words += ["--as-of", "2006-10-31"]
    if words[0] in ("simulate", "sweep", "surveil"):
        words += ["--set", "terms.maturity=2y"]
    done = tranchelab(*words)
    assert "(run 1)" in done.out
    assert tranchelab("report", 1).out == done.out


def test_the_new_instrument_takes_about_100_lines():
    assert len((EXAMPLES / "super_senior.py").read_text().splitlines()) <= 105


def test_the_super_senior_note_unwinds_at_the_loss_of_a_closed_form():
    spreads = pd.Series(np.where(DAYS < "2002-01-01", 40.0, 200.0), DAYS, name="index (bp)")
    deal = backtest.load_deal(EXAMPLES / "super_senior.toml", {"market.spread": "index", "market.curve": 0.03})
    (row,) = backtest.run(deal, spreads, issue="2001-01-03").results.itertuples()
    years, decay = (pd.Timestamp("2006-01-03") - pd.Timestamp("2002-01-01")).days / 365, 0.03 + 0.005
    annuity = (1 - np.exp(-decay * years)) / decay * 365 / 360
    assert (row.outcome, row.end) == ("cash_out", pd.Timestamp("2002-01-01"))
    assert row.loss == pytest.approx(20 * 0.25 * (0.0200 - 0.0040) * annuity, rel=1e-6)


def test_a_part_of_pnl_that_would_overwrite_a_key_is_refused(tmp_path):
    for name in ("super_senior.py", "super_senior.toml"):
        (tmp_path / name).write_text((EXAMPLES / name).read_text().replace('"spread_moves"', '"issue"'))
    with pytest.raises(backtest.InputError, match="SuperSenior calls a figure 'issue'"):
        backtest.run(tmp_path / "super_senior.toml", issue="2008-07-03")


def test_the_volatility_rule_halves_its_leverage_when_spreads_move_twice_as_much():
    def leverage(daily_move):
        spreads = pd.Series(100 * np.exp(daily_move * (np.arange(len(DAYS)) % 2)), DAYS, name="index (bp)")
        keys = {"market.spread": "index", "market.curve": 0.03, "market.default_rate": 0, "terms.cash_in": False}
        keys |= {"terms.rebalance_band": 0, "terms.max_leverage": 100, "strategy.half_life": 0.1, "time_decay": 0}
        nav = backtest.run(backtest.load_deal(EXAMPLES / "vol_target.toml", keys), spreads, issue="2001-01-03").nav
        return nav["leverage"].tail(100).mean()

    assert leverage(0.01) / leverage(0.02) == pytest.approx(2, rel=0.02)


def test_the_papers_sensitivity_studies_each_print_a_table(capsys, monkeypatch):
    load = backtest.load_deal
    monkeypatch.setattr(backtest, "load_deal", lambda name, keys: load(name, keys | {"terms.maturity": "1y"}))
    script = runpy.run_path(str(EXAMPLES / "cpdo_sensitivities.py"))
    script["main"](20)
    out = capsys.readouterr().out
    assert all(f"Sweep of {title}" in out for title in script["STUDIES"])


def test_the_super_senior_note_has_headroom_and_a_closed_form_sensitivity():
    spreads = pd.Series(np.where(DAYS < "2002-01-01", 40.0, 60.0), DAYS, name="index (bp)")
    deal = backtest.load_deal(EXAMPLES / "super_senior.toml", {"market.spread": "index", "market.curve": 0.03})
    dates = {"issue": "2001-01-03", "as_of": "2003-01-03"}

    def nav(spread):
        decay, years = 0.03 + 0.25 * spread, 1096 / 365
        return 1 + 20 * 0.25 * (0.0040 - spread) * (1 - np.exp(-decay * years)) / decay * 365 / 360

    (price,) = backtest.price(deal, spreads, method="closed-form", live=True, **dates).summary.itertuples()
    assert (price.nav, price.cs01) == pytest.approx((nav(0.0060), nav(0.0061) - nav(0.0060)), rel=1e-6)
    (room,) = backtest.surveil(deal, spreads, every="5y", paths=100, **dates).headroom.itertuples()
    assert (room.test, room.headroom) == ("unwind", pytest.approx(nav(0.0060) - 0.8))


def test_the_notebook_goes_from_a_frame_to_a_stored_and_plotted_surveillance(tmp_path, monkeypatch):
    notebook = nbformat.read(EXAMPLES / "surveillance.ipynb", 4)
    (study,) = (cell for cell in notebook.cells if 'every="6m"' in cell.source)
    study.source = study.source.replace('every="6m"', 'every="30m"').replace("paths=2000", "paths=100")
    notebook.cells.append(
        nbformat.v4.new_code_cell(
            "import time\nfor progress in (None, False):\n"
            "    list(backtest.Runner(progress=progress).map(time.sleep, [(0.3,)] * 2, f'Waiting {progress}'))"
        )
    )
    monkeypatch.setenv("PYTHONPATH", str(EXAMPLES.parent))
    client, sent = NotebookClient(notebook, timeout=120, resources={"metadata": {"path": tmp_path}}), []
    process = client.process_message
    client.process_message = lambda message, *rest: sent.append(str(message["content"])) or process(message, *rest)
    client.execute()

    shown = [output.data for cell in notebook.cells for output in cell.get("outputs", ()) if "data" in output]
    assert any("Surveillance of Series 1" in data.get("text/html", "") for data in shown)
    figure = [data["application/vnd.plotly.v1+json"] for data in shown if "application/vnd.plotly.v1+json" in data][-1]
    assert "NAV" in figure["layout"]["title"]["text"]
    bars = [text for text in sent if "<progress" in text and "Waiting" in text]
    assert bars and all("Waiting None" in text for text in bars)
    assert not any("<progress" in data.get("text/html", "") for data in shown)
    assert backtest.Store(tmp_path / "notebook.db").load(1).reviews["date"].dt.year.max() == 2019
