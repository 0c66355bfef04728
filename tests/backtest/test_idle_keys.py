"""A key that a study never reads is refused or warned of, and `data check` shows how a deal's tables are read."""

import re
import tomllib
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pytest

import backtest
from backtest.deals.templates import templates
from backtest.deals.writing import flatten
from backtest.montecarlo import blocks
from backtest.studies.comparison import result_differences
from benchmarks.bench_futures import DAY, invented_market

ISSUE = ("--issue", "2001-03-01")
PLAIN = (bool, int, float)


def idle_keys(result):
    return [notice.subject for notice in result.notices if notice.code == "idle_key"]


@pytest.mark.parametrize(
    ("words", "idle", "read"),
    [
        (("run", *ISSUE), "model.volatility=0.5", "terms.coupon_bp=120"),
        (("simulate", "--paths", 200, "--as-of", "2002-01-02"), "model.initial_spread_bp=90", "model.volatility=0.5"),
        (("surveil", *ISSUE, "--every", "1y", "--paths", 200), "model.initial_spread_bp=90", "terms.coupon_bp=120"),
        (("sweep", "--vary", "coupon_bp=100,150", "--paths", 200), "market.max_gap_days=9", "model.volatility=0.9"),
    ],
)
def test_a_key_that_changes_nothing_is_warned_of_and_the_run_keeps_the_warning(stocked, words, idle, read):
    done = stocked(words[0], "note.toml", *words[1:], "--set", idle, "--set", read, "--json").json
    said = [notice["subject"] for notice in done["notices"] if notice["code"] == "idle_key"]
    assert said == [idle.partition("=")[0]]
    assert stocked("report", done["run"], "--json").json["warnings"] == done["warnings"]


def test_a_key_that_acts_only_late_in_a_back_test_is_not_called_idle(stocked):
    done = stocked("run", "note.toml", *ISSUE, "--set", "market.default_rate=0.01", "--json").json
    assert not [text for text in done["warnings"] if "no difference" in text]


def test_an_idle_key_costs_no_second_run(tranchelab, monkeypatch):
    calls, tally_block = [], blocks.tally_block
    monkeypatch.setattr(blocks, "tally_block", lambda *task: calls.append(task) or tally_block(*task))
    done = tranchelab("simulate", "cpdo-standard", "--paths", 50, "--set", "holding=2", "--set", "coupon_bp=150")
    assert "holding makes no difference" in done.err and "coupon_bp" not in done.err
    assert len(calls) == 1


def test_python_is_warned_too_whatever_the_deal_was_used_for_before(market, short_note):
    deal = short_note(model__volatility=0.5)
    assert idle_keys(backtest.simulate(deal, market(), as_of="2002-01-02", paths=50)) == []
    assert idle_keys(backtest.run(deal, market(), issue="2001-03-01")) == ["model.volatility"]
    assert idle_keys(backtest.simulate(deal, market(), as_of="2002-01-02", paths=50)) == []


def test_a_key_that_only_a_worker_reads_is_not_called_idle():
    deal = backtest.load_deal("cpdo-standard", {"model.step": "6m"})
    assert idle_keys(backtest.simulate(deal, paths=20_000, runner=backtest.Runner(workers=2))) == []


def test_a_key_is_not_called_idle_where_the_work_that_reads_it_is_reused(tranchelab):
    words = ("sweep", "cpdo-standard", "--vary", "coupon_bp=100", "--paths", 50, "--set", "model.step=6m", "--resume")
    assert "no difference" not in tranchelab(*words).err
    again = tranchelab(*words).err
    assert "took 1 from earlier runs" in again and "no difference" not in again


def test_no_number_in_any_template_is_called_idle_if_it_moves_a_simulation():
    """A template that needs the user's data is left out. A list of tranches or names gives its first entry's keys."""
    tried, seen = set(), Counter()
    for template, path in templates().items():
        try:
            plain = backtest.simulate(template, paths=20)
        except backtest.InputError:
            continue
        kind = plain.about.deals[0]["kind"]
        for key, value in flatten(tomllib.loads(path.read_text("utf-8"))):
            if type(value) not in (int, float) or (kind, key) in tried or re.search(r"\.([2-9]|\d\d)\.", key):
                continue
            tried.add((kind, key))
            with suppress(backtest.InputError):
                result = backtest.simulate(backtest.load_deal(template, {key: moved(value)}), paths=20)
                seen["warned" if idle_keys(result) else "read"] += 1
                assert not idle_keys(result) or result_differences(plain, result).empty, (template, key)
    assert seen["read"] > 25 and seen["warned"] > 0


def moved(value):
    if isinstance(value, bool):
        return not value
    return value + 1 if isinstance(value, int) else value * 0.9 + 0.001


