"""Importing, revising, deriving and checking, at the command line."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from backtest.store.database import Database
from backtest.store.series import stored_data
from marketdata.dates.days import iso


def write(name, heading, **rows):
    """`d2=1.5` is a row for 2 January 2020."""
    lines = [f"2020-01-{int(day[1:]):02},{value}" for day, value in rows.items()]
    Path(name).write_text("\n".join([f"date,{heading}", *lines]))
    return name


def values(tranchelab, name, *options):
    shown = tranchelab("data", "show", name, "--json", *options).json
    return {row["date"][-2:]: row["value"] for row in shown["observations"]}


def stored(name):
    with Database("tranchelab.db") as database:
        return stored_data(database)[name]


def test_importing_again_adds_and_revises_in_a_new_version_and_reports_it(tranchelab, db):
    def bring(*options, **rows):
        return tranchelab("data", "import", write("a.csv", "oas (bp)", **rows), "--db", db, *options)

    bring(d2=50, d3=51)
    done = bring("--json", d3=52, d6=53).json
    assert done["series"][0] | {"frequency": ""} == {
        **{"name": "oas", "unit": "bp", "first": "2020-01-02", "last": "2020-01-06", "count": 3, "frequency": ""},
        **{"version": 2, "added": 1, "revised": 1, "removed": 0},
    }
    assert done["revisions"] == [{"name": "oas", "date": "2020-01-03", "old": 51, "new": 52}]
    assert "oas is unchanged" in bring(d6=53).out
    assert "oas, version 3: 2 removed." in bring("--replace", d6=53).out
    versions = [values(tranchelab, "OAS", "--db", db, "--version", number) for number in (1, 2, 3)]
    assert versions == [{"02": 50, "03": 51}, {"02": 50, "03": 52, "06": 53}, {"06": 53}]


def test_a_dry_run_shows_what_was_understood_and_stores_nothing(tranchelab):
    Path("q.csv").write_text("Date;PX_LAST\n4/23/2020;54,25\n")
    shown = " ".join(tranchelab("data", "import", "q.csv", "--as", "cdx", "--unit", "bp", "--dry-run").out.split())
    assert all(words in shown for words in ("semicolons", "month first", "decimal comma", "cdx bp 2020-04-23", "54.25"))
    assert not Path("tranchelab.db").exists()
    tranchelab("data", "import", write("a.csv", "x", d2=1))
    assert "1 revised" in tranchelab("data", "import", write("a.csv", "x", d2=2), "--dry-run").out
    assert values(tranchelab, "x") == {"02": 1}


def test_an_import_is_all_or_nothing(tranchelab, db):
    good = write("good.csv", "tin", d2=1)
    bad = tranchelab("data", "import", good, write("b.csv", "x", d2=1, d3="z"), "lost.csv", "--db", db, status=2).err
    assert "b.csv: line 3" in bad and "lost.csv" in bad
    late = tranchelab("data", "import", good, write("r.csv", "r (fraction)", d2=5.25), "--db", db, status=2).err
    assert "implausible rate of 525%" in late
    assert tranchelab("data", "list", "--json", "--db", db).json["series"] == []


def test_files_of_one_import_join_where_they_agree(tranchelab):
    first = write("a.csv", "tin", d2=1, d3=2)
    assert (
        "2020-01-03 has both 2 and 9" in tranchelab("data", "import", first, write("b.csv", "TIN", d3=9), status=2).err
    )
    (row,) = tranchelab("data", "import", first, write("b.csv", "TIN", d3=2, d6=3), "--json").json["series"]
    assert (row["count"], row["version"]) == (3, 1)


def test_a_later_import_keeps_the_unit_and_the_lag_and_may_not_mix_units(tranchelab):
    tranchelab("data", "import", write("a.csv", "r", d2=1.5), "--unit", "%", "--lag", 3)
    tranchelab("data", "import", write("a.csv", "r", d3=1.6))
    assert (stored("r").unit, list(map(iso, stored("r").known))) == ("%", ["2020-01-05", "2020-01-06"])
    assert (
        "only some of its dates in bp" in tranchelab("data", "import", write("a.csv", "r (bp)", d6=160), status=2).err
    )
    assert "implausible" in tranchelab("data", "import", write("a.csv", "r", d6=160), status=2).err


@pytest.mark.parametrize(("every", "message"), [("B", "is monthly, but in b.csv it is daily"), ("MS", "one period")])
def test_a_series_is_not_mixed_with_another_frequency_or_way_of_dating(tranchelab, every, message):
    for name, frequency in (("a.csv", "ME"), ("b.csv", every)):
        pd.DataFrame({"tin": range(1, 13)}, pd.date_range("2020-01-01", periods=12, freq=frequency)).to_csv(name)
    tranchelab("data", "import", "a.csv")
    assert message in tranchelab("data", "import", "b.csv", status=2).err


def test_a_spread_with_no_unit_is_asked_for_one_on_import_and_on_first_use(stocked, market):
    market()[0].iloc[:, 0].rename("bare_spread").to_csv("bare.csv")
    run = ("run", "note.toml", "--issue", "2001-06-01", "--set", "market.spread=bare_spread")
    assert "--unit" in stocked("data", "import", "bare.csv").err
    assert "'bare_spread' has no unit" in stocked(*run, status=2).err
    assert "implausible" in stocked("data", "import", "bare.csv", "--unit", "fraction", status=2).err
    assert "unit changed from none to bp" in stocked("data", "import", "bare.csv", "--unit", "bp").out
    stocked(*run)


def test_check_finds_a_bad_tick_changes_nothing_and_only_a_run_that_meets_it_warns(stocked):
    Path("tick.csv").write_text("date,index_spread\n2001-03-01,450\n")
    assert "spikes to 450" in stocked("data", "import", "tick.csv").err
    before = Path("tranchelab.db").read_bytes()
    findings = stocked("data", "check", "--json").json["findings"]
    assert [(one["series"], one["kind"], one["first"]) for one in findings] == [("index_spread", "spike", "2001-03-01")]
    assert "spikes to 450 on 2001-03-01" in stocked("data", "check", "INDEX_SPREAD").out
    assert Path("tranchelab.db").read_bytes() == before
    for issue, warned in (("2001-02-01", True), ("2001-04-02", False)):
        warnings = stocked("run", "note.toml", "--issue", issue, "--json").json["warnings"]
        assert any("spikes to 450" in text for text in warnings) == warned


def test_a_name_stays_text(tranchelab):
    tranchelab("data", "import", write("a.csv", "x (USD/t)", d2=-1), "--as", "[red]{when}';--")
    assert "[red]{when}';--" in tranchelab("data", "list").out
    assert "[red]{when}';--" in tranchelab("data", "check").out


@pytest.fixture
def derive(tranchelab):
    a, b = write("a.csv", "a (%)", d2=5.1, d3=5.2, d6=5.0), write("b.csv", "b (bp)", d3=530, d6=550, d7=560)
    tranchelab("data", "import", a, b, write("c.csv", "c (USD/t)", d2=7, d3=8))
    return lambda words, **options: tranchelab("data", "derive", *words.split(), **options)


@pytest.mark.parametrize(
    ("words", "unit", "expected", "origin"),
    [
        ("blend a=0.4 b=0.6", "%", {"03": 5.26, "06": 5.3}, "0.4 x 'a' v1 + 0.6 x 'b' v1"),
        ("difference b a", "bp", {"03": 10, "06": 50}, "'b' v1 - 'a' v1"),
        ("scale a=0.5 --unit bp", "bp", {"02": 255, "03": 260, "06": 250}, "0.5 x 'a' v1"),
        ("scale c=0.001 --unit USD/kg", "USD/kg", {"02": 0.007, "03": 0.008}, "0.001 x 'c' v1"),
        ("splice a b", "%", {"02": 5.1, "03": 5.3, "06": 5.5, "07": 5.6}, "'a' v1, then from 2020-01-03 'b' v1"),
        ("splice a b --at 2020-01-06 --adjust shift", "%", {"02": 5.1, "03": 5.2, "06": 5, "07": 5.1}, "-0.5, to meet"),
        (
            "splice a b --at 2020-01-07 --adjust ratio",
            "%",
            {"02": 5.1, "03": 5.2, "06": 5, "07": 5.090909090909},
            "x 0.9",
        ),
    ],
)
def test_derived_series_and_their_origins(tranchelab, derive, words, unit, expected, origin):
    derive(f"{words} --as new")
    assert values(tranchelab, "new") == expected
    assert stored("new").unit == unit
    assert origin in stored("new").origin


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("blend a=0.5 c=0.5 --as x", "'c' is in 'USD/t'"),
        ("blend a b --as x", "A=0.4 B=0.6"),
        ("scale a=nan --as x", "A=100"),
        ("scale c=1e308 --as x", "infinite"),
        ("scale a=2 --as A", "from itself"),
        ("scale a=2 --as b", "already holds values from b.csv"),
        ("splice b a --as x", "Name the earlier series first"),
        ("difference a b --at 2020-01-03 --as x", "only to a splice"),
        ("difference a sample_usd_1m --as x", "different frequencies"),
        ("sum a b --as x", "unknown operation"),
    ],
)
def test_a_derivation_that_makes_no_sense_is_refused(derive, words, message):
    assert message in derive(words, status=2).err


def test_a_derived_series_is_known_no_sooner_than_its_inputs_and_is_reported_stale(tranchelab):
    for name, every, lag in (("a", "MS", 0), ("b", "ME", 5)):
        dates = pd.date_range("2020-01-01", periods=3, freq=every)
        pd.DataFrame({f"{name} (%)": np.arange(3) + lag}, dates).to_csv(f"{name}.csv")
        tranchelab("data", "import", f"{name}.csv", "--lag", lag)
    tranchelab("data", "derive", "difference", "b", "a", "--as", "gap")
    assert list(map(iso, stored("gap").known)) == ["2020-02-05", "2020-03-05", "2020-04-05"]
    assert (
        "'gap' was derived from an earlier version of 'a'"
        in tranchelab("data", "import", write("a.csv", "a", d1=1)).err
    )


def test_a_splice_of_a_monthly_proxy_and_daily_quotes_stays_a_proxy_and_delays_no_quote(tranchelab):
    pd.DataFrame({"cdx (bp)": np.arange(60) + 70}, pd.bdate_range("2018-01-15", periods=60)).to_csv("cdx.csv")
    tranchelab("data", "import", "cdx.csv")
    tranchelab("data", "derive", "splice", "sample_credit_spread", "cdx", "--as", "long")
    long = stored("long")
    assert long.is_proxy and long.frequency == "monthly"
    assert (long.known == long.days).all()


def test_another_file_that_changes_every_value_is_stopped_until_the_user_decides(tranchelab):
    tranchelab("data", "import", write("lead.csv", "cash", d2=2000, d3=2010, d6=2020))
    zinc = write("zinc.csv", "cash", d2=2300, d3=2310, d6=2320)
    assert "looks like another series" in tranchelab("data", "import", zinc, status=2).err
    tranchelab("data", "import", zinc, "--prefix", "zinc")
    assert (values(tranchelab, "cash")["02"], values(tranchelab, "zinc_cash")["02"]) == (2000, 2300)
    tranchelab("data", "import", zinc, "--replace")
    assert values(tranchelab, "cash")["02"] == 2300


@pytest.mark.parametrize(
    ("file", "rows", "options", "warned"),
    [
        ("lead.csv", {"d2": 3000, "d3": 3010, "d6": 3020}, [], True),
        ("new.csv", {"d2": 3000, "d3": 3010, "d6": 3020}, ["--as", "cash"], True),
        ("new.csv", {"d2": 2001, "d3": 2011, "d6": 2021}, [], True),
        ("new.csv", {"d2": 3000, "d3": 2010, "d6": 2020}, [], False),
        ("new.csv", {"d2": 3000}, [], False),
    ],
)
def test_a_true_revision_goes_in(tranchelab, file, rows, options, warned):
    tranchelab("data", "import", write("lead.csv", "cash", d2=2000, d3=2010, d6=2020))
    done = tranchelab("data", "import", write(file, "cash", **rows), *options)
    assert values(tranchelab, "cash")["02"] == rows["d2"]
    assert ("changes 3 of the 3 values" in done.err) == warned


def test_a_version_beyond_any_integer_column_is_refused(tranchelab):
    tranchelab("data", "import", write("a.csv", "x", d2=1))
    assert "The latest is 1" in tranchelab("data", "show", "x", "--version", 10**30, status=2).err
