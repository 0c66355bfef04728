"""Messages are data: code reads their fields, so their words can change nothing."""

import hashlib
import pickle
from pathlib import Path

import pandas as pd
import pytest

import backtest
from backtest.reports.blocks import Remarks
from backtest.store import old_rows
from backtest.studies import registry
from backtest.studies.result import Result, StoredResult
from marketdata import errors
from marketdata.errors import InputError, Problem, option, refuse, worded
from marketdata.notices import Notice, Prominence, Severity, merged

# Every word that once ranked a warning, or marked a note as a description or an input file.
MISLEADING = (
    "note is a note. terms.pool is other.csv. Used: spikes, jumps, makes no difference, last default rate known"
)
CLO = """kind = "cdo"
market = { curve = 0.04 }
terms = { maturity = "2y", pool = "tape.csv", tranches = [{ name = "A", par = 7, coupon = 0.05 }, { name = "equity" }] }
"""


def reword_everything(monkeypatch):
    make_notice, make_text = Notice.__init__, errors.worded

    def reworded(text):
        return text if text.startswith(MISLEADING) else f"{MISLEADING} {hashlib.sha256(text.encode()).hexdigest()}"

    def make_reworded(notice, *arguments, **options):
        make_notice(notice, *arguments, **options)
        object.__setattr__(notice, "text", reworded(notice.text))

    monkeypatch.setattr(Notice, "__init__", make_reworded)
    monkeypatch.setattr(errors, "worded", lambda *wording: make_text(*wording) and reworded(make_text(*wording)))


def codes_by_place(result):
    """Give the codes of each list of remarks in a report, in order."""
    codes = {notice.text: notice.code for notice in result.notices}
    remarks = [block for block in result.blocks() if isinstance(block, Remarks)]
    return [(block.title, [codes[text] for text in block.texts]) for block in remarks]


@pytest.fixture
def troubled(market, short_note):
    """A surveillance with a spike, an old default rate, a carried spread, an idle key and unsettled ratings."""
    daily, annual = market()
    daily = daily[:"2002-06-10"].copy()
    daily.loc["2001-09-05", "index_spread (bp)"] *= 1.6
    deal = short_note(model__initial_spread_bp=90, terms__coupon_bp=50, terms__cash_in=False, model__step="3m")
    return lambda: backtest.surveil(deal, [daily, annual], issue="2001-03-01", as_of="2002-06-17", every="1y", paths=50)


def test_a_report_leads_with_the_serious_warning_and_sets_aside_those_that_change_no_figure(troubled):
    (_, leading), (title, further), _ = codes_by_place(result := troubled())
    severities = {notice.code: notice.severity for notice in result.notices}
    assert severities[leading[0]] is Severity.SERIOUS
    assert leading[1:] == ["carried_value", "carried_default_rate"]
    assert (title, further) == ("Further warnings", ["idle_key", "unsettled_rating"])


def test_rewording_every_notice_moves_none_of_them(troubled, monkeypatch):
    before = troubled()
    reword_everything(monkeypatch)
    after = troubled()
    assert sum(text.startswith(MISLEADING) for text in after.warnings) >= 4
    assert codes_by_place(after) == codes_by_place(before)


def test_rewording_every_message_changes_no_guard_and_no_exit_status(tranchelab, monkeypatch):
    Path("tape.csv").write_text("name,par,rating,coupon (%)\n" + "".join(f"bond {n},1,BB,6\n" for n in range(10)))
    Path("clo.toml").write_text(CLO)
    Path("other.csv").touch()
    Path("text.db").write_text("no database " * 20)
    reword_everything(monkeypatch)
    assert MISLEADING in tranchelab("simulate", "clo.toml", "--paths", 50, "--json").json["notes"][0]
    job = ("surveil", "cpdo-sample", "--issue", "2006-07-03", "--every", "5y", "--paths", 100, "--fail-on", "default")
    job += ("--set", "model.step=3m")
    for words, status in {
        ("report", 1, "--html", "tape.csv"): 2,
        ("report", 1, "--html", "other.csv"): 0,
        ("calibrate", "clo.toml", "-o", "tape.csv"): 2,
        ("simulate", "clo.toml", "--set", "terms.nothing=1", "--set", "model.nothing=1"): 2,
        ("runs", "list", "--db", "text.db"): 2,
        (*job, "--as-of", "2006-12-29"): 0,
        (*job, "--as-of", "2009-12-31"): 3,
    }.items():
        tranchelab(*words, status=status)
    assert Path("tape.csv").read_text().startswith("name,par")


