"""The nightly job: what it alerts, when, and how often."""

import datetime as dt
from pathlib import Path

import pandas as pd
import pytest

import backtest
from backtest.reports import terminal

NOTE = """kind = "cpdo"
issue = 2001-04-02
terms = { maturity = "10y", coupon_bp = 50, coupon_every = "1y", cash_in = false }
market = { spread = "spread", curve = 0.03 }
model = { step = "1y" }
"""
OPTIONS = ("--every", "1m", "--paths", 300)
JOB = (*OPTIONS, "--update", "--fail-on", "downgrade")
RULE = """from pathlib import Path
class Rule:
    def __init__(self):
        self.leverage = float(Path("leverage.txt").read_text())
    def target(self, note):
        return self.leverage * {factor}
"""


class Desk:
    """A store with a spread of 70 bp up to Wednesday 2001-05-09, and a folder with one note, which is AAA."""

    def __init__(self, tranchelab, db="tranchelab.db"):
        self.call = lambda *words, **options: tranchelab(*words, "--db", db, **options)
        Path("book").mkdir()
        self.write("note")
        self.quote("2001-04-02", "2001-05-09", 70)

    def write(self, name, text=NOTE):
        Path("book", f"{name}.toml").write_text(text)

    def quote(self, first, last, level, name="spread"):
        pd.Series(level, pd.bdate_range(first, last, name="date"), name=f"{name} (bp)").to_csv("quotes.csv")
        self.call("data", "import", "quotes.csv")

    def night(self, *more, status=0, options=JOB):
        """So few paths leave most ratings unsettled, and that warning is left out."""
        found = self.call("surveil", "book", *options, "--json", *more, status=status).json
        return found | {"warnings": [text for text in found["warnings"] if "Sampling error" not in text]}

    def moves(self, *more, status=3):
        return [(row["deal"], row["date"], row["cause"]) for row in self.night(*more, status=status)["alerts"]]


@pytest.fixture
def desk(tranchelab):
    (desk := Desk(tranchelab)).night()
    return desk


def test_python_runs_the_same_job_and_its_alerts_wait_until_they_are_marked_as_delivered(desk):
    desk.quote("2001-05-10", "2001-05-10", 190)
    first = backtest.nightly("book", every="1m", paths=300)
    again = backtest.nightly("book", backtest.Store("tranchelab.db"), every="1m", paths=300)
    assert first.alerts[["deal", "from", "cause"]].to_numpy().tolist() == [["note", "AAA", "new data"]]
    assert again.alerts.equals(first.alerts) and again.behind == []
    assert again.result.about.run == first.result.about.run + 1
    again.mark_delivered()
    night = desk.night()
    assert (night["alerts"], night["watchlist"][0]["rating"]) == ([], first.alerts["to"][0])


def test_a_jump_between_reviews_is_seen_that_night_and_alerted_once(tranchelab, db):
    desk = Desk(tranchelab, db)
    (before,) = desk.night()["watchlist"]
    desk.quote("2001-05-10", "2001-05-10", 190)
    found = desk.night(status=3)
    (row,), (alert,) = found["watchlist"], found["alerts"]
    (replayed,) = desk.call("run", "book", "--as-of", "2001-05-10", "--json").json["results"]
    assert (row["date"], row["nav"], row["status"]) == ("2001-05-10", replayed["nav"], "ok")
    assert (row["previous_date"], row["nav_change"]) == ("2001-05-09", row["nav"] - before["nav"])
    assert (row["test"], row["headroom"]) == ("cash-out", pytest.approx(row["nav"] - 0.1))
    assert (alert["from"], alert["to"], alert["notches"]) == ("AAA", row["rating"], row["notches"])
    assert [review["date"] for review in found["reviews"]] == ["2001-04-02", "2001-05-02"]
    assert found["stability"][0]["downgrades"] == 0
    again = desk.night()
    assert (again["alerts"], again["watchlist"]) == ([], found["watchlist"])
    (listed,) = desk.call("alerts", "--json").json["alerts"]
    assert listed["delivered"] and "2001-05-10" in desk.call("alerts").out


def test_a_look_or_a_death_in_mid_print_does_not_lose_the_alert(desk, monkeypatch):
    desk.quote("2001-05-10", "2001-05-10", 190)
    desk.night(options=(*OPTIONS, "--update"))
    desk.night("--set", "coupon_bp=100", options=(*OPTIONS, "--fail-on", "change"), status=3)
    notice = terminal.print_notice

    def die_at_the_alert(label, text):
        if text.startswith("Alert"):
            raise KeyboardInterrupt
        notice(label, text)

    with monkeypatch.context() as patch:
        patch.setattr(terminal, "print_notice", die_at_the_alert)
        desk.night(status=1)
    assert len(desk.call("alerts", "--pending", "--json").json["alerts"]) == 1
    assert desk.moves() == [("note", "2001-05-10", "new data")]
    assert desk.moves(status=0) == []