STUDIES = [
    ("cpdo-sample", backtest.run, {"issue": "2006-07-03", "as_of": "2007-03-30"}),
    (
        "cpdo-sample",
        backtest.stress,
        {"issue": "2006-07-03", "as_of": "2006-09-29", "scale": {"*spread": 2}, "paths": 20},
    ),
    ("cpdo-sample", backtest.surveil, {"issue": "2006-07-03", "as_of": "2006-09-29", "paths": 20}),
    ("cco-oil-sample", backtest.run, {"issue": "2008-07-03", "step": "3m"}),
    ("cco-oil-sample", backtest.price, {"paths": 20}),
    ("cco-oil-sample", backtest.calibrate, {}),
    ("clo-us", backtest.cashflows, {}),
    ("clo-us", backtest.run, {"issue": "2007-01-16", "as_of": "2007-04-30"}),
    ("cdo-bb-pool", backtest.risk, {"paths": 1000, "levels": [0.9]}),
    ("cdx-tranches", backtest.price, {"method": "semi-analytic"}),
    ("cdx-ig-tranches", backtest.risk, {}),
    ("cdx-ig-tranches", backtest.hedge, {}),
    ("spread-wti", backtest.price, {"data": invented_market(), "as_of": DAY}),
    ("spread-wti", backtest.risk, {"data": invented_market(), "as_of": DAY, "paths": 100}),
]


@pytest.mark.parametrize(
    ("template", "study", "options"), STUDIES, ids=[f"{row[1].__name__} {row[0]}" for row in STUDIES]
)
def test_moving_every_number_and_switch_that_a_study_calls_idle_changes_none_of_its_figures(template, study, options):
    stated = {key: value for key, value in flatten(backtest.load_deal(template).document) if type(value) in PLAIN}
    before = study(backtest.load_deal(template, stated), **options)
    changes = {}
    for key in idle_keys(before):
        with suppress(backtest.InputError):  # some keys cannot move alone
            backtest.load_deal(template, changes | {key: moved(stated[key])})
            changes[key] = moved(stated[key])
    assert changes
    assert result_differences(before, study(backtest.load_deal(template, changes), **options)).empty, list(changes)


def test_a_varied_or_solved_key_that_is_never_read_is_named(market, short_note):
    dated = {"as_of": "2002-01-02", "paths": 200}
    swept = backtest.sweep(short_note(), market(), vary={"model.initial_spread_bp": [30, 90]}, **dated)
    assert "model.initial_spread_bp makes no difference: every value of it gives the same figures." in swept.warnings
    with pytest.raises(backtest.InputError, match=r"initial_spread_bp makes no difference"):
        backtest.solve(short_note(), market(), key="model.initial_spread_bp", rating="A", low=30, high=90, **dated)


def test_a_rate_in_percent_is_read_and_a_fraction_for_basis_points_is_doubted():
    assert backtest.load_deal("cpdo-standard", {"market.curve": "2%"}).document["market"]["curve"] == 0.02
    assert "For 2%, write 200." in backtest.load_deal("cpdo-standard", {"coupon_bp": 0.02}).warnings[0]


def test_data_check_shows_how_a_deals_tape_is_read_and_stores_nothing(tranchelab):
    Path("tape.csv").write_text("Issuer,Par,Rating,Coupon (%),Analyst,Status\nA,60,BB,6,x,ok\nB,40,B,7,y,ok\n")
    tranches = '[[terms.tranches]]\nname = "senior"\npar = 70\ncoupon = 0.05\n[[terms.tranches]]\nname = "equity"\n'
    Path("deal.toml").write_text(
        f'kind = "cdo"\n[terms]\nmaturity = "5y"\npool = "tape.csv"\n{tranches}[market]\ncurve = 0.04\n'
    )
    (table,) = tranchelab("data", "check", "deal.toml", "--json").json["tables"]
    assert (table["key"], table["used"]["Par"], "Analyst" in table["passed_over"]) == ("terms.pool", "par", True)
    assert "passed over" in (out := tranchelab("data", "check", "deal.toml").out) and "By default, recovery" in out
    assert tranchelab("data", "check", "cdo-bb-pool", "--set", "terms.pool=tape.csv", "--json").json["tables"]
    assert not Path("tranchelab.db").exists()


def test_a_column_of_quotes_that_goes_unused_is_reported(tmp_path):
    (file := tmp_path / "quotes.csv").write_text("date,tranche,upfront (%),index,ask\n2008-03-18,0-3%,45,140,46\n")
    result = backtest.price("itraxx-s8", quotes=file)
    assert any("'ask'" in text for text in result.warnings) and any(str(file) in text for text in result.about.notes)


def test_a_key_that_is_set_twice_is_warned_of(tranchelab):
    done = tranchelab(
        "simulate", "cpdo-standard", "--paths", 20, "--set", "terms.coupon_bp=100", "--set", "coupon_bp=300"
    )
    assert "--set terms.coupon_bp=100 makes no difference: the key is set again." in done.err
