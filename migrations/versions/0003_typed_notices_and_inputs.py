"""Keep as data what was only in sentences: a run's notices and input files, and where a series came from.

The new columns are empty in earlier rows, whose sentences `backtest/store/old_rows.py` reads.
"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("runs", sa.Column("notices", sa.JSON))
    op.add_column("runs", sa.Column("files", sa.JSON))
    op.add_column("series", sa.Column("lineage", sa.JSON))
