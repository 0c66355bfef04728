"""The store's tables. Only the Alembic revisions create or change them; a test holds the two together."""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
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
views = MetaData()  # each gives every version or run its own rows, out of rows that they share


def _required(**types: Any) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name, kind in types.items()]


def _optional(**types: Any) -> list[Column[Any]]:
    return [Column(name, kind) for name, kind in types.items()]


def _keys(**types: Any) -> list[Column[Any]]:
    return [Column(name, kind, primary_key=True) for name, kind in types.items()]


def _of_block(name: str, *columns: Any) -> Table:
    block = Column("block_id", Integer, ForeignKey("blocks.id", ondelete="CASCADE"), primary_key=True)
    return Table(name, metadata, block, *columns)


def _of_run(name: str, *columns: Any) -> Table:
    run = Column("run_id", Integer, ForeignKey("runs.id", ondelete="CASCADE"), primary_key=True)
    return Table(name, metadata, run, *columns)


def _rows_of_run(name: str, **types: Any) -> Table:
    return _of_run(name, *_keys(line=Integer), *_optional(deal=Text, **types))


# A row a version. No version ever changes. One below zero is a snapshot, which only the runs that read it see.
series = Table(
    "series",
    metadata,
    Column("id", Integer, primary_key=True),
    *_required(key=Text, name=Text, version=Integer, unit=Text, frequency=Text, lag_days=Integer, origin=Text),
    *_required(first=Date, last=Date, count=Integer, imported=DateTime),
    *_optional(lineage=JSON),
    UniqueConstraint("key", "version", name="series_key_version"),
)
# A value stands from the version that added it up to the one that removed or revised it.
series_values = Table(
    "series_values",
    metadata,
    Column("series_id", Integer, ForeignKey("series.id"), primary_key=True),  # of version 1
    *_keys(date=Date, added_in=Integer),
    Column("removed_in", Integer),
    *_required(value=Double),
)
observations = Table("observations", views, *_required(series_id=Integer, date=Date, value=Double))
runs = Table(
    "runs",
    metadata,
    Column("id", Integer, primary_key=True),
    *_required(kind=Text, study=Text, status=Text, name=Text, product_version=Text, started=DateTime),
    Column("finished", DateTime),
    Column("seed", BigInteger),
    *_required(deals=JSON, arguments=JSON, code=JSON, notes=JSON, warnings=JSON, layout=JSON),
    *_optional(notices=JSON, files=JSON),
)
run_series = _of_run("run_series", Column("series_id", Integer, ForeignKey("series.id"), primary_key=True))
parts = _of_run("parts", Column("key", Text, primary_key=True), *_required(content=Text), Index("parts_key", "key"))

# A block is some rows of one table of a result. Runs that have the same rows share the block with that digest.
_REVIEW = {"deal": Text, "date": Date, "tranche": Text, "nav": Double, "pd": Double, "pd_se": Double, "rating": Text}
blocks = Table(
    "blocks", metadata, *_keys(id=Integer), *_optional(digest=Text), Index("blocks_digest", "digest", unique=True)
)
run_blocks = _of_run(
    "run_blocks",
    *_keys(table_name=Text, first_line=Integer),
    Column("block_id", Integer, ForeignKey("blocks.id"), nullable=False),
    Index("run_blocks_block", "block_id"),
)
block_ratings = _of_block("block_ratings", *_keys(line=Integer), *_optional(**_REVIEW))
block_figures = _of_block("block_figures", *_keys(column_name=Text, line=Integer), *_optional(number=Double, text=Text))

# The tables that every product shares, by their names in a result.
SHARED = {
    "results": _rows_of_run(
        "results", issue=Date, tranche=Text, outcome=Text, end=Date, loss=Double, pv=Double, min_nav=Double
    ),
    "nav": _rows_of_run("navs", issue=Date, tranche=Text, date=Date, nav=Double),
    "events": _rows_of_run("events", issue=Date, date=Date, event=Text, value=Double, detail=Text),
    "ledger": _rows_of_run("ledger", issue=Date, date=Date, cause=Text, amount=Double, tranche=Text),
    "reviews": Table("ratings", views, *_optional(run_id=Integer, line=Integer, **_REVIEW)),
}

# Every other column of every table, a row a cell, so that a new product or study needs no new schema.
figures = Table(
    "figures",
    views,
    *_optional(run_id=Integer, table_name=Text, column_name=Text, line=Integer, number=Double, text=Text),
)

nights = Table(
    "nights",
    metadata,
    *_keys(deal=Text, issue=Text, tranche=Text, alerting=Boolean, night=Date),
    *_required(date=Date, complete=Date, rating=Text, folders=Text, inputs=Text, known_data=Text),
    *_optional(nav=Double, pd=Double, expected_loss=Double),
    *_required(standing=Text, standing_best=Text, standing_worst=Text),
)
alerts = Table(
    "alerts",
    metadata,
    *_keys(id=Integer),
    *_required(deal=Text, issue=Text, tranche=Text, date=Date, **{"from": Text}, to=Text, notches=Integer),
    *_required(cause=Text, raised=DateTime),
    *_optional(change=Double, by_state=Double, by_market=Double, by_parameters=Double, delivered=DateTime),
)
