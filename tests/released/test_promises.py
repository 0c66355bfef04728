"""What was written against a release keeps working, and what was stored with it still opens. See record.py."""

import gzip
import json
import shlex
import sqlite3
from contextlib import closing
from importlib import resources
from pathlib import Path

import pandas as pd
import pytest
import sqlalchemy as sa
from alembic import command
from alembic.config import Config

import backtest
from backtest.deals.writing import flatten
from tests.released.surface import json_keys, surface

RELEASE = Path(__file__).with_name("0.1.0")
RECORDED = json.loads(gzip.decompress((RELEASE / "commands.json.gz").read_bytes()))
ANSWERS = RECORDED["answers"]
STUDIES = {answer["run"]: line for line, answer in reversed(ANSWERS.items()) if "kind" in answer and answer["run"] < 25}
TABLES = "series runs observations run_series parts results navs events ledger ratings figures".split()  # noqa: SIM905
NO_BREAK = {
    "Runner(progress=False)",  # the default is None, which differs only by showing a bar in a notebook
    "Instrument.branch",  # the loader set it for the cash CDO; no manual named it, and its feed was never public
}
# The runs whose released figures were wrong, each with the tables that a rerun may now give otherwise.
CORRECTED = {
    # Open notes counted as free of loss.
    **{run: {"summary"} for run in (1, 2, 3, 10, 17)},
    # An index's later defaults were shares of all its first names.
    6: {"summary", "fan", "losses"},
    9: {"reviews"},
    # Protection ran on to a maturity's payment date.
    8: {"summary", "defaults"},
    # Errors did not cover the fit.
    21: {"summary", "moments", "tails"},
    23: {"summary", "positions"},
    24: {"summary", "assets", "frontier"},
}


@pytest.fixture(scope="module")
def now(tmp_path_factory):
    folder, deals = tmp_path_factory.mktemp("templates"), {}
    for name, (text, _) in RECORDED["templates"].items():
        (folder / f"{name}.toml").write_text(text)
        deals[name] = backtest.load_deal(folder / f"{name}.toml")
    return deals


@pytest.fixture
def old_store(db, tmp_path):
    """The release's store, on each database, and the rows that it holds. PostgreSQL gets them through schema 0001."""
    (file := tmp_path / "store.db").write_bytes(gzip.decompress((RELEASE / "store.sqlite.gz").read_bytes()))
    if not db.endswith(".db"):
        with closing(sqlite3.connect(file)) as source, connected(db) as target:
            config = Config(attributes={"connection": target, "version_table": "tranchelab_version"})
            config.set_main_option("script_location", str(resources.files("migrations")))
            command.upgrade(config, "0001")
            for table in TABLES:
                rows = source.execute(f"SELECT * FROM {table}")
                with target.connection.cursor().copy(f"COPY {table} FROM STDIN") as copy:
                    for row in rows:
                        copy.write_row(row)
            for table in ("series", "runs"):
                target.exec_driver_sql(f"SELECT setval('{table}_id_seq', max(id)) FROM {table}")
    return db, documented_rows(db)


def connected(db):
    url = f"sqlite:///{db}" if db.endswith(".db") else db.replace("postgresql:", "postgresql+psycopg:")
    return sa.create_engine(url, poolclass=sa.NullPool).begin()


def documented_rows(db):
    with connected(db) as connection:
        return {
            table: sorted(map(repr, connection.exec_driver_sql(f"SELECT * FROM {table}").mappings()))
            for table in TABLES
        }


def holds(old, new):
    """Say whether every value of an old answer is in a new one, which may have more keys."""
    if isinstance(old, dict):
        return all(key in new and holds(value, new[key]) for key, value in old.items())
    return len(old) == len(new) and all(map(holds, old, new)) if isinstance(old, list) else old == new


@pytest.mark.parametrize("part", ["api", "extend", "flags", "deal_keys"])
def test_no_released_name_argument_flag_or_key_has_gone(now, part):
    released = json.loads((RELEASE / "surface.json").read_text())[part]
    assert len(released) > 200
    assert sorted(set(released) - set(surface(now.values())[part]) - NO_BREAK) == []


@pytest.mark.parametrize("name", RECORDED["templates"])
def test_a_released_deal_file_and_its_stored_form_keep_their_meaning(now, name):
    stored = RECORDED["templates"][name][1]
    for deal in (now[name], backtest.load_deal(stored)):
        found = dict(flatten(deal.document))
        assert {key: found.get(key) for key, _ in flatten(stored)} == dict(flatten(stored))


def test_every_released_command_still_gives_every_json_key(tranchelab):
    for name, text in RECORDED["files"].items():
        Path(name).write_text(text)
    for line, answer in ANSWERS.items():
        found = tranchelab(*shlex.split(line), "--json", status=3 * ("--fail-on" in line)).json
        assert sorted(set(json_keys(answer)) - set(json_keys(found))) == [], line


def test_a_released_store_upgrades_with_every_row_and_shows_and_exports_every_run(tranchelab, old_store):
    db, rows = old_store
    assert "tranchelab db upgrade" in tranchelab("runs", "list", "--db", db, status=2).err
    assert tranchelab("db", "upgrade", "--db", db, "--json").json["from"] == "0001"
    assert documented_rows(db) == rows
    assert len(STUDIES) == 24
    for run, line in STUDIES.items():
        shown = tranchelab("runs", "show", run, "--db", db, "--json").json
        stored = {key: value for key, value in ANSWERS[line].items() if key not in ("alerts", "model")}
        assert holds(stored, shown), line
        assert f"(run {run})" in tranchelab("runs", "show", run, "--db", db).out
        tranchelab("runs", "export", run, "-o", f"run{run}", "--db", db)
        table = "reviews" if shown["kind"] == "surveil" else "summary"
        assert len(pd.read_csv(f"run{run}/{table}.csv")) == len(shown[table])
    line = "data show index_spread --version 1"
    assert tranchelab(*line.split(), "--db", db, "--json").json["observations"] == ANSWERS[line]["observations"]


def test_every_run_of_a_released_store_reruns_to_the_same_figures(tranchelab, old_store):
    db, _ = old_store
    tranchelab("db", "upgrade", "--db", db)
    for run, line in STUDIES.items():
        again = tranchelab("runs", "rerun", run, "--db", db, "--json").json
        if not again["same"]:
            differences = tranchelab("runs", "compare", run, again["run"], "--db", db, "--json").json["results"]
            assert {row["table"] for row in differences if row["first"] != "-"} <= CORRECTED.get(run, set()), line
        assert again["same"] == (run not in CORRECTED), line
