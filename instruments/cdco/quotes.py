"""Market quotes for a deal's tranches, on one date or several."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from instruments.capabilities.prices import TrancheQuotes
from instruments.cdco.terms import CdcoTerms, PoolTranche
from marketdata.dates.days import NEVER, Day, iso, to_day
from marketdata.errors import InputError, Problem, Wording, problems_in, refuse, suggestion, unknown
from marketdata.readers.records import Column, Reading, Records, Schema, names_a_table, read_records, unit_guess
from marketdata.sections import BASIS_POINT, Date, Section, parse
from marketdata.units import PRICE_POINTS, RATE_UNITS, split_unit

MAX_DATES = 5000
_INDEX = "index"

_TABLE = Schema(
    [
        Column("date", ("(trade|quote) date", "as of")),
        Column("tranche"),
        Column("upfront"),
        Column("running_bp", ("running (spread|premium)",)),
        Column("index_bp", ("index (spread|level)",)),
    ],
    weighty={r"\b(bid|ask|mid|price|spread|maturity|tenor|series)\b": "Each quote is taken as the deal's tranche's."},
    sheets="quote|tranche",
)

_POINTS = re.compile(r"(\d+(?:\.\d+)?) ?%? ?(?:[-–]|to) ?(\d+(?:\.\d+)?) ?%?")  # as in "3-7%" or "3% to 7%"
_DATE_HEADING = re.compile(r"(\d{4})[-/.]?(\d\d)[-/.]?(\d\d)(?: 00:00:00)?")
_ANY_HAZARD = 0.01  # any flat curve scales to the same index level


class _Line(NamedTuple):
    """One row or column of a table that has dates along its other side."""

    label: str  # a tranche's name, or "index"
    unit: str
    values: Sequence[float]  # one a date


class Quote(Section):
    """The price of protection on one tranche: `upfront` now, and `running_bp` a year."""

    date: Date
    tranche: str
    upfront: float = Field(default=0, ge=-1, le=1)
    running_bp: float = Field(default=0, ge=0)
    index_bp: float | None = Field(default=None, gt=0, le=10_000)
    index_price: float | None = Field(default=None, gt=10, lt=200)


def quotes_by_day(terms: CdcoTerms, source: Any, until: Day, takes_index_price: bool) -> TrancheQuotes:
    """Check a table of quotes, or its rows, against the deal."""
    rows, reading = read_quotes(source, terms.tranches) if names_a_table(source) else (source, None)
    names = [tranche.name for tranche in terms.tranches]
    by_day: dict[Day, list[Quote]] = {}
    problems: list[Wording] = []
    for row in rows:
        try:
            quote = parse(Quote, row, "")
            if quote.tranche not in names:
                raise unknown("tranche", quote.tranche, names)
        except InputError as error:
            subject = f"{row.get('tranche')} on {row.get('date')}"
            problems += [Problem(subject, problem) for problem in problems_in(error)]
            continue
        if to_day(quote.date) <= until:
            same_day = by_day.setdefault(to_day(quote.date), [])
            if conflict := _conflict(quote, same_day, takes_index_price):
                problems.append(conflict)
            same_day.append(quote)
    heading = f"cannot use {reading.source if reading else 'the quotes'}"
    refuse(heading, problems)
    if not by_day:
        limit = f" on or before {iso(until)}" if until < NEVER else ""
        raise InputError(f"{heading}: there is no quote{limit}.")
    overrides = _without_series(terms)
    return TrancheQuotes(
        {day: [quote.table() for quote in quotes] for day, quotes in sorted(by_day.items())},
        reading,
        {day: overrides for day, quotes in by_day.items() if quotes[0].index_bp or quotes[0].index_price},
    )


def _conflict(quote: Quote, same_day: Sequence[Quote], takes_index_price: bool) -> str:
    """Say why a quote cannot join the others of its day, if it cannot."""
    if any(other.tranche == quote.tranche for other in same_day):
        return f"{quote.tranche} on {quote.date} is given twice"
    if any((other.index_bp, other.index_price) != (quote.index_bp, quote.index_price) for other in same_day):
        return f"the quotes of {quote.date} differ in index_bp"
    if quote.index_price and (quote.index_bp or not takes_index_price):
        return f'the index\'s price on {quote.date} needs terms.convention = "isda", and no index_bp'
    return ""


def _without_series(terms: CdcoTerms) -> dict[str, Any]:
    """Give the keys to change on a day whose quotes have an index level, so that no series need be stored."""
    overrides: dict[str, Any] = {"market.spread": None, "market.quotes": None}
    for place, credit in enumerate(terms.credits, 1):
        if not credit.states_a_curve and not credit.series:
            overrides[f"terms.credits.{place}.hazard"] = _ANY_HAZARD
    return overrides


def read_quotes(source: object, tranches: Sequence[PoolTranche]) -> tuple[list[dict[str, Any]], Reading]:
    """Read a path, a DataFrame or the long form: a row a date, a row a tranche, or a row a quote."""
    records = read_records(source, _TABLE, "quotes")
    known = {tranche.name.casefold(): tranche for tranche in tranches}
    a_row_a_quote = "date" in records and "tranche" in records
    rows = _listed(records, known) if a_row_a_quote else _crossed(records, known)
    return rows, records.reading()


def _listed(records: Records, known: Mapping[str, PoolTranche]) -> list[dict[str, Any]]:
    """Read a row a quote, with the keys of `Quote`. An upfront with no running premium is on top of the coupon."""
    columns = records.columns
    if "upfront" not in records and "running_bp" not in records:
        records.refuse(["it needs a column 'upfront' or 'running_bp'"])
    cells: dict[str, Any] = {
        key: records.rates(column, "bp", to="bp")
        for key, column in columns.items()
        if key in ("running_bp", "index_bp")
    }
    cells["date"] = [iso(day) for day in records.table.days(columns["date"])]
    cells["tranche"] = [_tranche_name(label, known) for label in records.text("tranche")]
    if "upfront" in records:
        cells["upfront"] = records.rates(columns["upfront"], unit_guess.UPFRONT)
    rows = records.rows(cells)
    unpriced = ["upfront" not in row and "running_bp" not in row for row in rows]
    if any(unpriced):
        records.refuse([f"there is no quote on {records.places(unpriced)}"])
    for row in rows:
        tranche = known.get(row.get("tranche", "").casefold())
        if tranche and tranche.coupon_bp != "fair":
            row.setdefault("running_bp", tranche.coupon_bp)
    return [quote.table() for quote in records.parsed(Quote, rows)]


def _crossed(records: Records, known: Mapping[str, PoolTranche]) -> list[dict[str, Any]]:
    """Read a row a date and a column a tranche, or a column a date and a row a tranche.

    A quote in % is an upfront on top of the tranche's coupon, one in bp is a running premium, and one in points is a
    price. With no unit, it is the first for a tranche with a fixed coupon and the second for any other.
    """
    path = records.table.source
    days, lines = _by_row(records, known) if "date" in records else _by_column(records, list(known.values()))
    if len(days) > MAX_DATES:
        raise InputError(f"{path} has {len(days):,} dates, which is over the limit of {MAX_DATES:,}.")
    lines = [line._replace(label=_tranche_name(line.label, known)) for line in lines]
    _check_lines(records, days, lines, known)
    for line in lines:
        if not line.unit:
            records.assume_unit(line.label, _usual_unit(known.get(line.label.casefold())))

    by_label = {line.label.casefold(): line for line in lines}
    index = by_label.pop(_INDEX, None)
    rows = []
    for place in np.argsort(days):
        of_day = {"date": iso(days[place]), **_index_level(index, place)}
        for label, line in by_label.items():
            value = float(line.values[place])
            if not np.isnan(value):
                rows.append(of_day | _price(path, known[label], value, line.unit))
    return rows


def _check_lines(
    records: Records, days: Sequence[Day], lines: Sequence[_Line], known: Mapping[str, PoolTranche]
) -> None:
    labels = [line.label.casefold() for line in lines]
    problems = [f"{iso(day)} is given twice" for day, count in sorted(Counter(days).items()) if count > 1]
    for label, unit, values in lines:
        if label.casefold() not in (*known, _INDEX):
            hint = suggestion(label, known) or f" The deal's are {', '.join(known)}."
            problems.append(f"'{label}' is neither a tranche nor '{_INDEX}'.{hint}")
        elif labels.count(label.casefold()) > 1:
            problems.append(f"'{label}' is given twice")
        elif unit and unit not in RATE_UNITS and unit.lower() not in PRICE_POINTS:
            problems.append(f"'{label}' is in '{unit}'; use % for an upfront and bp for a running premium, or points")
        elif not unit and _may_be_fractions(known.get(label.casefold()), values):
            problems.append(f"the upfronts look too small to be in %. Write '{label} (%)' or '{label} (fraction)'")
    records.refuse(list(dict.fromkeys(problems)))


def _index_level(index: _Line | None, place: int) -> dict[str, float]:
    """Give the index on one date as a key of `Quote`, if the table has it."""
    if index is None or np.isnan(index.values[place]):
        return {}
    if index.unit.lower() in PRICE_POINTS:
        return {"index_price": round(float(index.values[place]), 10)}
    to_bp = RATE_UNITS[index.unit or "bp"] / BASIS_POINT
    return {"index_bp": round(float(index.values[place] * to_bp), 10)}


def _tranche_name(label: str, known: Mapping[str, PoolTranche]) -> str:
    """A tranche also goes by its points in percent, as in `3-7%`."""
    match = _POINTS.fullmatch(label)
    if match and label.casefold() not in known:
        points = [float(percent) / 100 for percent in match.groups()]
        for tranche in known.values():
            if np.allclose([tranche.attachment, tranche.detachment], points):
                return tranche.name
    return label


def _may_be_fractions(tranche: PoolTranche | None, values: Sequence[float]) -> bool:
    """Say whether these are upfronts that are all below 1, and so may not be in percent."""
    if tranche is None or tranche.coupon_bp == "fair":
        return False
    largest = max((abs(value) for value in values if not np.isnan(value)), default=0)
    return 0 < largest < 1


def _usual_unit(tranche: PoolTranche | None) -> str:
    """A tranche with a fixed coupon is quoted as an upfront. Any other, and the index, is quoted as a spread."""
    return "%" if tranche and tranche.coupon_bp != "fair" else "bp"


def _price(path: str, tranche: PoolTranche, value: float, unit: str) -> dict[str, Any]:
    unit = unit or _usual_unit(tranche)
    if unit == "bp":
        return {"tranche": tranche.name, "upfront": 0.0, "running_bp": value}
    if tranche.coupon_bp == "fair":
        raise InputError(f"{path} quotes '{tranche.name}' as an upfront, so give that tranche its coupon_bp.")
    upfront = 1 - value / 100 if unit.lower() in PRICE_POINTS else value * RATE_UNITS[unit]
    return {"tranche": tranche.name, "upfront": round(upfront, 14), "running_bp": tranche.coupon_bp}


def _by_row(records: Records, known: Mapping[str, PoolTranche]) -> tuple[list[int], list[_Line]]:
    """Read a row a date. A column of text with no unit, that names no tranche, is a remark and is passed over."""
    table = records.table
    text_columns = table.text_columns()
    lines = []
    for column, heading in enumerate(table.names):
        label = _INDEX if column == records.columns.get("index_bp") else _tranche_name(heading, known)
        is_remark = column in text_columns and not records.unit(column) and label.casefold() not in (*known, _INDEX)
        if column != records.columns["date"] and not is_remark:
            records.use(column, _INDEX if label == _INDEX else "quotes")
            lines.append(_Line(label, records.unit(column), records.numbers(column).tolist()))
    return table.days(records.columns["date"]).tolist(), lines


def _by_column(records: Records, tranches: Sequence[PoolTranche]) -> tuple[list[int], list[_Line]]:
    """Read a column a date. Without a first column of names, the rows are the deal's tranches in order."""
    table = records.table
    matches = [_DATE_HEADING.fullmatch(heading) for heading in table.names]
    dates = {column: to_day("-".join(match.groups())) for column, match in enumerate(matches) if match}
    if not dates or not all(matches[1:]):
        raise InputError(
            f"{table.path} needs a 'date' column and a column a tranche, or else dates such as 2008-03-18 as headings."
        )
    if 0 in dates:
        if len(table.lines) > len(tranches):
            raise InputError(
                f"{table.path} has {len(table.lines)} rows of quotes, but the deal has {len(tranches)} tranches."
            )
        labels = [(tranche.name, "") for tranche in tranches]
        records.remarks.append("Its rows are taken to be the deal's tranches, in order.")
    else:
        labels = [split_unit(text) for text in table.text(0)]
    records.use(0, "tranche")
    for column in dates:
        records.use(column, "quotes")
        if table.units[column]:
            raise InputError(f"{table.path}: put units beside the tranches' names, not on '{table.names[column]}'.")
    rows = np.array([table.numbers(column) for column in dates]).T.tolist()
    return list(dates.values()), [_Line(label, unit, row) for (label, unit), row in zip(labels, rows, strict=False)]
