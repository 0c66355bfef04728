"""The recorded releases, and their stores on each database. See record.py."""

import gzip
import json
import sqlite3
from contextlib import closing
from importlib import resources
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config

# The tables and views that docs/database.md describes, in every release.
DOCUMENTED = "series runs observations run_series parts results navs events ledger ratings figures".split()  # noqa: SIM905


class Release:
    def __init__(self, version, schema, study_count, documented):
        self.version, self.schema, self.documented = version, schema, documented
        self.folder = Path(__file__).with_name(version)
        self.recorded = json.loads(gzip.decompress((self.folder / "commands.json.gz").read_bytes()))
        self.answers = self.recorded["answers"]
        self.studies = {}  # the command that made each of the first runs, by its number
        for line, answer in self.answers.items():
            if "kind" in answer and answer["run"] <= study_count:
                self.studies.setdefault(answer["run"], line)
        assert len(self.studies) == study_count

    def write_files(self):
        for name, text in self.recorded["files"].items():
            Path(name).write_text(text)

    def restore(self, db, folder):
        """Put the release's store at an address. PostgreSQL gets its rows through the release's schema."""
        file = Path(db) if db.endswith(".db") else folder / "released.db"
        file.write_bytes(gzip.decompress((self.folder / "store.sqlite.gz").read_bytes()))
        if db.endswith(".db"):
            return
        with closing(sqlite3.connect(file)) as source, connected(db) as target:
            config = Config(attributes={"connection": target, "version_table": "tranchelab_version"})
            config.set_main_option("script_location", str(resources.files("migrations")))
            command.upgrade(config, self.schema)
            schema = sa.MetaData()
            schema.reflect(target, only=lambda name, _: name != "tranchelab_version")
            for table in schema.sorted_tables:
                _copy(table, source, target)


RELEASES = {
    "0.1.0": Release("0.1.0", "0001", 24, DOCUMENTED),
    "0.2.0": Release("0.2.0", "0002", 44, [*DOCUMENTED, "nights", "alerts"]),
}


def _copy(table, source, target):
    columns = ", ".join(f'"{column.name}"' for column in table.columns)
    with target.connection.cursor().copy(f"COPY {table.name} ({columns}) FROM STDIN") as copy:
        for row in source.execute(f"SELECT {columns} FROM {table.name}"):
            copy.write_row(row)
    if "id" in table.columns:
        target.exec_driver_sql(f"SELECT setval('{table.name}_id_seq', max(id)) FROM {table.name}")


def connected(db):
    url = f"sqlite:///{db}" if db.endswith(".db") else db.replace("postgresql:", "postgresql+psycopg:")
    return sa.create_engine(url, poolclass=sa.NullPool).begin()


def columns_of(db, tables):
    with connected(db) as connection:
        return {table: list(connection.exec_driver_sql(f"SELECT * FROM {table} LIMIT 0").keys()) for table in tables}


def rows_of(db, columns):
    """Give each table's rows, in the columns given for it. A later schema may have more."""
    rows = {}
    with connected(db) as connection:
        for table, names in columns.items():
            listed = ", ".join(f'"{name}"' for name in names)
            rows[table] = sorted(map(repr, connection.exec_driver_sql(f"SELECT {listed} FROM {table}")))
    return rows
