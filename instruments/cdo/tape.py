"""A pool's tape: a table with one row a bond."""

import datetime as dt
import re
from typing import Any

import numpy as np

from instruments.cdo.parts import MAX_PRICE
from instruments.cdo.positions import check_positions
from marketdata.arrays import Floats, Mask
from marketdata.dates.days import iso, to_date
from marketdata.dates.periods import DAILY
from marketdata.errors import InputError, some_of
from marketdata.grades import is_withdrawn
from marketdata.obligors import IDENTIFIER_HEADINGS, OBLIGOR_HEADINGS, name_key, stem
from marketdata.readers.records import Column, Records, Schema, unit_guess
from marketdata.readers.words import SUMMARY_WORD, slug

_PAR = "(par|face|principal|notional|balance|bal)"
_AMOUNT = "(amount|amt|value|balance|bal)?"
_NOW = "(current|curr|cur|outstanding|remaining|ending)"
_AGENCY = "(moodys?|mdy|sp|sandp|standard (and)? poors|fitch|dbrs|kbra)"
_INDUSTRY = ("industry (name|classification|group)?", f"({_AGENCY}|gics) industry (name|classification|group)?")

TAPE = Schema(
    [
        Column(
            "name",
            ("bond", "id", "(security|asset|loan|holding|bond|facility) (name|description)?", "description"),
        ),
        Column("obligor", OBLIGOR_HEADINGS),
        Column("id", IDENTIFIER_HEADINGS),
        Column(
            "par",
            (
                *(f"{_NOW} {_PAR} {_AMOUNT}", f"({_PAR} {_AMOUNT}|amount|amt) {_NOW}", "outstanding (amount)?"),
                *("par", f"par {_AMOUNT}", "principal balance", "notional", "principal", "face", "face value"),
                *("balance", "amount", f"{_PAR} {_AMOUNT}", f"shares (or)? {_PAR} {_AMOUNT}", f"{_PAR} shares"),
                *("nominal (amount|value)?", f"orig(inal)? {_PAR} {_AMOUNT}"),
            ),
            required=True,
        ),
        Column(
            "rating",
            (
                "(credit|current|composite) rating",
                f"{_AGENCY} (credit|issuer|facility|lt)? (rating|rtg)?|rtg {_AGENCY}",
            ),
            required=True,
            several=True,
        ),
        Column("count"),
        Column("coupon", ("(current)? (coupon|cpn) (rate)?", "fixed (rate|coupon)", "(interest|all in) rate")),
        Column("spread_bp", ("margin", "(floating|libor|sofr|current|loan|quoted) (spread|margin)")),
        Column("coupon_type", ("(rate|interest) type", "fixed (or)? float(ing)?", "type")),
        Column("recovery", ("recovery rate",), default="terms.recovery"),
        Column(
            "maturity",
            (
                *("remaining (term|maturity|life) (years|months)?", "years to maturity", "maturity"),
                *("(final|stated|legal|legal final)? (maturity|mat) (date|dt)?", "maturity (years|months)"),
                *("term", "tenor", "years"),
            ),
            default="the deal's",
        ),
        Column("loadings", (r"(factor)? loadings? \d*|factor \d+",), default="from model.correlation", several=True),
        Column(
            "industry",
            ("(moodys?|mdy) industry (name|classification|group)?", *_INDUSTRY, "(gics|industry)? sector"),
            several=True,
        ),
        Column("floor", ("(libor|sofr|index|base rate|rate) floor", "floor rate"), several=True),
        Column("purchase_price", ("(purchase|acquisition|cost) (price|px)",), several=True),
        Column("price", ("(market|mkt|current|clean|mid|bid) (price|px)", "mark|bid"), several=True),
        Column("market_value", ("(market|mkt) val(ue)?", "mv"), several=True),
        Column("currency", ("ccy",)),
        Column(
            "date",
            (
                *("(position|holdings?|report|as of) date", "as of", "as (of|at) (date|dt)?", "reporting date"),
                *(f"{word} (date|dt)" for word in ("snapshot", "tape", "portfolio", "cut off", "determination")),
                *("(period|month|quarter) end(ing)? (date)?", "date"),
            ),
        ),
    ],
    weighty={
        r"\b(market|mkt|book) val|price|\b(mv|bid|mark)\b": (
            "A bond's price is in the column 'price', as a share of par or per 100."
        ),
        r"\b(par|face|principal|notional|balance|amount|outstanding|commitment|(un)?funded)\b|(?<!rating )factor": (
            "Check that the column used for par is what is outstanding today."
        ),
        r"industr|sector|country|region|\b(sic|gics|beta|rho)\b|correlation|loading": (
            "Bonds of different obligors are correlated by their loadings, or else by the column 'industry'."
        ),
        r"recover|\blgd\b|\blien\b|senior|secured": "A bond's recovery is in the column 'recovery', or terms.recovery.",
        r"rating|\brtg\b|moody|fitch|\bs p\b|agency|watch|outlook": "Only the columns used for rating set a bond's.",
        r"status|default|delinq|perform|accrual": "A bond is in default only if its rating is D.",
        r"floor|\bcap\b|coupon|spread|margin|\b(pik|index|frequency)\b": (
            "A bond pays its coupon, or its spread over the deal's curve or its 'floor (%)', on the deal's dates."
        ),
        r"maturity|\b(term|tenor|life|wal|call|callable)\b|amorti": "A bond is repaid whole, at the maturity used.",
        r"obligor|issuer|borrower|parent": "Bonds default together only if the column used for obligor or name agrees.",
    },
    instead={
        "recovery": (r"\blgd\b|loss given default|severity", "a column 'recovery', which is 1 − LGD"),
        "loadings": (
            r"^(beta|rho|(asset )?correlation)$",
            "a column 'loading', the root of the correlation between two such bonds",
        ),
    },
    sheets=r"collateral|portfolio|pool|tape|holding|asset|loan",
)