def test_the_json_has_each_warning_and_note_as_a_notice_and_a_stored_run_keeps_them(tranchelab):
    ran = tranchelab("simulate", "cpdo-standard", "--paths", 50, "--set", "holding=2", "--json").json
    assert {tuple(notice) for notice in ran["notices"]} == {("code", "severity", "subject", "text")}
    assert [notice["text"] for notice in ran["notices"] if notice["severity"] != "note"] == ran["warnings"]
    assert [notice["text"] for notice in ran["notices"] if notice["severity"] == "note"] == ran["notes"]
    assert (ran["notices"][0]["code"], ran["notices"][0]["subject"]) == ("idle_key", "holding")
    assert tranchelab("report", 1, "--json").json["notices"] == ran["notices"]


def test_many_warnings_of_one_kind_are_merged_by_their_fields():
    def late(contract, subject="wti"):
        return Notice("late", f"{contract} is late.", subject, occasion=contract)

    many = [late(contract) for contract in "ABCDEF"]
    others = [late("G", "gas"), late("H", "gas"), Notice("late", "Nothing sets this one apart.", "wti")]
    first, *rest = merged([*many, *others, late("A")])
    assert (first.code, first.text) == ("late", "A is late. There are 5 more like it: B, C, D, ..., F.")
    assert rest == others


def test_an_error_keeps_its_problems_and_is_worded_for_its_caller_even_from_a_worker():
    with pytest.raises(InputError) as raised:
        refuse("tape.csv", [Problem("row 2", ["give ", option("as_of", "2020-01-02")]), "--paths is a loan's name"])
    error = pickle.loads(pickle.dumps(raised.value.under("clo.toml")))
    assert str(error) == "clo.toml: tape.csv:\n  - row 2: give --as-of 2020-01-02\n  - --paths is a loan's name"
    assert worded(error, in_python=True) == str(error).replace("--as-of 2020-01-02", '`as_of="2020-01-02"`')


def test_a_deals_bad_keys_are_each_a_problem():
    with pytest.raises(backtest.InputError) as raised:
        backtest.load_deal("cpdo-standard", {"terms.coupon_bp": "much", "model.volatilty": 0.3})
    assert [problem.subject for problem in raised.value.problems] == ["terms.coupon_bp", "model.volatilty"]


def test_the_sentences_of_a_run_from_before_notices_are_ranked_and_guarded_as_they_were():
    warnings = ["'x' spikes to 9 on 2020-01-02.", "The last default rate known in 'd' is for 2007.", "A is marked ?"]
    notes = ["terms.pool is sheet 'L' of /deals/a. b.xlsx. Used: 'Par' for par.", "my deal is a CLO."]
    spike, routine, marked, _, description = old_rows.notices_in(warnings, notes, ["my deal"])
    assert spike.severity is Severity.SERIOUS
    assert (routine.prominence, marked.prominence) == (Prominence.ROUTINE, Prominence.ASIDE)
    assert (description.code, description.subject) == ("description", "my deal")
    assert old_rows.files_in(notes) == {"/deals/a. b.xlsx": "terms.pool"}


def test_every_kind_of_result_has_a_stored_name_that_finds_it_and_its_study():
    public = [getattr(backtest, name) for name in backtest.__all__]
    kinds = [kind for kind in public if isinstance(kind, type) and issubclass(kind, Result) and kind is not Result]
    assert set(kinds) == set(Result.__subclasses__()) - {StoredResult}
    for kind in kinds:
        name = registry.stored_name(kind.of_tables(None, {"summary": pd.DataFrame()}))
        assert registry.result_type(name) is kind
        assert registry.study_function(name).__name__ == kind.kind.replace("-", "_")
    with pytest.raises(InputError, match="no study called 'later'"):
        registry.result_type("later")
