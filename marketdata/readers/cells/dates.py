"""Read a column of cells as dates. A label for a month, a quarter or a year stands for its last day."""

import datetime as dt
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from marketdata.arrays import Array, Floats, Ints, Mask
from marketdata.dates.days import FIRST_YEAR, LAST_YEAR, NEVER, month_start, months_of, to_day
from marketdata.readers.cells.grid import Cells
from marketdata.readers.cells.numbers import mark_votes, read_numbers
from marketdata.readers.cells.shapes import DATE, NUMBER

NO_DATE = -NEVER
PIVOT = 50  # a two-digit year runs from 1950 to 2049
PACKED = "digits with no separator"
_SERIAL_OF_1970 = 25_569
_SAMPLE = 200  # cells, which show how a column is written
# Dates on the first of each month settle their order once they span this many months, which is eight quarters.
# Over a shorter time, 01/02 and 01/03 may as well be days in January.
_MONTHS_THAT_SETTLE = 21
_FURTHEST_AHEAD = 366  # days. A reading of the dates that runs further into the future is no rival.
# How a number stands for a date, by its size.
_NUMERIC = {
    "years": (FIRST_YEAR, LAST_YEAR),
    "spreadsheet serials": (367, 73_050),
    "YYYYMM": (FIRST_YEAR * 100, LAST_YEAR * 100 + 12),
    "YYYYMMDD": (FIRST_YEAR * 10**4, LAST_YEAR * 10**4 + 1231),
    "seconds from 1970": (10**8, 5 * 10**9),
    "milliseconds from 1970": (10**11, 5 * 10**12),
}


class Rival(NamedTuple):
    """Another order of day and month that reads every cell."""

    order: str
    days: Ints


@dataclass(frozen=True)
class Dates:
    days: Ints  # NO_DATE where a cell is not a date
    form: str  # how they are written, in words
    order: str = ""  # where the cells do not show it themselves
    rival: Rival | None = None
    wraps: bool = False  # two-digit years pass from 49 to 50
    settled: bool = False  # some cell allows only this order of day and month


class _Packed(NamedTuple):
    """The parts of dates such as 01312024 or 310124, from left to right."""

    first: Ints
    second: Ints
    year: Ints
    short_year: bool  # it has two digits, so it may be the day, and the first part the year


class _Fields:
    """The numbers that are written in each cell of a column. Each is 0 where a cell has no such part."""

    def __init__(self, cells: Cells, at: Array) -> None:
        shapes, which = cells.shapes_at(at)
        parts = {part: np.zeros(len(at), dtype=np.int64) for part in "ymdab"}
        self.period_months = np.zeros(len(at), dtype=np.int64)  # of a label such as 2008Q3; `month` counts such periods
        self.short_year = np.zeros(len(at), dtype=bool)
        for index, shape in enumerate(shapes):
            if shape.kind == DATE:
                rows = np.flatnonzero(which == index)
                text = cells.text.take(at[rows])
                parts["m"][rows] = shape.month
                for part, (start, stop) in shape.fields.items():
                    parts[part][rows] = pc.utf8_slice_codeunits(text, start, stop).cast(pa.int64()).to_numpy()
                self.period_months[rows] = shape.months
                self.short_year[rows] = shape.fields["y"][1] - shape.fields["y"][0] == 2
        self.year, self.month, self.day = parts["y"], parts["m"], parts["d"]
        # A day and a month in either order, as in 01/02/2008.
        self.unordered = np.array(["a" in shape.fields for shape in shapes], dtype=bool)[which]
        self.first, self.second = parts["a"], parts["b"]

    def add_packed(self, rows: Mask, packed: _Packed) -> None:
        self.first[rows], self.second[rows], self.year[rows], self.short_year[rows] = packed
        self.unordered[rows] = True

    def plain_days(self) -> Ints:
        """Read the cells that show the order of their own parts."""
        year = self._full_year()
        period_ends = from_parts(year, self.month * self.period_months)
        return np.where(self.period_months > 0, period_ends, from_parts(year, self.month, self.day))

    def in_each_order(self, plain_days: Ints) -> dict[str, Ints]:
        year = self._full_year()
        readings = {
            "dmy": from_parts(year, self.second, self.first),
            "mdy": from_parts(year, self.first, self.second),
            "ymd": np.where(self.short_year, from_parts(_century(self.first), self.second, self.year), NO_DATE),
        }
        return {order: np.where(self.unordered, days, plain_days) for order, days in readings.items()}

    def wraps(self) -> bool:
        earlier, later = self.year[:-1], self.year[1:]
        at_pivot = (np.minimum(earlier, later) == PIVOT - 1) & (np.maximum(earlier, later) == PIVOT)
        return bool((self.short_year[1:] & at_pivot).any())

    def _full_year(self) -> Ints:
        return np.where(self.short_year, _century(self.year), self.year)


def read_dates(cells: Cells, at: Array, order: str = "") -> Dates:
    """Decide the order of day and month from all the cells, unless it is given."""
    fields = _Fields(cells, at)
    numeric = cells.kinds[at] == NUMBER
    packed = _packed(cells, at[numeric])
    if packed:
        fields.add_packed(numeric, packed)
    days = fields.plain_days()
    form = "period labels" if fields.period_months.any() else "dates"
    if numeric.any() and not packed:
        form, found = numeric_dates(cells, at[numeric])
        # A lone year among full dates is a slip or a subtotal.
        if numeric.sum() > (cells.kinds[at] == DATE).sum() or form not in ("years", "YYYYMM"):
            days[numeric] = found
    if not fields.unordered.any():
        return Dates(days, form, wraps=fields.wraps())
    readings = fields.in_each_order(days)
    best, *others = [order] if order else _best_orders(readings, year_may_lead=bool(packed and packed.short_year))
    rivals = (Rival(other, readings[other]) for other in others if (readings[other] != readings[best]).any())
    return Dates(readings[best], form, best, next(rivals, None), fields.wraps(), settled=not others)


