"""What was written against a release keeps working, and what was stored with it still opens. See record.py."""

import json
import runpy
import shlex

import pandas as pd
import pytest

import backtest
from backtest.deals.writing import flatten
from backtest.store.database import revisions
from tests.released.releases import RELEASES, columns_of, rows_of
from tests.released.surface import json_keys, surface

NO_BREAK = {
    "Runner(progress=False)",  # the default is None, which differs only by showing a bar in a notebook
    "Instrument.branch",  # the loader set it for the cash CDO; no manual named it, and its feed was never public
}
# The runs whose released figures were wrong: the correction that changed each, and the only tables that may differ.
CORRECTED = {
    ("0.1.0", 1): ("open-notes", {"summary"}),
    ("0.1.0", 2): ("open-notes", {"summary"}),
    ("0.1.0", 3): ("open-notes", {"summary"}),
    ("0.1.0", 6): ("index-factor", {"summary", "fan", "losses"}),
    ("0.1.0", 8): ("protection-end", {"summary", "defaults"}),
    ("0.1.0", 9): ("index-factor", {"reviews"}),
    ("0.1.0", 10): ("protection-end", {"summary"}),
    ("0.1.0", 17): ("protection-end", {"summary"}),
    ("0.1.0", 21): ("errors-of-the-fit", {"summary", "moments", "tails"}),
    ("0.1.0", 23): ("errors-of-the-fit", {"summary", "positions"}),
    ("0.1.0", 24): ("errors-of-the-fit", {"summary", "assets", "frontier"}),
}


@pytest.fixture(scope="module", params=RELEASES)
def release(request):
    return RELEASES[request.param]


@pytest.fixture(scope="module")
def deals(release, tmp_path_factory):
    """The release's templates, as today's code loads them."""
    folder, loaded = tmp_path_factory.mktemp("templates"), {}
    for name, (text, _) in release.recorded["templates"].items():
        (folder / f"{name}.toml").write_text(text)
        loaded[name] = backtest.load_deal(folder / f"{name}.toml")
    return loaded


