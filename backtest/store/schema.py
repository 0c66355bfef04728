"""The store's tables. Only the Alembic revisions create or change them; a test holds the two together."""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Column,
    Date,
    DateTime,
    Double,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)

metadata = MetaData()


def _required(**types: Any) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name, kind in types.items()]


def _of_run(name: str, *columns: Any) -> Table:
    run = Column("run_id", Integer, ForeignKey("runs.id", ondelete="CASCADE"), primary_key=True)
    return Table(name, metadata, run, *columns)


def _rows_of_run(name: str, **types: Any) -> Table:
    columns = [Column(column, kind) for column, kind in ({"deal": Text} | types).items()]
    return _of_run(name, Column("line", Integer, primary_key=True), *columns)


# A row a version. No version ever changes.
series = Table(
    "series",
    metadata,
    Column("id", Integer, primary_key=True),
    *_required(key=Text, name=Text, version=Integer, unit=Text, frequency=Text, lag_days=Integer, origin=Text),
    *_required(first=Date, last=Date, count=Integer, imported=DateTime),
    UniqueConstraint("key", "version", name="series_key_version"),
)
observations = Table(
    "observations",
    metadata,
    Column("series_id", Integer, ForeignKey("series.id"), primary_key=True),
    Column("date", Date, primary_key=True),
    Column("value", Double, nullable=False),
)
runs = Table(
    "runs",
    metadata,
    Column("id", Integer, primary_key=True),
    *_required(kind=Text, study=Text, status=Text, name=Text, product_version=Text, started=DateTime),
    Column("finished", DateTime),
    Column("seed", BigInteger),
    *_required(deals=JSON, arguments=JSON, code=JSON, notes=JSON, warnings=JSON, layout=JSON),
)
run_series = _of_run("run_series", Column("series_id", Integer, ForeignKey("series.id"), primary_key=True))
parts = _of_run("parts", Column("key", Text, primary_key=True), *_required(content=Text), Index("parts_key", "key"))

# The tables that every product shares, by their names in a result.
SHARED = {
    "results": _rows_of_run(
        "results", issue=Date, tranche=Text, outcome=Text, end=Date, loss=Double, pv=Double, min_nav=Double
    ),
    "nav": _rows_of_run("navs", issue=Date, tranche=Text, date=Date, nav=Double),
    "events": _rows_of_run("events", issue=Date, date=Date, event=Text, value=Double, detail=Text),
    "ledger": _rows_of_run("ledger", issue=Date, date=Date, cause=Text, amount=Double, tranche=Text),
    "reviews": _rows_of_run("ratings", date=Date, tranche=Text, nav=Double, pd=Double, pd_se=Double, rating=Text),
}

# Every other column of every table, a row a cell, so that a new product or study needs no new schema.
figures = _of_run(
    "figures",
    Column("table_name", Text, primary_key=True),
    Column("column_name", Text, primary_key=True),
    Column("line", Integer, primary_key=True),
    Column("number", Double),
    Column("text", Text),
)