def test_editing_the_book_or_repeating_an_old_run_neither_repeats_nor_loses_an_alert(desk):
    desk.quote("2001-05-10", "2001-05-10", 190)
    desk.night(status=3)
    desk.write("note", "holding = 5\n" + NOTE)
    assert desk.call("runs", "rerun", 2, "--json").json["same"]
    desk.call("runs", "delete", 2)
    assert "later date" in desk.night("--as-of", "2001-05-03")["warnings"][-1]
    desk.write("added")
    assert desk.moves() == [("added", "2001-05-10", "first night")]

    desk.quote("2001-05-11", "2001-05-11", 205)
    desk.night(options=(*OPTIONS, "--update", "--fail-on", "default"))
    Path("book/added.toml").unlink()
    found = desk.night(status=3)
    assert [alert["deal"] for alert in found["alerts"]] == ["note"] and "'added'" in found["warnings"][-1]
    desk.write("added")
    assert desk.moves() == [("added", "2001-05-11", "new data")]


def test_a_first_night_reports_the_present_state_and_not_every_past_move(tranchelab):
    desk = Desk(tranchelab)
    desk.quote("2001-05-10", "2001-06-15", 160)
    desk.quote("2001-06-16", "2001-07-16", 190)
    found = desk.night(status=3)
    assert sum(action["notches"] > 0 for action in found["actions"]) == 2
    assert [(alert["from"], alert["to"]) for alert in found["alerts"]] == [("AAA", found["watchlist"][0]["rating"])]


def test_a_skipped_night_is_caught_up_even_if_the_market_has_come_back(desk):
    desk.quote("2001-05-10", "2001-05-10", 190)
    desk.quote("2001-05-11", "2001-05-14", 70)
    assert desk.moves() == [("note", "2001-05-10", "new data")]
    desk.quote("2001-05-15", "2001-06-29", 70)
    assert "only the scheduled" in desk.night()["warnings"][-1]


def test_a_night_on_carried_values_is_rated_again_when_its_data_comes(desk):
    desk.night("--as-of", "2001-05-10")
    desk.quote("2001-05-10", "2001-05-10", 190)
    desk.quote("2001-05-11", "2001-05-11", 70)
    assert desk.moves() == [("note", "2001-05-10", "new data")]


def test_a_series_that_is_always_late_repeats_no_alert(desk):
    desk.write("note", NOTE.replace("curve = 0.03", 'curve = "usd"'))
    desk.quote("2001-04-02", "2001-05-09", 300, "usd_3m")
    desk.night()
    for day, level in (("2001-05-10", 160), ("2001-05-11", 200)):
        desk.quote(day, day, level)
        assert desk.moves() == [("note", day, "new data")]
    desk.quote("2001-05-10", "2001-05-14", 300, "usd_3m")
    assert desk.moves(status=0) == []


def test_a_buffer_holds_last_nights_rating(desk):
    counts, monthly = {}, NOTE.replace('coupon_every = "1y", ', "").replace('"1y"', '"1m"')
    options = ("--every", "1y", "--paths", 10_000)
    for name, buffer in (("note", 0), ("buffered", 0.5)):
        for path in Path("book").iterdir():
            path.unlink()
        desk.write(name, monthly.replace('"spread"', f'"{name}"'))
        desk.quote("2001-04-02", "2001-05-09", 70, name)
        desk.night("--buffer", buffer, *options)
        for day, level in zip(pd.bdate_range("2001-05-10", periods=5), (180, 172, 180, 172, 180), strict=True):
            desk.quote(day, day, level, name)
        counts[name] = len(desk.moves("--buffer", buffer, *options))
    assert counts == {"note": 3, "buffered": 1}


def test_a_deal_that_has_left_the_folder_is_named(desk):
    Path("book/note.toml").rename("book/note.bak")
    desk.write("other")
    assert desk.night()["warnings"] == ["No longer in the book, and so not watched: 'note'."]


def test_a_changed_term_or_past_value_that_moves_todays_rating_is_an_alert(desk):
    desk.quote("2001-04-02", "2001-04-02", 20)
    assert desk.moves() == [("note", "2001-05-09", "history revised")]
    desk.write("note", NOTE.replace("coupon_bp = 50", "coupon_bp = 900"))
    assert desk.moves() == [("note", "2001-05-09", "deal edited")]