def holds(old, new):
    """Say whether every value of an old answer is in a new one, which may have more keys."""
    if isinstance(old, dict):
        return all(key in new and holds(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(holds, old, new))
    return old == new


def status_of(answer):
    """Only a surveillance that delivers alerts ends with a status other than 0."""
    return 3 if answer.get("kind") == "surveil" and answer.get("alerts") else 0


@pytest.mark.parametrize("part", ["api", "extend", "flags", "deal_keys"])
def test_no_released_name_argument_flag_or_key_has_gone(release, deals, part):
    released = json.loads((release.folder / "surface.json").read_text())[part]
    assert len(released) > 200
    assert sorted(set(released) - set(surface(deals.values())[part]) - NO_BREAK) == []


def test_each_released_deal_file_and_its_stored_form_keep_their_meaning(release, deals):
    for name, (_, stored) in release.recorded["templates"].items():
        for deal in (deals[name], backtest.load_deal(stored)):
            found = dict(flatten(deal.document))
            assert {key: found.get(key) for key, _ in flatten(stored)} == dict(flatten(stored)), name


def check_keys(tranchelab, line, *answers):
    found = tranchelab(*shlex.split(line), "--json", status=status_of(answers[0])).json
    assert sorted(set(json_keys(list(answers))) - set(json_keys(found))) == [], line


def test_every_command_of_the_first_release_still_gives_every_json_key_of_every_release(tranchelab):
    first = RELEASES["0.1.0"]
    first.write_files()
    for line in first.answers:
        later = [one.answers[line] for one in RELEASES.values() if one is not first and line in one.studies.values()]
        check_keys(tranchelab, line, first.answers[line], *later)


@pytest.mark.parametrize("version", list(RELEASES)[1:])
def test_every_other_released_command_still_gives_every_json_key(version, tranchelab):
    release = RELEASES[version]
    release.write_files()
    checked = list(RELEASES["0.1.0"].studies.values())[2:]  # later commands read the first two runs
    for line, answer in release.answers.items():
        if line.startswith("runs delete"):  # its run has a lower number here
            check_keys(tranchelab, f"runs delete {int(line.split()[-1]) - len(checked)}", answer)
        elif line not in checked:
            check_keys(tranchelab, line, answer)


def runs_of_each_study(release):
    """Give every run of the first release, and of a later one the latest run of each study."""
    if release.version == "0.1.0":
        return release.studies
    latest = {release.answers[line]["kind"]: run for run, line in release.studies.items()}
    return {run: release.studies[run] for run in sorted(latest.values())}


def test_a_released_store_upgrades_with_every_row_and_shows_and_exports_its_runs(release, tranchelab, db, tmp_path):
    release.restore(db, tmp_path)
    columns = columns_of(db, release.documented)
    rows = rows_of(db, columns)
    if release.schema != revisions()[-1]:
        assert "tranchelab db upgrade" in tranchelab("runs", "list", "--db", db, status=2).err
    assert tranchelab("db", "upgrade", "--db", db, "--json").json["from"] == release.schema
    assert rows_of(db, columns) == rows
    for run, line in release.studies.items():
        shown = tranchelab("runs", "show", run, "--db", db, "--json").json
        stored = {key: value for key, value in release.answers[line].items() if key not in ("alerts", "model")}
        assert holds(stored, shown), line
        if run not in runs_of_each_study(release):
            continue
        assert f"(run {run})" in tranchelab("runs", "show", run, "--db", db).out
        tranchelab("runs", "export", run, "-o", f"run{run}", "--db", db)
        table = "reviews" if shown["kind"] == "surveil" else "summary"
        assert len(pd.read_csv(f"run{run}/{table}.csv")) == len(shown[table])
    line = "data show index_spread --version 1"
    shown = tranchelab(*line.split(), "--db", db, "--json").json
    assert shown["observations"] == release.answers[line]["observations"]


def test_the_runs_of_a_released_store_rerun_to_the_same_figures(release, tranchelab, db, tmp_path):
    release.restore(db, tmp_path)
    tranchelab("db", "upgrade", "--db", db)
    runs = list(release.studies.items())
    if release.version != "0.1.0" and not db.endswith(".db"):
        runs = runs[-3:]  # SQLite checks the figures of all, and 0.1.0 that every study reruns on PostgreSQL
    for run, line in runs:
        again = tranchelab("runs", "rerun", run, "--db", db, "--json").json
        code, tables = CORRECTED.get((release.version, run), (None, set()))
        if not again["same"]:
            differences = tranchelab("runs", "compare", run, again["run"], "--db", db, "--json").json["results"]
            assert [row for row in differences if row["first"] != "-" and row["table"] not in tables] == [], line
            assert code in [correction["code"] for correction in again["corrections"]], line
            assert again["unexplained"] == [], line
        assert again["same"] == (code is None), line


def test_the_nightly_job_goes_on_from_a_released_store_and_neither_loses_nor_repeats_an_alert(tranchelab, db, tmp_path):
    release = RELEASES["0.2.0"]
    release.restore(db, tmp_path)
    release.write_files()
    tranchelab("db", "upgrade", "--db", db)
    stored = release.answers["alerts"]["alerts"]
    assert [alert["delivered"] is None for alert in stored if alert["deal"] == "watched"] == [False, True]
    assert holds(stored, tranchelab("alerts", "--db", db, "--json").json["alerts"])

    later = release.recorded["later_alerts"]
    # The first night delivers the pending alert, the second raises a new one, and the third is quiet.
    assert [[alert["date"] for alert in alerts] for alerts in later.values()] == [["2011-03-03"], ["2011-03-07"], []]
    for line, alerts in later.items():
        found = tranchelab(*shlex.split(line), "--db", db, "--json", status=3 if alerts else 0).json["alerts"]
        assert list(map(move_of, found)) == list(map(move_of, alerts)), line
    assert len(tranchelab("alerts", "--db", db, "--json").json["alerts"]) == len(stored) + 1
    assert tranchelab("alerts", "--pending", "--db", db, "--json").json["alerts"] == []


def test_the_first_night_after_an_upgrade_reviews_afresh_and_puts_an_alert_down_to_new_data(tranchelab, tmp_path):
    release = RELEASES["0.2.0"]
    release.restore("tranchelab.db", tmp_path)
    release.write_files()
    tranchelab("db", "upgrade")
    (_, pending), (line, raised), _ = release.recorded["later_alerts"].items()
    night = tranchelab(*shlex.split(line), "--json", status=3)
    assert list(map(move_of, night.json["alerts"])) == list(map(move_of, [*pending, *raised]))
    assert [alert["cause"] for alert in raised] == ["new data"]
    assert "took 0 from earlier runs" in night.err


def move_of(alert):
    return {key: alert[key] for key in ("deal", "tranche", "date", "from", "to", "notches", "cause")}


def test_a_notebook_written_against_a_release_gives_the_same_answers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    release = RELEASES["0.2.0"]
    answers = runpy.run_path(str(release.folder / "notebook.py"))["answers"]
    assert list(answers) == list(release.recorded["notebook"])
    for name, columns in release.recorded["notebook"].items():
        for column, values in columns.items():
            expected = pytest.approx(values, rel=1e-9, abs=1e-12) if isinstance(values[0], float) else values
            assert answers[name][column] == expected, f"{name}: {column}"