_FLOATING, _FIXED = re.compile(r"float|frn|flt|variable", re.I), re.compile(r"fix(?!ed income)", re.I)
_TENOR = re.compile(r"(\d{1,3}(?:[.,]\d+)?)\s*(?:(y)(?:rs?|ears?)?|(m)(?:onths?)?)?", re.I)
_CASH = re.compile(
    r"^(?:(?:(?:usd|eur|gbp|net|principal|interest)_)?cash(?:_(?:usd|eur|gbp|balance|account|collateral|"
    r"(?:and_)?(?:cash_)?equivalents?|and_other.*))?|us_dollars?)$"
)
_CUSIP = re.compile(r"(?:US|CA)?([0-9A-Z]\d\d[0-9A-Z]{3})[0-9A-Z]{2}\d\d?")
_HIGHEST_FLOOR = 0.2
_LOWEST_MEDIAN_PRICE = 0.1  # a market value in a larger unit than the par's gives prices near zero
_WHOLE_MONTH = 0.05  # a tenor this near to a whole number of months is taken for it


def read_tape(records: Records) -> list[dict[str, Any]]:
    """Give each row's keys, as a deal file would write them."""
    _pass_over_other_rows(records)
    check_positions(records)
    columns = records.columns
    cells: dict[str, Any] = {**_names(records), "rating": _ratings(records)}
    records.table.refuse_broken_formulas(columns[key] for key in ("count", "coupon", "spread_bp") if key in columns)
    cells |= {key: records.numbers(columns[key]) for key in ("par", "count") if key in records}
    if "coupon" in records:
        cells["coupon"] = records.rates(columns["coupon"], unit_guess.COUPON)
    if "spread_bp" in records:
        cells["spread_bp"] = records.rates(columns["spread_bp"], unit_guess.LOAN_SPREAD, to="bp")
    if "recovery" in records:
        cells["recovery"] = records.rates(columns["recovery"], unit_guess.SHARE)
    if "maturity" in records:
        cells["maturity"] = _maturities(records, columns["maturity"])
    if "loadings" in records:
        cells["loadings"] = ["" if np.isnan(row).all() else np.nan_to_num(row).tolist() for row in _loadings(records)]
    bonds = records.rows(cells | _loan_terms(records, cells["par"]))
    records.refuse([*_choose_rates(records, bonds), *_mixed_currencies(records)])
    _drop_idle_floors(records, bonds)
    _point_out(records, bonds)
    _join_by_cusip(records, bonds)
    return bonds


def _drop_idle_floors(records: Records, bonds: list[dict[str, Any]]) -> None:
    """A floor is on the floating rate, so a bond with no spread has no use for one."""
    idle = ["spread_bp" not in keys and bool(keys.get("floor")) for keys in bonds]
    for keys in bonds:
        if "spread_bp" not in keys:
            keys.pop("floor", None)
    if any(idle):
        records.warn(
            "unused_floor",
            f"the floor is not used on {records.places(idle)}, where the bond has a coupon and no spread.",
        )


