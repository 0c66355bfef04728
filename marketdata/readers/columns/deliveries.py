"""Contracts that a long table spells out over columns: `CL`, `JUL` and `2012` are CLN2012."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from marketdata.arrays import Ints, Mask
from marketdata.contract_codes import MONTH_LETTERS, find_code, is_plain_code
from marketdata.dates.days import months_of
from marketdata.readers.cells.shapes import MONTHS, TEXT
from marketdata.readers.columns.naming import is_field, joined, tidy_name
from marketdata.readers.table import Table
from marketdata.readers.words import PRICE_WORD, slug, squeezed

_OF_CONTRACT = "(?:contract|delivery|expiry|expiration|exp|futures?)?"
_MONTH = re.compile(rf"{_OF_CONTRACT}month(?:code|year)?|mmy|delivery")
_YEAR = re.compile(rf"{_OF_CONTRACT}(?:year|yr)")
_ROOTS = ("root", "symbol", "sym", "ticker", "productcode", "code", "contract", "product", "commodity", "instrument")
_SPELLINGS = (
    re.compile(r"(?P<year>\d{4})_?(?P<month>\d\d|[^\W\d_]+)"),
    re.compile(r"(?P<month>[^\W\d_]+|\d\d?(?=_))_?(?P<year>\d{4}|\d\d?)"),
)
_LETTERS = {name: MONTH_LETTERS[month - 1] for name, month in MONTHS.items()}
_LETTERS |= {own: one for n, one in enumerate(MONTH_LETTERS, 1) for own in (one.lower(), str(n), f"{n:02}")}
_SAMPLE = 200  # rows


class Delivery(NamedTuple):
    root: list[int]  # its column, if there is one
    when: list[int]  # the month's column, and the year's if that stands apart

    @property
    def columns(self) -> list[int]:
        return [*self.root, *self.when]

    def code(self, cells: Sequence[str]) -> str:
        """Name the contract of one row's `columns`. Give nothing if they hold no month and year."""
        root = "".join(map(tidy_name, cells[: len(self.root)]))
        when = slug(" ".join(cell.removesuffix(".0") for cell in cells[len(self.root) :]))
        match = next(filter(None, (spelling.fullmatch(when) for spelling in _SPELLINGS)), None)
        if match is None or match["month"] not in _LETTERS:
            return ""
        code = _LETTERS[match["month"]] + match["year"]
        return root.upper() + code if len(root) <= 2 or (len(root) == 3 and root.isupper()) else joined(root, code)


def find_delivery(table: Table, date: int, days: Ints, live: Mask) -> Delivery | None:
    """A month and a year beside prices are a delivery if they lie ahead, and do not merely repeat the dates."""
    keys = {column: squeezed(name) for column, name in enumerate(table.names) if column != date}
    month, year = ([c for c, key in keys.items() if heading.fullmatch(key)][:1] for heading in (_MONTH, _YEAR))
    if not (month and live.any() and any(is_field(name) or PRICE_WORD.search(slug(name)) for name in table.names)):
        return None
    rows = np.flatnonzero(live)
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _SAMPLE).astype(int))]
    roots = [c for root in _ROOTS for c, key in keys.items() if key == root and table.grid.kinds[rows[0], c] == TEXT]
    if any(is_plain_code(table.grid.row(rows[0])[column]) for column in roots):
        return None
    for found in (Delivery(roots[:1], month + year), Delivery(roots[:1], month)):
        codes = (found.code(table.grid.cells.words(table.grid.at[row, found.columns])) for row in rows)
        ahead = [
            own.month - int(months_of(day))
            for code, day in zip(codes, days[rows].tolist(), strict=True)
            if (own := find_code(code, day))
        ]
        stated = not re.fullmatch("month(?:year)?", keys[month[0]])
        if np.count_nonzero(np.array(ahead) >= 0) > len(rows) / 2 and (stated or max(ahead) > 0):
            return found
    return None
