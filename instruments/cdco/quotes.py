"""Market quotes for a deal's tranches, on one date or several."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import Field

from instruments.capabilities.prices import TrancheQuotes
from instruments.cdco.terms import CdcoTerms, Tranche
from marketdata.dates.days import NEVER, Day, iso, to_day
from marketdata.errors import InputError, problems_in, refuse, suggestion, unknown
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

_Line = tuple[str, str, Sequence[float]]  # a tranche's name or `index`, its unit, and a value a date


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
    names, label = [one.name for one in terms.tranches], reading.source if reading else "the quotes"
    by_day: dict[Day, list[Quote]] = {}
    problems = []
    for row in rows:
        try:
            if (quote := parse(Quote, row, "")).tranche not in names:
                raise unknown("tranche", quote.tranche, names)
        except InputError as error:
            problems += [f"{row.get('tranche')} on {row.get('date')}: {text}" for text in problems_in(error)]
            continue
        if to_day(quote.date) <= until:
            own = by_day.setdefault(to_day(quote.date), [])
            if any(other.tranche == quote.tranche for other in own):
                problems.append(f"{quote.tranche} on {quote.date} is given twice")
            elif any((other.index_bp, other.index_price) != (quote.index_bp, quote.index_price) for other in own):
                problems.append(f"the quotes of {quote.date} differ in index_bp")
            elif quote.index_price and (not takes_index_price or quote.index_bp):
                problems.append(f'the index\'s price on {quote.date} needs terms.convention = "isda", and no index_bp')
            own.append(quote)
    refuse(f"cannot use {label}", problems)
    if not by_day:
        raise InputError(
            f"cannot use {label}: there is no quote{f' on or before {iso(until)}' if until < NEVER else ''}."
        )
    # An index level stands in for the deal's series, which then need not be stored. A credit that states no curve
    # takes a flat one, as any flat curve scales to the same level.
    without_series: dict[str, Any] = {"market.spread": None, "market.quotes": None} | {
        f"terms.credits.{place}.hazard": 0.01
        for place, one in enumerate(terms.credits, 1)
        if not one.states_a_curve and not one.series
    }
    return TrancheQuotes(
        {day: [one.table() for one in own] for day, own in sorted(by_day.items())},
        reading,
        {day: without_series for day, own in by_day.items() if own[0].index_bp or own[0].index_price},
    )


def read_quotes(source: object, tranches: Sequence[Tranche]) -> tuple[list[dict[str, Any]], Reading]:
    """Read a path, a DataFrame or the long form: a row a date, a row a tranche, or a row a quote."""
    records, known = read_records(source, _TABLE, "quotes"), {one.name.casefold(): one for one in tranches}
    listed = "date" in records and "tranche" in records
    return _listed(records, known) if listed else _crossed(records, known), records.reading()


def _listed(records: Records, known: Mapping[str, Tranche]) -> list[dict[str, Any]]:
    """Read a row a quote, with the keys of `Quote`. An upfront with no running premium is on top of the coupon."""
    columns = records.columns
    records.refuse(["it needs a column 'upfront' or 'running_bp'"] * (not {"upfront", "running_bp"} & columns.keys()))
    cells: dict[str, Any] = {key: records.rates(columns[key], "bp", to="bp") for key in columns if key.endswith("_bp")}
    cells["date"] = [iso(day) for day in records.table.days(columns["date"])]
    cells["tranche"] = [_tranche_name(label, known) for label in records.text("tranche")]
    if "upfront" in records:
        cells["upfront"] = records.rates(columns["upfront"], unit_guess.UPFRONT)
    rows = records.rows(cells)
    unpriced = [not {"upfront", "running_bp"} & keys.keys() for keys in rows]
    records.refuse([f"there is no quote on {records.places(unpriced)}"] * any(unpriced))
    for keys in rows:
        if (tranche := known.get(keys.get("tranche", "").casefold())) and tranche.coupon_bp != "fair":
            keys.setdefault("running_bp", tranche.coupon_bp)
    return [quote.table() for quote in records.parsed(Quote, rows)]


def _crossed(records: Records, known: Mapping[str, Tranche]) -> list[dict[str, Any]]:
    """Read a row a date and a column a tranche, or a column a date and a row a tranche.

    A quote in % is an upfront on top of the tranche's coupon, one in bp is a running premium, and one in points is a
    price. With no unit, it is the first for a tranche with a fixed coupon and the second for any other.
    """
    path = records.table.source
    days, lines = _by_row(records, known) if "date" in records else _by_column(records, list(known.values()))
    if len(days) > MAX_DATES:
        raise InputError(f"{path} has {len(days):,} dates, which is over the limit of {MAX_DATES:,}.")
    lines = [(_tranche_name(label, known), unit, values) for label, unit, values in lines]
    labels = [label.casefold() for label, _, _ in lines]
    problems = [f"{iso(day)} is given twice" for day in sorted(set(days)) if days.count(day) > 1]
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
    for label, unit, _ in lines:
        if not unit:
            upfront = label.casefold() != _INDEX and known[label.casefold()].coupon_bp != "fair"
            records.assume_unit(label, "%" if upfront else "bp")

    by_label = {label.casefold(): (unit, values) for label, unit, values in lines}
    index_unit, index = by_label.pop(_INDEX, ("", [np.nan] * len(days)))
    priced, found = index_unit.lower() in PRICE_POINTS, []
    key, scale = ("index_price", 1.0) if priced else ("index_bp", RATE_UNITS[index_unit or "bp"] / BASIS_POINT)
    for place in np.argsort(days):
        level = index[place] * scale
        common = {"date": iso(days[place])} | ({} if np.isnan(level) else {key: round(float(level), 10)})
        for label, (unit, values) in by_label.items():
            if not np.isnan(value := float(values[place])):
                found.append(common | _price(path, known[label], value, unit))
    return found


def _tranche_name(label: str, known: Mapping[str, Tranche]) -> str:
    """A tranche also goes by its points in percent, as in `3-7%`."""
    points = re.fullmatch(r"(\d+(?:\.\d+)?) ?%? ?(?:[-–]|to) ?(\d+(?:\.\d+)?) ?%?", label)
    if not points or label.casefold() in known:
        return label
    ends = [float(point) / 100 for point in points.groups()]
    return next((one.name for one in known.values() if np.allclose([one.attachment, one.detachment], ends)), label)


def _may_be_fractions(tranche: Tranche | None, values: Sequence[float]) -> bool:
    quoted = [abs(value) for value in values if not np.isnan(value)]
    return tranche is not None and tranche.coupon_bp != "fair" and 0 < max(quoted, default=0) < 1


def _price(path: str, tranche: Tranche, value: float, unit: str) -> dict[str, Any]:
    fixed = tranche.coupon_bp != "fair"
    if unit == "bp" or not (unit or fixed):
        return {"tranche": tranche.name, "upfront": 0.0, "running_bp": value}
    if not fixed:
        raise InputError(f"{path} quotes '{tranche.name}' as an upfront, so give that tranche its coupon_bp.")
    upfront = round(1 - value / 100 if unit.lower() in PRICE_POINTS else value * RATE_UNITS[unit or "%"], 14)
    return {"tranche": tranche.name, "upfront": upfront, "running_bp": tranche.coupon_bp}


def _by_row(records: Records, known: Mapping[str, Tranche]) -> tuple[list[int], list[_Line]]:
    table, words, lines = records.table, records.table.text_columns(), list[_Line]()
    for column, heading in enumerate(table.names):
        label = _INDEX if column == records.columns.get("index_bp") else _tranche_name(heading, known)
        remark = column in words and not records.unit(column) and label.casefold() not in (*known, _INDEX)
        if column != records.columns["date"] and not remark:
            records.use(column, _INDEX if label == _INDEX else "quotes")
            lines.append((label, records.unit(column), records.numbers(column).tolist()))
    return table.days(records.columns["date"]).tolist(), lines


def _by_column(records: Records, tranches: Sequence[Tranche]) -> tuple[list[int], list[_Line]]:
    """Without a first column of names, the rows are the deal's tranches in order."""
    table = records.table
    written = [re.fullmatch(r"(\d{4})[-/.]?(\d\d)[-/.]?(\d\d)(?: 00:00:00)?", name) for name in table.names]
    dates = {column: to_day("-".join(match.groups())) for column, match in enumerate(written) if match}
    if not dates or not all(written[1:]):
        raise InputError(
            f"{table.path} needs a 'date' column and a column a tranche, or else dates such as 2008-03-18 as headings."
        )
    if written[0] and len(table.lines) > len(tranches):
        raise InputError(
            f"{table.path} has {len(table.lines)} rows of quotes, but the deal has {len(tranches)} tranches."
        )
    labels = [(one.name, "") for one in tranches] if written[0] else [split_unit(text) for text in table.text(0)]
    records.use(0, "tranche")
    records.remarks += ["Its rows are taken to be the deal's tranches, in order."] * bool(written[0])
    for column in dates:
        records.use(column, "quotes")
        if table.units[column]:
            raise InputError(f"{table.path}: put units beside the tranches' names, not on '{table.names[column]}'.")
    rows = np.array([table.numbers(column) for column in dates]).T.tolist()
    return list(dates.values()), [(*label, row) for label, row in zip(labels, rows, strict=False)]