def own_date(records: Records) -> dt.date | None:
    """Give the day of the positions, where a column states one for them all."""
    if "date" not in records:
        return None
    column = records.columns["date"]
    cells = set(records.stated(column)) - {""}
    given = np.array([cell in cells for cell in records.table.text(column)])
    dates, problems = records.table.try_days(column, given)
    return to_date(dates.days[given][0]) if len(cells) == 1 and not problems else None


def _pass_over_other_rows(records: Records) -> None:
    """Take out totals, cash that has no rating, and loans that have been repaid."""

    def labelled(pattern: re.Pattern[str]) -> Mask:
        labels = zip(*map(records.text, ("name", "obligor", "id", "coupon_type")), strict=True)
        return np.array([any(pattern.search(slug(cell)) for cell in row) for row in labels])

    rated = np.array([any(row) for row in zip(*map(records.stated, records.groups["rating"]), strict=True)])
    records.pass_over(labelled(SUMMARY_WORD) & ~rated, "a total", weighty=True)
    cash = labelled(_CASH)
    unrated = np.array([is_withdrawn(rating) for rating in _ratings(records)])
    records.table.refuse_broken_formulas([records.columns["par"]])
    par = np.nan_to_num(records.numbers(records.columns["par"]))
    held = cash & ~unrated
    if held.any():
        records.warn(
            "cash_held_as_bond",
            f"the cash on {records.places(held)}, {par[held].sum():,.2f}, has a rating, so is held as a bond.",
        )
    records.pass_over(
        cash & unrated, f"cash of {par[cash & unrated].sum():,.2f}, which is not in the pool", weighty=True
    )
    records.pass_over(records.numbers(records.columns["par"]) == 0, "no par is outstanding", weighty=True)


def _names(records: Records) -> dict[str, list[str]]:
    """A bond with no name goes by its obligor, or else by its identifier."""
    others = {key: records.stated(records.columns[key]) for key in ("obligor", "id") if key in records}
    names = [next(filter(None, row), "") for row in zip(records.text("name"), *others.values(), strict=True)]
    columns = {"name": names}
    for key, cells in others.items():
        columns[key] = ["" if cell == name else cell for cell, name in zip(cells, names, strict=True)]
    return columns


def _ratings(records: Records) -> list[str]:
    """Several agencies' columns make one split rating."""
    rows = zip(*map(records.stated, records.groups["rating"]), strict=True)
    return ["/".join(filter(None, row)) or "NR" for row in rows]


def _loan_terms(records: Records, par: Floats) -> dict[str, Any]:
    """Read industries, floors and prices. A pool can do without them, so a column in doubt is reported as unused."""
    for key in ("industry", "floor", "purchase_price", "price", "market_value"):
        for column in records.groups.get(key, [])[1:]:
            records.release(column)
    cells: dict[str, Any] = {}
    if "industry" in records:
        cells["industry"] = records.stated(records.columns["industry"])
    for key in ("floor", "purchase_price", "price", "market_value"):
        if key not in records:
            continue
        values = _plausible_values(records, key, par)
        bond_key = "price" if key == "market_value" else key
        if values is None or bond_key in cells:
            records.release(records.columns[key])
        else:
            cells[bond_key] = values
    return cells


def _plausible_values(records: Records, key: str, par: Floats) -> Floats | None:
    """Read a column of floors, prices or market values as fractions, or give None if they cannot be right."""
    column = records.columns[key]
    try:
        if key == "floor":
            values = records.rates(column, unit_guess.LOAN_FLOOR)
        elif key == "market_value":
            values = (records.numbers(column) / par).round(12)
        else:
            values = records.rates(column, unit_guess.LOAN_PRICE)
    except InputError:
        return None
    given = values[~np.isnan(values)]
    if not given.size or given.min() < 0:
        return None
    if key == "floor":
        plausible = given.max() <= _HIGHEST_FLOOR
    else:
        plausible = given.max() <= MAX_PRICE and np.median(given) > _LOWEST_MEDIAN_PRICE
    return values if plausible else None


def _loadings(records: Records) -> Floats:
    """Take the columns in the order of their numbers, as the first is the factor that all bonds share."""

    def numbers_in_heading(column: int) -> list[int]:
        return [int(digits) for digits in re.findall(r"\d+", records.headings[column])]

    columns = sorted(records.groups["loadings"], key=numbers_in_heading)
    return np.column_stack([records.rates(column, "fraction") for column in columns])


