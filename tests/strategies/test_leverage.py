import sys

import numpy as np
import pytest

import backtest

RULE = """
from pathlib import Path
Path("loaded").touch()

class Counting:
    memory_slots = 1

    def __init__(self, per_step):
        self.per_step = per_step

    def target(self, note):
        note.nav[:] = 0  # must not reach the note
        note.memory = note.memory + 1
        return self.per_step * note.memory[:, 0]
"""
OWN = ("--set", "strategy.rule=rules/mine.py:Counting", "--set", "strategy.per_step=0.1")


@pytest.fixture
def rule_file(tmp_path):
    (tmp_path / "rules").mkdir()
    (tmp_path / "rules" / "mine.py").write_text(RULE)
    return tmp_path / "rules" / "mine.py"


def test_after_a_loss_the_shortfall_rule_levers_up_and_cppi_levers_down(market, short_note):
    daily, annual = market()
    daily.loc["2002-01-08":, "index_spread (bp)"] = daily.loc["2002-01-07", "index_spread (bp)"] + 15
    rules = [{"strategy__gearing": 1, "strategy__cushion": 0.02}, {"strategy__rule": "cppi", "strategy__floor": 0.8}]
    shortfall, cppi = (
        backtest.run(short_note(terms__rebalance_band=0, **rule), [daily, annual], issue="2002-01-07").nav
        for rule in rules
    )
    assert shortfall["nav"][1] < shortfall["nav"][0]
    assert shortfall["leverage"][1] > shortfall["leverage"][0]
    assert cppi["leverage"][1] - cppi["leverage"][0] == pytest.approx(30 * (cppi["nav"][1] - cppi["nav"][0]), rel=0.05)


def test_leverage_moves_only_outside_the_band_or_on_a_roll(market, short_note):
    result = backtest.run(
        short_note(market__default_rate=0, strategy__gearing=1, strategy__cushion=0.01), market(), issue="2002-01-07"
    )
    leverage = result.nav.set_index("date")["leverage"][:-1]
    moves = (leverage.diff() / leverage).drop(result.events["date"][result.events["event"] == "roll"]).dropna()
    assert (moves != 0).sum() > 2
    assert (moves[moves != 0].abs() > 0.25).all()


def test_a_users_rule_loads_from_a_file_and_keeps_its_own_memory(market, short_note, rule_file, monkeypatch):
    monkeypatch.chdir(rule_file.parent)
    before = list(sys.path)
    deal = short_note(strategy__rule=f"{rule_file}:Counting", strategy__per_step=0.1, terms__rebalance_band=0)
    result = backtest.run(
        deal, market(), issue_from="2002-03-01", issue_to="2002-03-04", every="1d", as_of="2002-03-29"
    )
    for _, nav in result.nav.groupby("issue"):
        np.testing.assert_allclose(nav["leverage"], 0.1 * np.arange(1, len(nav) + 1))
    assert result.nav["nav"].min() > 0.9
    assert sys.path == before


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("class Counting(:", "mine.py: SyntaxError"),
        ("class Counter: pass", "has no class 'Counting'. Did you mean 'Counter'?"),
        (RULE.replace("per_step):", "size):"), "per_step"),
        (RULE.replace("def target", "def aim"), "needs a method 'target"),
        (RULE.replace("note.memory[:, 0]", "note.spred"), "mine.py:Counting, line 14: AttributeError"),
        (RULE.replace("note.memory[:, 0]", "float('nan')"), "not a number"),
    ],
)
def test_a_fault_in_a_users_rule_is_reported_as_bad_input(stocked, rule_file, source, message):
    rule_file.write_text(source)
    assert message in stocked("run", "note.toml", "--issue", "2002-01-07", *OWN, status=2).err


def test_a_stored_run_loads_its_code_only_for_a_rerun_that_trusts_the_file(stocked, rule_file, tmp_path):
    stocked("run", "note.toml", "--issue", "2002-01-07", "--as-of", "2002-04-08", *OWN)
    rule_file.write_text(RULE + "# edited\n")
    (tmp_path / "loaded").unlink()
    for command in (
        ("runs", "show", 1),
        ("report", 1),
        ("report", 1, "--html", "r.html"),
        ("runs", "export", 1),
        ("runs", "compare", 1, 1),
    ):
        stocked(*command)
    assert f"--trust {rule_file}" in stocked("runs", "rerun", 1, status=2).err
    assert not (tmp_path / "loaded").exists()
    again = stocked("runs", "rerun", 1, "--trust", "rules/mine.py", "--json").json
    assert (tmp_path / "loaded").exists()
    assert again["same"]
    assert "has changed since run 1" in again["warnings"][-1]
