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
from marketdata.readers.table import InputTable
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
_LETTERS |= {
    written: letter
    for month, letter in enumerate(MONTH_LETTERS, 1)
    for written in (letter.lower(), str(month), f"{month:02}")
}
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
        is_symbol = len(root) <= 2 or (len(root) == 3 and root.isupper())  # and not a word, such as Tin
        return root.upper() + code if is_symbol else joined(root, code)


def find_delivery(table: InputTable, date: int, days: Ints, live: Mask) -> Delivery | None:
    """A month and a year beside prices are a delivery if they lie ahead, and do not merely repeat the dates."""
    keys = {column: squeezed(name) for column, name in enumerate(table.names) if column != date}
    month = [column for column, key in keys.items() if _MONTH.fullmatch(key)][:1]
    year = [column for column, key in keys.items() if _YEAR.fullmatch(key)][:1]
    has_prices = any(is_field(name) or PRICE_WORD.search(slug(name)) for name in table.names)
    if not (month and has_prices and live.any()):
        return None
    rows = np.flatnonzero(live)
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _SAMPLE).astype(int))]
    worded = [column for column in keys if table.grid.kinds[rows[0], column] == TEXT]
    roots = [column for root in _ROOTS for column in worded if keys[column] == root]
    if any(is_plain_code(table.grid.row(rows[0])[column]) for column in roots):
        return None
    headed_as_delivery = keys[month[0]] not in ("month", "monthyear")
    for found in (Delivery(roots[:1], month + year), Delivery(roots[:1], month)):
        ahead = _months_ahead(table, found, rows, days)
        mostly_ahead = sum(months >= 0 for months in ahead) > len(rows) / 2
        if mostly_ahead and (headed_as_delivery or max(ahead) > 0):
            return found
    return None


def _months_ahead(table: InputTable, delivery: Delivery, rows: Ints, days: Ints) -> list[int]:
    """Count the months from each row's date to its delivery, on the rows that make a contract."""
    ahead = []
    for row, day in zip(rows, days[rows].tolist(), strict=True):
        code = delivery.code(table.grid.cells.words(table.grid.at[row, delivery.columns]))
        if contract := find_code(code, day):
            ahead.append(contract.month - int(months_of(day)))
    return ahead