def _choose_rates(records: Records, bonds: list[dict[str, Any]]) -> list[str]:
    """Where a bond has a coupon and a spread, keep the one that its type names, or else the one that is not zero."""
    types = records.text("coupon_type")
    problems = []
    if "coupon_type" in records and not any(_FLOATING.search(kind) or _FIXED.search(kind) for kind in types):
        records.release(records.columns["coupon_type"])
    for row, (keys, kind) in enumerate(zip(bonds, types, strict=True)):
        if _FLOATING.search(kind) or _FIXED.search(kind):
            wanted, other = ("spread_bp", "coupon") if _FLOATING.search(kind) else ("coupon", "spread_bp")
            keys.pop(other, None)
            if wanted not in keys:
                place = records.table.place(row)
                problems.append(f"{place}: a bond of type '{kind}' needs a {wanted.removesuffix('_bp')}")
        elif "coupon" in keys and "spread_bp" in keys and not (keys["coupon"] and keys["spread_bp"]):
            del keys["coupon" if keys["spread_bp"] else "spread_bp"]
    both = ["coupon" in keys and "spread_bp" in keys for keys in bonds]
    if any(both):
        problems.append(
            f"{records.places(both)}: give coupon or spread, not both. Add a column 'coupon type', or for floating "
            f"rates write {records.how_to_name('coupon', '')}"
        )
    return problems


def _mixed_currencies(records: Records) -> list[str]:
    currencies = sorted({cell.upper() for cell in records.text("currency")} - {"", "-"})
    if len(currencies) > 1:
        return [f"it mixes {', '.join(currencies)}. Convert the pool to one currency"]
    return []


def _point_out(records: Records, bonds: list[dict[str, Any]]) -> None:
    heading = records.headings[records.columns["par"]]
    if "orig" in heading.lower():
        records.warn(
            "original_par", f"par is taken from '{heading}'. If any has been repaid, give the current balance."
        )
    idle = [keys.get("coupon") == 0 for keys in bonds]
    if any(idle) and not all(idle):
        records.warn("zero_coupon", f"the coupon is zero on {records.places(idle)}, so no interest is paid there.")


def _join_by_cusip(records: Records, bonds: list[dict[str, Any]]) -> None:
    """A CUSIP starts with its issuer. Names that share that, and differ only in legal form, are one obligor."""
    issuers: dict[str, dict[str, str]] = {}
    for keys in bonds:
        if match := _CUSIP.fullmatch(keys.get("id") or keys.get("name", "")):
            obligor = keys.get("obligor") or keys["name"]
            issuers.setdefault(match[1], {})[name_key(obligor)] = obligor
    shared = [list(names.values()) for names in issuers.values() if len(names) > 1]
    alike = [names for names in shared if len({*map(stem, names)}) == 1]
    fullest = {name_key(name): max(names, key=len) for names in alike for name in names}
    for keys in bonds:
        if joined := fullest.get(name_key(keys.get("obligor") or keys.get("name", ""))):
            keys["obligor"] = joined
    if alike:
        records.remarks.append(f"By their CUSIPs, these are one obligor: {some_of([*map(' / '.join, alike)])}.")
    if apart := [" / ".join(names) for names in shared if names not in alike]:
        records.warn(
            "issuer_named_apart",
            f"bonds whose CUSIPs have one issuer default apart, as their names differ: {some_of(apart)}. "
            "One obligor would join them.",
        )


def _maturities(records: Records, column: int) -> list[str]:
    """Give each maturity as a date, or as a time from the issue."""
    table, heading = records.table, records.headings[column].lower()
    table.refuse_broken_formulas([column])
    unit = records.unit(column).lower()
    if not unit and heading.endswith("months"):
        unit = "m"
    cells = records.stated(column)
    tenors = [_TENOR.fullmatch(cell) for cell in cells]
    if all(tenor or not cell for cell, tenor in zip(cells, tenors, strict=True)):
        if unit not in ("", "y", "yrs", "years", "m", "months"):
            records.refuse([f"the maturity must be in years or months, not in '{unit}'"])
        return [_period(tenor, unit) if tenor else "" for tenor in tenors]
    given = np.array([bool(cell) for cell in cells])
    dates, problems = table.try_days(column, given)
    records.refuse(problems)
    return [iso(day) if cell else "" for day, cell in zip(dates.days.tolist(), cells, strict=True)]


def _period(tenor: re.Match[str], unit: str) -> str:
    """Give whole months where those are within a day or so, and otherwise weekdays."""
    count = float(tenor[1].replace(",", "."))
    letter = (tenor[2] or tenor[3] or unit[:1]).lower()
    months = count if letter == "m" else count * 12
    if abs(months - round(months)) < _WHOLE_MONTH:
        return f"{round(months)}m"
    return f"{round(months / 12 / DAILY.years)}d"
