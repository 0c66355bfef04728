"""Series, runs and their tables."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _columns(required: bool = False, **types: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=not required) for name, kind in types.items()]


def _run_id() -> sa.Column[int]:
    return sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id", ondelete="CASCADE"), primary_key=True)


def upgrade() -> None:
    text, number, date, whole = sa.Text, sa.Double, sa.Date, sa.Integer
    op.create_table(
        "series",
        sa.Column("id", whole, primary_key=True),
        *_columns(True, key=text, name=text, version=whole, unit=text, frequency=text, lag_days=whole),
        *_columns(True, origin=text, first=date, last=date, count=whole, imported=sa.DateTime),
        sa.UniqueConstraint("key", "version", name="series_key_version"),
    )
    op.create_table(
        "observations",
        sa.Column("series_id", whole, sa.ForeignKey("series.id"), primary_key=True),
        sa.Column("date", date, primary_key=True),
        *_columns(True, value=number),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "runs",
        sa.Column("id", whole, primary_key=True),
        *_columns(True, kind=text, study=text, status=text, name=text, product_version=text, started=sa.DateTime),
        *_columns(finished=sa.DateTime, seed=sa.BigInteger),
        *_columns(True, **dict.fromkeys(("deals", "arguments", "code", "notes", "warnings", "layout"), sa.JSON)),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "run_series", _run_id(), sa.Column("series_id", whole, sa.ForeignKey("series.id"), primary_key=True)
    )
    op.create_table("parts", _run_id(), sa.Column("key", text, primary_key=True), *_columns(True, content=text))
    op.create_index("parts_key", "parts", ["key"])

    for name, columns in {
        "results": _columns(issue=date, tranche=text, outcome=text, end=date, loss=number, pv=number, min_nav=number),
        "navs": _columns(issue=date, tranche=text, date=date, nav=number),
        "events": _columns(issue=date, date=date, event=text, value=number, detail=text),
        "ledger": _columns(issue=date, date=date, cause=text, amount=number, tranche=text),
        "ratings": _columns(date=date, tranche=text, nav=number, pd=number, pd_se=number, rating=text),
    }.items():
        line = sa.Column("line", whole, primary_key=True)
        op.create_table(name, _run_id(), line, *_columns(deal=text), *columns, sqlite_with_rowid=False)
    op.create_table(
        "figures",
        _run_id(),
        sa.Column("table_name", text, primary_key=True),
        sa.Column("column_name", text, primary_key=True),
        sa.Column("line", whole, primary_key=True),
        *_columns(number=number, text=text),
        sqlite_with_rowid=False,
    )
