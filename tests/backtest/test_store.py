import sqlite3
from dataclasses import replace

import pandas as pd
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

import backtest
from backtest.history.inputs import market_data
from backtest.store import schema
from backtest.store.database import VERSION_TABLE, Database
from backtest.store.runs import delete_run, list_runs, load_run, save_run
from backtest.store.series import import_series, stored_data

DATES = {"issue": "2002-01-07", "as_of": "2002-04-30"}


def same_tables(first, second):
    assert list(first.tables) == list(second.tables)
    for name, table in first.tables.items():
        expected = table.astype(dict.fromkeys(table.select_dtypes("category"), object))
        pd.testing.assert_frame_equal(second.tables[name], expected, check_dtype=False, check_exact=True, obj=name)


@pytest.fixture
def filled(db, market):
    with Database(db) as database:
        data = market_data(market())
        import_series(database, [data[name] for name in data.names if not name.startswith("sample")])
        yield database


def test_the_migrations_build_exactly_the_models(db):
    with Database(db) as database, database.reading() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE, "compare_type": True})
        assert compare_metadata(context, schema.metadata) == []
        inspector = sa.inspect(connection)
        for name, table in schema.metadata.tables.items():
            assert inspector.get_pk_constraint(name)["constrained_columns"] == [c.name for c in table.primary_key]


def test_every_kind_of_result_comes_back_as_it_went_in(filled, short_note):
    data, deal = stored_data(filled), short_note(name='it\'s "odd"; DROP TABLE runs; -- é', terms__maturity="1y")
    results = [
        backtest.run(deal, data, issue_from="2003-06-30", issue_to="2004-06-30", every="6m"),
        backtest.run([deal, short_note()], data, **DATES),
        backtest.simulate(deal, paths=500),
        backtest.surveil(deal, data, issue="2002-01-07", paths=200),
        backtest.calibrate(deal, data),
    ]
    for result in results:
        saved = save_run(filled, result)
        loaded = load_run(filled, saved.about.run)
        same_tables(result, loaded)
        assert loaded.about == saved.about


def test_a_table_that_takes_many_statements_keeps_each_cell_and_each_gap_on_its_line(filled):
    lines = pd.Series(range(1201))
    table = pd.DataFrame(
        {
            "number": (lines / 7).mask(lines % 3 == 0),
            "date": pd.to_datetime(lines % 50, unit="D").astype("datetime64[s]").mask(lines % 5 == 0),
            "name": (lines % 4).map({0: "?", 1: "12", 2: "it's"}).astype("category"),
            "count": lines,
            "flag": lines % 2 == 0,
        }
    )
    result = replace(backtest.simulate("cpdo-standard", paths=2), extra={"long": table})
    loaded = load_run(filled, save_run(filled, result).about.run).extra["long"]
    pd.testing.assert_frame_equal(loaded, table.astype({"name": loaded["name"].dtype}), check_exact=True)
    rows = schema.figures.select().filter_by(table_name="long").subquery()
    assert count_rows(filled, rows) == 800 + 960 + 901 + 2 * 1201


def test_an_analyst_can_query_nav_ledger_and_measures_in_plain_sql(filled, short_note):
    result = save_run(filled, backtest.run(short_note(), stored_data(filled), **DATES))
    leverage = """SELECT max(f.number) FROM navs n JOIN figures f ON f.run_id = n.run_id AND f.line = n.line
                  WHERE f.table_name = 'nav' AND f.column_name = 'leverage' AND n.date < '2002-02-01'"""
    with filled.reading() as connection:
        ask = lambda query: connection.execute(sa.text(query)).scalar()  # noqa: E731
        assert ask("SELECT min(nav) FROM navs") == result.results["min_nav"][0]
        assert ask("SELECT amount FROM ledger WHERE cause = 'upfront_fee'") == -0.01
        assert ask(leverage) == result.nav["leverage"][result.nav["date"] < "2002-02-01"].max()


def test_deleting_a_run_removes_its_rows_and_never_frees_its_number(filled, short_note):
    result = backtest.run(short_note(), stored_data(filled), **DATES)
    first, second = (save_run(filled, result).about.run for _ in range(2))
    delete_run(filled, second)
    with filled.reading() as connection:
        for table in (schema.figures, schema.run_series, schema.SHARED["nav"]):
            assert connection.execute(sa.select(table.c.run_id).distinct()).scalars().all() == [first]
    assert save_run(filled, result).about.run > second
    assert len(list_runs(filled)) == 2


def test_a_rerun_reads_the_versions_that_the_run_read(stocked, db, tmp_path):
    stocked("data", "import", "daily.csv", "annual.csv", "--db", db)
    dates = ("--issue", DATES["issue"], "--as-of", DATES["as_of"])
    first = stocked("run", "note.toml", *dates, "--json", "--db", db).json
    (tmp_path / "fix.csv").write_text("date,index_spread (bp)\n2002-01-07,90\n2002-01-08,91\n")
    stocked("data", "import", "fix.csv", "--db", db)
    (tmp_path / "note.toml").rename("moved.toml")
    again = stocked("runs", "rerun", first["run"], "--json", "--db", db).json
    assert (again["same"], again["results"]) == (True, first["results"])
    newer = stocked("run", "moved.toml", *dates, "--set", "name=note", "--json", "--db", db).json
    compared = stocked("runs", "compare", first["run"], newer["run"], "--json", "--db", db).json
    assert compared["inputs"] == [{"input": "data version.index_spread", "first": "1", "second": "2"}]
    assert "pv, 2002-01-07 note" in [row["figure"] for row in compared["results"]]