@pytest.mark.parametrize("declared", ["", 'depends_on = ["../leverage.txt"]\n'])
@pytest.mark.parametrize("edited", ["rule", "its file"])
def test_an_edit_to_a_rule_or_to_a_file_that_it_reads_is_an_alert(tranchelab, declared, edited):
    desk = Desk(tranchelab)
    Path("book/rule.py").write_text(RULE.format(factor=1))
    Path("leverage.txt").write_text("5")
    desk.write("note", declared + NOTE + 'strategy = { rule = "rule.py:Rule" }')
    desk.night()
    assert ("Ran 0 " in desk.call("surveil", "book", *JOB).err) == bool(declared)
    Path("book/rule.py").write_text(RULE.format(factor=0 if edited == "rule" else 1))
    Path("leverage.txt").write_text("5" if edited == "rule" else "0")
    updated = desk.night(status=3)
    assert updated["alerts"][0]["to"] == "CCC (low)"
    assert updated["reviews"] == desk.night(options=OPTIONS)["reviews"]


def test_an_unrated_note_that_cashes_out_is_a_default(tranchelab):
    desk, options = Desk(tranchelab), (*OPTIONS, "--update", "--fail-on", "default", "--set", "rating.scale=unrated")
    desk.night(options=options)
    desk.quote("2001-05-10", "2001-05-10", 400)
    assert [(row["from"], row["to"]) for row in desk.night(options=options, status=3)["alerts"]] == [("NR", "D")]


def test_a_feed_that_has_stopped_fails_the_job_by_name_and_an_alert_comes_first(desk):
    assert "carried to 2001-05-14" in desk.night("--as-of", "2001-05-14")["warnings"][0]
    found = desk.night("--as-of", "2001-10-09", status=4)
    assert found["watchlist"][0]["status"] == "stale" and "'spread' ends on 2001-05-09" in found["warnings"][0]
    assert "STALE 2001-05-09" in desk.call("surveil", "book", *OPTIONS, "--as-of", "2001-10-09").out

    desk.write("other", NOTE.replace('"spread"', '"other"'))
    desk.quote("2001-04-02", "2001-10-08", 70, "other")
    desk.night(status=4)
    desk.quote("2001-10-09", "2001-10-09", 400, "other")
    assert desk.moves() == [("other", "2001-10-09", "new data")]


def test_old_data_does_not_pass_for_current_while_the_deal_is_running(tranchelab):
    desk, today = Desk(tranchelab), dt.date.today()
    issue = today - dt.timedelta(days=100)
    desk.write("note", NOTE.replace("2001-04-02", str(issue)).replace('"spread"', '"recent"'))
    desk.quote(issue - dt.timedelta(days=5), today - dt.timedelta(days=60), 70, "recent")
    assert desk.night(status=4)["watchlist"][0]["status"] == "stale"
    desk.quote(issue, today - dt.timedelta(days=1), 70, "recent")
    assert desk.night()["watchlist"][0]["status"] == "ok"


def test_a_bad_or_unissued_deal_is_named_and_the_rest_are_reviewed(desk):
    desk.write("later", NOTE.replace("2001-04-02", "2002-01-07"))
    assert [row["status"] for row in desk.night()["watchlist"]] == ["ok", "not_issued"]
    desk.write("garbled", "kind = ")
    desk.write("no data", NOTE.replace('"spread"', '"absent"'))
    desk.write("twin", 'name = "note"\n' + NOTE)
    found = desk.night(status=4)
    statuses = {row["deal"]: row["status"] for row in found["watchlist"]}
    assert statuses == {"garbled": "failed", "twin": "failed", "no data": "failed", "note": "ok", "later": "not_issued"}
    assert [text.partition(" is not reviewed")[0] for text in found["warnings"]] == [
        "garbled",
        "twin",
        "no data",
        "later",
    ]
    assert desk.call("runs", "rerun", desk.night(options=OPTIONS)["run"], "--json").json["same"]
    assert "garbled" in desk.call("run", "book", status=2).err

    for name in ("note", "later", "no data", "twin"):
        Path("book", f"{name}.toml").unlink()
    desk.night(status=4)
    assert "FAILED" in desk.call("surveil", "book", status=2).out


def test_a_books_report_is_its_watchlist_worst_first_and_the_rest_comes_on_request(desk):
    short = NOTE.replace('"10y"', '"2y"')
    for coupon in range(1, 20):
        desk.write(f"a rather long name of a deal, number {coupon}", short.replace("= 50", f"= {100 * coupon}"))
    options = ("--every", "1y", "--paths", 100)
    lines = desk.call("surveil", "book", *options).out.splitlines()
    assert len(lines) <= 40 and max(map(len, lines)) <= 80
    lines = lines[next(n for n, line in enumerate(lines) if line.startswith("Deal")) - 3 :]
    assert sorted(line.split()[0] for line in lines[4:24]) == ["a"] * 19 + ["note"]
    assert "CCC (low)" in lines[4] and "AAA" in lines[23]
    pds = [row["pd"] for row in desk.call("report", 2, "--json").json["watchlist"]]
    assert pds == sorted(pds, reverse=True)
    assert "Stability" in desk.call("report", 2, "--detail").out
