"""Keep each value and each review once, and add a nightly job's ratings and alerts.

`observations`, `ratings` and `figures` become views, with the rows and columns that they had as tables.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_RATING = "deal, date, tranche, nav, pd, pd_se, rating"


def _columns(required: bool = False, **types: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=not required) for name, kind in types.items()]


def _keys(**types: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, primary_key=True) for name, kind in types.items()]


def _part_of(name: str, table: str) -> sa.Column[int]:
    return sa.Column(name, sa.Integer, sa.ForeignKey(f"{table}.id", ondelete="CASCADE"), primary_key=True)


def upgrade() -> None:
    _share_values()
    _share_rows()
    text, number, date = sa.Text, sa.Double, sa.Date
    op.create_table(
        "nights",
        *_keys(deal=text, issue=text, tranche=text, alerting=sa.Boolean, night=date),
        *_columns(True, date=date, complete=date, rating=text, folders=text, inputs=text, known_data=text),
        *_columns(nav=number, pd=number, expected_loss=number),
        *_columns(True, standing=text, standing_best=text, standing_worst=text),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "alerts",
        *_keys(id=sa.Integer),
        *_columns(True, deal=text, issue=text, tranche=text, date=date, **{"from": text}, to=text, notches=sa.Integer),
        *_columns(True, cause=text, raised=sa.DateTime),
        *_columns(change=number, by_state=number, by_market=number, by_parameters=number, delivered=sa.DateTime),
    )


def _share_values() -> None:
    op.create_table(
        "series_values",
        sa.Column("series_id", sa.Integer, sa.ForeignKey("series.id"), primary_key=True),
        *_keys(date=sa.Date, added_in=sa.Integer),
        *_columns(removed_in=sa.Integer),
        *_columns(True, value=sa.Double),
        sqlite_with_rowid=False,
    )
    # A value that stayed the same through a run of versions becomes one row. Within such a run, the version less
    # its place among the versions with that value is constant.
    op.execute(
        """INSERT INTO series_values (series_id, date, added_in, removed_in, value)
        SELECT first_id, date, min(version), nullif(max(version), max(latest)) + 1, value
        FROM (
            SELECT k.first_id, k.latest, o.date, o.value, s.version,
                s.version - row_number() OVER (PARTITION BY s.key, o.date, o.value ORDER BY s.version) AS stretch
            FROM observations o
            JOIN series s ON s.id = o.series_id
            JOIN (SELECT key, min(id) AS first_id, max(version) AS latest FROM series GROUP BY key) k ON k.key = s.key
        ) versions
        GROUP BY first_id, date, value, stretch"""
    )
    op.drop_table("observations")
    op.execute(
        """CREATE VIEW observations AS
        SELECT s.id AS series_id, v.date, v.value
        FROM series s
        JOIN series one ON one.key = s.key AND one.version = CASE WHEN s.version < 0 THEN s.version ELSE 1 END
        JOIN series_values v ON v.series_id = one.id
        WHERE v.added_in <= s.version AND (v.removed_in IS NULL OR s.version < v.removed_in)"""
    )


def _share_rows() -> None:
    text, number, whole = sa.Text, sa.Double, sa.Integer
    blocks = op.create_table("blocks", *_keys(id=whole), *_columns(digest=text))
    op.create_index("blocks_digest", "blocks", ["digest"], unique=True)
    run_blocks = op.create_table(
        "run_blocks",
        _part_of("run_id", "runs"),
        *_keys(table_name=text, first_line=whole),
        sa.Column("block_id", whole, sa.ForeignKey("blocks.id"), nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_index("run_blocks_block", "run_blocks", ["block_id"])
    op.create_table(
        "block_ratings",
        _part_of("block_id", "blocks"),
        *_keys(line=whole),
        *_columns(deal=text, date=sa.Date, tranche=text, nav=number, pd=number, pd_se=number, rating=text),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "block_figures",
        _part_of("block_id", "blocks"),
        *_keys(column_name=text, line=whole),
        *_columns(number=number, text=text),
        sqlite_with_rowid=False,
    )
    connection = op.get_bind()
    tables = "SELECT run_id, table_name FROM figures UNION SELECT run_id, 'reviews' FROM ratings ORDER BY 1, 2"
    for run, name in connection.exec_driver_sql(tables).all():
        block: Any = connection.execute(blocks.insert().values(digest=None)).inserted_primary_key
        connection.execute(run_blocks.insert().values(run_id=run, table_name=name, first_line=0, block_id=block.id))
    op.execute(
        f"""INSERT INTO block_ratings SELECT b.block_id, g.line, {_RATING}
        FROM ratings g JOIN run_blocks b ON b.run_id = g.run_id AND b.table_name = 'reviews'"""
    )
    op.execute(
        """INSERT INTO block_figures SELECT b.block_id, f.column_name, f.line, f.number, f.text
        FROM figures f JOIN run_blocks b ON b.run_id = f.run_id AND b.table_name = f.table_name"""
    )
    op.drop_table("ratings")
    op.drop_table("figures")
    op.execute(
        f"""CREATE VIEW ratings AS SELECT b.run_id, b.first_line + g.line AS line, {_RATING}
        FROM run_blocks b JOIN block_ratings g ON g.block_id = b.block_id WHERE b.table_name = 'reviews'"""
    )
    op.execute(
        """CREATE VIEW figures AS
        SELECT b.run_id, b.table_name, f.column_name, b.first_line + f.line AS line, f.number, f.text
        FROM run_blocks b JOIN block_figures f ON f.block_id = b.block_id"""
    )