def test_a_database_from_a_newer_version_is_refused_by_name(tranchelab, db):
    with Database(db) as database, database.writing() as connection:
        connection.execute(sa.text(f"UPDATE {VERSION_TABLE} SET version_num = '9999'"))
    for command in (("runs", "list"), ("db", "upgrade")):
        assert "schema 9999, from a newer tranchelab" in tranchelab(*command, "--db", db, status=2).err


def count_rows(database, table):
    with database.reading() as connection:
        return connection.execute(sa.select(sa.func.count()).select_from(table)).scalar()


def test_a_version_stores_only_what_it_changed_and_every_version_reads_back(tranchelab, db, tmp_path):
    files = {
        "1": ({1: 1, 2: 2, 3: 3}, ()),
        "2": ({4: 4}, ()),
        "3": ({2: 9, 3: 3}, ()),
        "4": ({2: 2, 4: 4}, ("--replace",)),
        "5": ({1: 1}, ()),
    }
    for values, options in files.values():
        (tmp_path / "x.csv").write_text("date,x\n" + "".join(f"2020-01-0{day},{x}\n" for day, x in values.items()))
        tranchelab("data", "import", "x.csv", "--db", db, *options)
    shown = [tranchelab("data", "show", "x", "--version", version, "--db", db, "--json").json for version in files]
    values = [[row["value"] for row in version["observations"]] for version in shown]
    assert values == [[1, 2, 3], [1, 2, 3, 4], [1, 9, 3, 4], [2, 4], [1, 2, 4]]
    with Database(db) as database:
        assert (count_rows(database, schema.series_values), count_rows(database, schema.observations)) == (7, 16)


def test_a_night_shares_the_past_reviews_which_outlive_the_run_that_stored_them(filled, short_note):
    keys = {"terms__maturity": "7m", "terms__cash_in": False, "market__curve": 0.03, "model__step": "3m"}
    book = [short_note(name=name, **keys) for name in "ab"]
    options = {"issue": "2002-01-07", "every": "1w", "paths": 20}
    first, second = (
        save_run(filled, backtest.surveil(book, stored_data(filled), as_of=day, **options))
        for day in ("2002-07-03", "2002-07-08")
    )
    assert (len(first.reviews), len(second.reviews), count_rows(filled, schema.SHARED["reviews"])) == (52, 54, 106)
    assert count_rows(filled, schema.block_ratings) == 52 + 2 * 3  # of each deal, the last block is stored again
    delete_run(filled, first.about.run)
    same_tables(second, load_run(filled, second.about.run))
    delete_run(filled, second.about.run)
    assert count_rows(filled, schema.block_ratings) == count_rows(filled, schema.block_figures) == 0


def test_a_file_that_is_not_a_store_is_refused_and_left_alone(tranchelab, tmp_path):
    (tmp_path / "notes.txt").write_text("not a database, but longer than a header would be " * 5)
    assert "notes.txt cannot be opened" in tranchelab("runs", "list", "--db", "notes.txt", status=2).err
    with sqlite3.connect(tmp_path / "other.db") as other:
        other.execute("CREATE TABLE runs (distance REAL)")
    assert "table 'runs' that tranchelab did not make" in tranchelab("db", "upgrade", "--db", "other.db", status=2).err


def test_looking_at_a_store_that_does_not_exist_creates_no_file(tranchelab, tmp_path):
    assert tranchelab("runs", "list", "--json").json["runs"] == []
    assert "no run 3 in tranchelab.db" in tranchelab("report", 3, status=2).err
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("place", ["postgres:s3cret@/{name}?", "postgres@/{name}?password=s3cret&"])
def test_no_password_is_printed_or_stored(tranchelab, postgres, place):
    url = sa.make_url(postgres)
    address = f"postgresql://{place}host={url.query['host']}"
    good, bad = address.format(name=url.database), address.format(name="absent")
    shown = [
        tranchelab("db", "upgrade", "--db", good),
        tranchelab("simulate", "cpdo-standard", "--paths", 50, "--db", good),
    ]
    shown += [tranchelab("runs", "show", 9, "--db", good, status=2), tranchelab("runs", "list", "--db", bad, status=1)]
    shown += [tranchelab("runs", "list", "--db", good.replace("postgresql", "oracle"), status=2)]
    assert "absent" in shown[3].err
    assert not any("s3cret" in done.out + done.err for done in shown)
    with Database(good) as database, database.reading() as connection:
        assert "s3cret" not in str(
            [connection.execute(table.select()).all() for table in schema.metadata.tables.values()]
        )
