"""Find the columns that say which series a row belongs to, in a long table, and group the rows by them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from marketdata.arrays import Ints, Mask
from marketdata.readers import words
from marketdata.readers.cells.dates import is_dated
from marketdata.readers.cells.shapes import BLANK, NUMBER
from marketdata.readers.columns.census import Census
from marketdata.readers.columns.deliveries import Delivery, find_delivery
from marketdata.readers.columns.intraday import clock_column
from marketdata.readers.columns.naming import is_field
from marketdata.readers.limits import within_limit
from marketdata.readers.words import slug

# Headings of columns that may narrow down a series, but do not name one by themselves.
_NARROWING_KEY = re.compile(
    r"name|id|code|root|variable|commodity|tenor|term|maturity|rank|nearby|position|field|expiry|expiration(?:date)?"
    r"|(?:delivery|contract)(?:month|year)?|year|month|tier|seniority|doc(?:clause)?|restructuring|ccy|currency|exchange"
)
# Under any other heading, text is a label only if it tells this many times as many rows apart.
# Remarks that happen to differ on a repeated date do not make two series.
_LEAST_GAIN_OF_A_LABEL = 1.3


@dataclass(frozen=True)
class Labels:
    columns: list[int] = field(default_factory=list)  # in the order in which they make a name
    delivery: Delivery | None = None  # those of them that spell out a futures contract


def find_labels(census: Census, date_column: int, values: Sequence[int], days: Ints, by_year: bool) -> Labels:
    """A table is long if a column names its series, or if its dates repeat and other columns tell rows apart.

    In a table that is dated `by_year`, a month is part of the date.
    """
    table, keys, kinds = census.table, census.keys, census.table.grid.kinds
    live = is_dated(days) & (kinds[:, values] == NUMBER).any(axis=1)
    filled = [column for column in census.columns if column != date_column and (kinds[:, column] != BLANK).any()]
    labels = [column for column in filled if words.NAMING_KEY.fullmatch(keys[column])][:1]
    delivery = None if by_year else find_delivery(table, date_column, days, live)
    if delivery:
        labels = delivery.columns if delivery.root else [*labels, *delivery.columns]

    taken = [*labels, clock_column(table)]
    if len(values) == 1:
        taken += values
    spare = [column for column in filled if column not in taken]
    narrowing = [column for column in spare if _may_narrow(keys[column], by_year)]
    texts = [column for column in spare if census.texts[column] >= live.sum() and column not in narrowing]
    labels = _until_rows_differ(census, labels, narrowing, texts, days, live)

    if not labels and len(values) == 1 and is_field(table.names[values[0]]):
        # One series after another, on dates that do not overlap; or one series with its name on every row.
        labels = [column for column in narrowing if keys[column] in ("name", "variable", "commodity")][:1]
    for column in narrowing:
        # A file of volumes alone may say so in a column, and not in a heading.
        says_field = keys[column] in ("field", "variable") and column not in labels
        if says_field and words.NOT_A_PRICE.search(slug(table.grid.row(0)[column])):
            labels.append(column)
    return Labels(sorted(labels, key=lambda column: census.texts[column] == 0), delivery)


def rows_alike(census: Census, columns: Sequence[int], live: Mask) -> Iterator[Ints]:
    """Group the `live` rows by their cells in some columns, in any letter case, in the order of first appearance."""
    codes = _row_codes(census, columns)
    within_limit(census.table.source, codes.max(), "series")
    order = np.flatnonzero(live)[np.argsort(codes[live], kind="stable")]
    if len(order):
        yield from np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def _may_narrow(key: str, by_year: bool) -> bool:
    if by_year and key in words.CALENDAR_KEYS:
        return False
    return bool(_NARROWING_KEY.fullmatch(key) or words.NAMING_KEY.fullmatch(key))


def _until_rows_differ(
    census: Census, labels: list[int], narrowing: list[int], texts: list[int], days: Ints, live: Mask
) -> list[int]:
    """Add labels, one by one, until no two rows have the same date and the same labels."""
    labels = list(labels)
    codes = _row_codes(census, labels)
    distinct = _count_pairs(days[live], codes[live])
    for column in narrowing + texts:
        if distinct == live.sum():
            break
        finer = _combined(codes, _cell_codes(census, column))
        count = _count_pairs(days[live], finer[live])
        if count > distinct and (column in narrowing or count >= _LEAST_GAIN_OF_A_LABEL * distinct):
            labels.append(column)
            codes, distinct = finer, count
    return labels


def _row_codes(census: Census, columns: Sequence[int]) -> Ints:
    """Number the rows, so that those with the same cells in these columns have the same number."""
    all_alike: Ints = np.zeros(len(census.table.grid.lines), dtype=np.int64)
    return reduce(_combined, (_cell_codes(census, column) for column in columns), all_alike)


def _cell_codes(census: Census, column: int) -> Ints:
    return pc.utf8_lower(census.cells(column)).dictionary_encode().indices.to_numpy().astype(np.int64)


def _combined(first: Ints, second: Ints) -> Ints:
    """Number the distinct pairs, in the order in which they first appear."""
    return pa.array((first << 32) + second).dictionary_encode().indices.to_numpy().astype(np.int64)


def _count_pairs(first: Ints, second: Ints) -> int:
    """Count the distinct pairs."""
    if not len(first):
        return 0
    return 1 + int(np.count_nonzero(np.diff(np.sort((first << 32) + second))))
