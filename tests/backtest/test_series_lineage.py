"""What is known of where a series came from rests on its lineage, and never on the words of its origin."""

from pathlib import Path

import pytest

from backtest.commands.guards import guard_deals
from backtest.store import old_rows, schema
from backtest.store.database import Database
from backtest.store.series import stored_data

DERIVED = {
    "blend": "blend lead=0.4 tin's=-1e-05",
    "gap": "difference lead tin's",
    "half": "scale sample_credit_spread=-0.5",
    "long": "splice lead tin's --at 2020-01-03",
    "shifted": "splice tin's lead --at 2020-01-03 --adjust shift",
    "scaled": "splice lead tin's --at 2020-01-06 --adjust ratio",
}


def write(name, heading, level, days=(2, 3, 6)):
    Path(name).write_text("\n".join([f"date,{heading}", *(f"2020-01-{day:02},{level + day}" for day in days)]))
    return name


@pytest.fixture
def imported(tranchelab):
    tranchelab("data", "import", write("early.csv", "lead", 2000), write("late.csv", "lead", 2000, [7]))
    tranchelab("data", "import", write("tin, cash.csv", "x", 3000), "--as", "tin's")


def derive(tranchelab, name, **options):
    return tranchelab("data", "derive", *DERIVED[name].split(), "--as", name, "--json", **options)


@pytest.mark.parametrize("change", [{"origin": "in other words"}, {"lineage": None}], ids=["reworded", "old store"])
def test_guards_and_warnings_survive_other_words_and_an_old_store(tranchelab, imported, change):
    derive(tranchelab, "gap")
    derive(tranchelab, "half")
    with Database("tranchelab.db") as database:
        with database.writing() as connection:
            connection.execute(schema.series.update().values(**change))
        guard, data = guard_deals(database, [], []), stored_data(database)
        assert [data[name].is_proxy for name in ("half", "gap", "lead")] == [True, False, False]
        assert [(notice.code, notice.subject) for notice in data.warnings(0, 0)] == [("proxy_series", "half")]
    assert "'lead'" in guard(Path("late.csv"))
    assert "'tin's'" in guard(Path("tin, cash.csv"))
    assert guard(Path(write("other.csv", "lead", 9000))) is None

    assert derive(tranchelab, "gap").json["series"][0]["version"] == 1
    assert "already holds" in tranchelab("data", "derive", "scale", "gap=2", "--as", "lead", status=2).err
    assert "looks like another series" in tranchelab("data", "import", "other.csv", status=2).err
    notices = tranchelab("data", "import", write("early.csv", "lead", 2500), "--json").json["notices"]
    assert {("history_rewritten", "lead"), ("stale_derived_series", "gap")} <= {
        (notice["code"], notice["subject"]) for notice in notices
    }
    assert "half" not in [notice["subject"] for notice in notices]


def test_a_files_name_cannot_make_a_series_a_proxy(tranchelab):
    tranchelab("data", "import", write("proxy for lead.csv", "lead", 2000))
    with Database("tranchelab.db") as database:
        assert not stored_data(database)["lead"].is_proxy


def test_the_same_values_from_other_ingredients_are_a_new_version(tranchelab, imported):
    tranchelab("data", "derive", "scale", "lead=0", "--as", "nothing")
    again = tranchelab("data", "derive", "blend", "lead=1", "lead=-1", "--as", "nothing", "--json").json["series"][0]
    assert (again["version"], again["revised"]) == (2, 0)


@pytest.mark.parametrize(
    ("name", "old_origin"),
    [
        ("blend", "derived: 0.4 x 'lead' v1 - 1e-05 x 'tin's' v1"),
        ("gap", "derived: 'lead' v1 - 'tin's' v1"),
        ("half", "proxy, derived: - 0.5 x 'sample_credit_spread'"),
        ("long", "derived: 'lead' v1, then from 2020-01-03 'tin's' v1"),
        ("shifted", "derived: 'tin's' v1, then from 2020-01-03 'lead' v1 +1000, to meet on 2020-01-03"),
        ("scaled", "derived: 'lead' v1, then from 2020-01-06 'tin's' v1 x 0.667332, to meet on 2020-01-06"),
    ],
)
def test_an_old_rows_formula_gives_the_lineage_that_is_stored_today(tranchelab, imported, name, old_origin):
    derive(tranchelab, name)
    with Database("tranchelab.db") as database:
        assert old_rows.lineage_in(old_origin) == stored_data(database)[name].lineage
