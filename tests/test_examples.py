"""Every example runs, and so does every command in an example's comments."""

import runpy
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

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
    done = tranchelab(*words, *(["--paths", 1000] if words[0] != "run" else []))
    assert "(run 1)" in done.out
    assert tranchelab("report", 1).out == done.out


def test_the_new_instrument_takes_under_100_lines():
    assert len((EXAMPLES / "super_senior.py").read_text().splitlines()) < 100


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


def test_the_papers_sensitivity_studies_each_print_a_table(capsys):
    script = runpy.run_path(str(EXAMPLES / "cpdo_sensitivities.py"))
    script["main"](20)
    out = capsys.readouterr().out
    assert all(f"Sweep of {title}" in out for title in script["STUDIES"])


def test_the_notebook_fits_the_volatility_that_it_invented(capsys):
    names = runpy.run_path(str(EXAMPLES / "notebook.py"))
    assert names["fit"].deal["model"]["volatility"] == pytest.approx(0.02 * 261**0.5, rel=0.1)
    assert "Simulation of cpdo-standard" in capsys.readouterr().out