def numeric_dates(cells: Cells, at: Array) -> tuple[str, Ints]:
    """Read numbers as the kind of date that their usual size suggests, and name that kind."""
    if _packed(cells, at):
        return PACKED, read_dates(cells, at).days
    votes = mark_votes(cells, at)[0]
    values = np.nan_to_num(read_numbers(cells, at, "," if votes[","] > votes["."] else ".")[0], posinf=0, neginf=0)
    middle = np.sort(values)[len(values) // 2]
    for form, (low, high) in _NUMERIC.items():
        if low <= middle <= high:
            inside = (values >= low) & (values <= high)
            return form, np.where(inside, _from_numbers(form, np.where(inside, values, low)), NO_DATE)
    return "", np.full(len(at), NO_DATE)


def from_parts(year: Ints, month: Ints, day: Ints | None = None) -> Ints:
    """Give days, or NO_DATE where there is no such date. With no day, give the month's last."""
    valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12)
    index = np.where(valid, (year - FIRST_YEAR) * 12 + month - 1, 0)
    first, last = _MONTH_STARTS[index], _MONTH_STARTS[index + 1] - 1
    days = last if day is None else first + day - 1
    return np.where(valid & (days >= first) & (days <= last), days, NO_DATE)


_MONTH_STARTS = month_start(np.arange((FIRST_YEAR - 1970) * 12, (LAST_YEAR - 1969) * 12 + 1))


def _packed(cells: Cells, at: Array) -> _Packed | None:
    """Split dates such as 01312024 or 310124 into their three parts, if most of the cells are like that.

    Neither can be taken for YYYYMMDD, which never ends in a year. Six digits that can be YYYYMM are left to be that.
    """
    sample = [text for text in cells.words(at[:: max(len(at) // _SAMPLE, 1)]) if text.isascii() and text.isdecimal()]
    long = np.array([int(text) for text in sample if len(text) in (7, 8)], dtype=np.int64)
    six = np.array([int(text) for text in sample if len(text) == 6], dtype=np.int64)
    if len(long) > len(sample) / 2 and np.median(long % 10**4) >= FIRST_YEAR:
        pattern, years = r"^\d{7,8}$", 10**4
    elif len(six) > len(sample) / 2 and is_dated(from_parts(six // 100, six % 100)).mean() <= 0.5:
        pattern, years = r"^\d{6}$", 100
    else:
        return None
    text = cells.text.take(np.ascontiguousarray(at))
    whole = pc.if_else(pc.match_substring_regex(text, pattern), text, "0").cast(pa.int64()).to_numpy()
    return _Packed(whole // years // 100, whole // years % 100, whole % years, short_year=years == 100)


def _century(year: Ints) -> Ints:
    return year + np.where(year < PIVOT, 2000, 1900)


def _from_numbers(form: str, values: Floats) -> Ints:
    whole = values.astype(np.int64)
    if form == "spreadsheet serials":
        return whole - _SERIAL_OF_1970
    if form.endswith("from 1970"):
        return whole // (86_400_000 if form.startswith("milli") else 86_400)
    if form == "YYYYMMDD":
        days = from_parts(whole // 10**4, whole // 100 % 100, whole % 100)
    else:
        days = from_parts(whole, np.full_like(whole, 12)) if form == "years" else from_parts(whole // 100, whole % 100)
    return np.where(whole == values, days, NO_DATE)


def _best_orders(readings: dict[str, Ints], year_may_lead: bool) -> list[str]:
    """Keep the orders that read the most cells.

    Nearly any dd/mm/yy is also a yy/mm/dd, which is far rarer. So that stays a rival only if it brings the dates
    closer together and keeps them out of the future, and it is settled by which reading is in sequence.
    With no separators the year often leads, and only a cell that rules an order out counts.
    """
    counts = {order: int((days != NO_DATE).sum()) for order, days in readings.items()}
    best = [order for order, count in counts.items() if count == max(counts.values())]
    if not counts[best[0]]:
        return best[:1]
    if year_may_lead:
        return best[::-1]
    monthly = [order for order in best if _keeps_months(readings[order])]
    if len(monthly) == 1:
        return monthly
    if "ymd" not in best or len(best) == 1:
        return best
    usual = [order for order in best if order != "ymd"]
    days = {order: readings[order][is_dated(readings[order])] for order in best}
    closer = all(np.ptp(days["ymd"]) < np.ptp(days[order]) for order in usual)
    if in_sequence(days["ymd"]) and not any(in_sequence(days[order]) for order in usual):
        return ["ymd"] if closer else best
    in_future = days["ymd"].max() > to_day(dt.date.today()) + _FURTHEST_AHEAD
    return best if closer and not in_future else usual


def _keeps_months(days: Ints) -> bool:
    """Say whether dates fall on the first of every month, or of every quarter, for long enough to settle the order."""
    days = np.unique(days[is_dated(days)])
    months = months_of(days)
    regular = set(np.diff(months).tolist()) in ({1}, {3}) and (days == month_start(months)).all()
    return bool(regular and np.ptp(months) >= _MONTHS_THAT_SETTLE)


def in_sequence(days: Ints) -> bool:
    steps = np.diff(days)
    return bool((steps >= 0).all() or (steps <= 0).all())


def is_dated(days: Ints) -> Mask:
    return days != NO_DATE


def years_of(days: Ints) -> Ints:
    return days.astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970
