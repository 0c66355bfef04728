"""How every table writes its headings and numbers."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from html import escape
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from rich.cells import cell_len

from backtest.reports.blocks import Table
from marketdata.arrays import Floats

# Columns that hold probabilities or losses wherever they appear.
PERCENT = {
    "pd",
    "pd_upper",
    "pd_lower",
    "full_loss",
    "lgd",
    "expected_loss",
    "loss",
    "loss_frequency",
    "mean_loss",
    "cash_in",
    "cash_out",
    "gap_loss",
    "share",
    "probability",
    "irr",
}

RATING_MARKS = ("settled", "risk_neutral")  # columns that are shown within `rating`

_QUOTES = ("price", "spot")  # these keep their own decimals
_LARGEST_NAV = 10  # as a fraction of par; a larger one is an amount of money
GAP = 2  # between columns
CHANGE = "±"  # the heading of a column that holds the change in the column before it
_WRAPPED_WIDTH = 24  # the least room given to a column of long text
_DEAL_KEY = re.compile(r"(terms|strategy|market|model|rating)\.", re.IGNORECASE)
_WORDS = {
    "pd": "PD",
    "lgd": "LGD",
    "nav": "NAV",
    "pv": "PV",
    "var": "VaR",
    "es": "shortfall",
    "bp": "(bp)",
    "pnl": "P&L",
    **{word: word.upper() for word in ("ccc", "cdr", "cpr", "cs01", "ic", "irr", "mvoc", "oc", "wal", "warf")},
    "sp": "S&P",
    "mtm": "mark",
    "min": "lowest",
    "max": "largest",
}
_HEADINGS = {
    "lgd": "Loss given default",
    "full_loss": "Chance of a full loss",
    "rating_limit": "Its limit",
    "rating_limit_pd": "Its PD limit",
    "rating_limit_expected_loss": "Its loss limit",
    "wal": "WAL (years)",
    "rating_term": "Rated at (years)",
    "nav_today": "NAV at the start",
    "nav_held": "NAV, market held",
    "nav_stressed": "NAV, stressed",
    "by_state": "By NAV and age",
    "by_market": "By market",
    "pd_held": "PD, market held",
    "pd_stressed": "PD, stressed",
    "rating_held": "Rating, market held",
    "rating_stressed": "Rating, stressed",
    "breakeven_cdr": "Break-even CDR",
    "tranches_less_pool": "Tranches less pool",
}
_STATES = {"cash_in": "cashed in", "cash_out": "cashed out", "not_issued": "not issued"}
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


@dataclass(frozen=True)
class Cells:
    """A table as text."""

    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]


def printable(text: object) -> str:
    """Show control characters as escapes, so that a user's text cannot act on a terminal."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def heading(column: str) -> str:
    """Write a snake-case name as words. Any other name, such as a key or a rating, stays as it is."""
    if not re.fullmatch(r"[a-z][a-z0-9_]*", column):
        return printable(column)
    text = _HEADINGS.get(column) or " ".join(_WORDS.get(word, word) for word in column.split("_"))
    return text[0].upper() + text[1:]


def percent(value: float) -> str:
    """Write a fraction in percent, to three significant digits."""
    if value == 0:
        return "0%"
    decimals = _decimals(100 * abs(value), digits=3, least=0, most=6)
    return f"{100 * value:.{decimals}f}%"


def written(value: float, error: float = 0.0, in_percent: bool = False) -> str:
    """Write one figure as a table would."""
    scale, unit = (100, "%") if in_percent else (1, "")
    decimals = _shared_decimals(np.array([scale * value], dtype=float), in_percent)
    return _number_text(scale * value, scale * error, decimals, unit)


def figure_text(row: Mapping[str, Any], name: str, in_percent: bool = False, with_error: bool = True) -> str:
    """Write one figure of a row, with its error, its bound or its marks. An error left out still sets the decimals."""
    columns = [name, f"{name}_se", f"{name}_upper"]
    if name == "rating":
        columns += RATING_MARKS
    frame = _with_ratings_marked(pd.DataFrame([{column: row[column] for column in columns if column in row}]))
    (text,) = _column(frame, name, Table("", frame, percent=[name] if in_percent else []), with_error)
    return text


def marked_ratings(frame: pd.DataFrame, end: str = "") -> pd.Series:
    """Put ? after a rating that sampling error leaves in doubt, and * after one from risk-neutral PDs.

    With an `end` such as "_held", it reads the columns `rating_held` and `settled_held`.
    """
    ratings = frame[f"rating{end}"]
    modelled = ratings.notna() & ~ratings.isin(["D", "unrated", "repaid"])
    if f"settled{end}" in frame:
        ratings = ratings.mask(frame[f"settled{end}"].eq(False) & modelled, ratings.astype(str) + "?")
    if "risk_neutral" in frame:
        ratings = ratings.mask(frame["risk_neutral"].eq(True) & modelled, ratings.astype(str) + "*")
    return ratings


def cells(table: Table) -> Cells:
    frame = _with_ratings_marked(table.frame.rename(columns=str))
    shown = [name for name in frame if not _shown_within_another(name, frame)]
    columns = {name: _column(frame, name, table) for name in shown}
    if table.across is not None:
        headings = ["", *columns.pop(table.across)]
        rows = [[heading(name), *texts] for name, texts in columns.items()]
        return Cells(headings, [False] + [True] * len(frame), rows)
    numeric = [pd.api.types.is_numeric_dtype(frame[name]) or name in table.right for name in shown]
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return Cells([heading(name) for name in shown], numeric, rows)


def labelled_cells(table: Table, most_rows: int) -> Iterator[tuple[str, str]]:
    """Give each figure under its heading and keys. A row is written alone, so its decimals are its own."""
    for place in range(min(len(table.frame), most_rows)):
        text = cells(replace(table, frame=table.frame.iloc[[place]]))
        for row, column in product(text.rows, range(table.keys, len(text.headings))):
            name = text.headings[column].strip()
            if name == CHANGE:
                name = f"{text.headings[column - 1]} {CHANGE}"
            yield ", ".join([name, *row[: table.keys]]), row[column]


def _with_ratings_marked(frame: pd.DataFrame) -> pd.DataFrame:
    if "rating" not in frame or not frame.columns.isin(RATING_MARKS).any():
        return frame
    return frame.assign(rating=marked_ratings(frame)).drop(columns=list(RATING_MARKS), errors="ignore")


def _shown_within_another(name: str, frame: pd.DataFrame) -> bool:
    """An error is shown within its figure, and the bound on a PD within that PD."""
    if name == "pd_upper":
        return "pd" in frame
    return name.endswith("_se") and name.removesuffix("_se") in frame


def _column(frame: pd.DataFrame, name: str, table: Table, with_errors: bool = True) -> list[str]:
    column = frame[name]
    if pd.api.types.is_datetime64_any_dtype(column):
        return column.dt.strftime("%Y-%m-%d").fillna("-").tolist()
    if pd.api.types.is_bool_dtype(column):
        return ["yes" if value else "no" for value in column]
    if pd.api.types.is_integer_dtype(column):
        return [f"{value:,}" if abs(value) >= 10_000 else str(value) for value in column]  # a year has no comma
    if not pd.api.types.is_float_dtype(column):
        words = _STATES if name in ("outcome", "status") else {}
        return ["-" if pd.isna(value) else words.get(str(value), printable(value)) for value in column]
    if table.exact or _DEAL_KEY.match(name):
        return ["-" if math.isnan(value) else f"{value:.12g}" for value in column]
    if name.startswith("rating_limit"):
        return ["-" if math.isnan(value) else percent(value) for value in column]
    if name in _QUOTES:
        decimals = _quoted_decimals(column)
        return ["-" if math.isnan(value) else f"{value:z,.{decimals}f}" for value in column]
    return _figure_column(frame, name, table, with_errors)


def _quoted_decimals(quotes: pd.Series) -> int:
    for decimals in (2, 3):
        if np.allclose(quotes.round(decimals), quotes, rtol=0, atol=1e-9, equal_nan=True):
            return decimals
    return 4


def _figure_column(frame: pd.DataFrame, name: str, table: Table, with_errors: bool) -> list[str]:
    in_percent = name in PERCENT or name in table.percent
    scale, unit = (100, "%") if in_percent else (1, "")
    values = frame[name].to_numpy() * scale
    errors = np.zeros(len(values))
    if f"{name}_se" in frame:
        errors = frame[f"{name}_se"].to_numpy(dtype=float) * scale

    if table.decimals is not None:
        decimals = np.full(len(values), table.decimals)
    else:
        decimals = np.full(len(values), _shared_decimals(values, in_percent))
        if name == "change" or "nav" in name.split("_"):  # in a book, fractions of par stand beside amounts of money
            of_par = np.abs(values) < _LARGEST_NAV
            decimals[of_par] = _shared_decimals(values[of_par], in_percent)
    texts = [
        _number_text(value, error, places, unit, with_errors)
        for value, error, places in zip(values, errors, decimals, strict=True)
    ]
    if name == "pd" and "pd_upper" in frame:
        for row, upper in enumerate(frame["pd_upper"]):
            if values[row] == 0 and upper > 0:
                texts[row] = f"< {percent(upper)}"
    return texts


def _shared_decimals(values: Floats, in_percent: bool) -> int:
    """Give the decimals that suit a column, from its largest figure."""
    sizes = np.abs(values[np.isfinite(values)])
    largest = sizes.max(initial=0)
    if in_percent:
        return _decimals(largest, digits=3, least=1, most=4)
    all_whole = not (sizes.round(9) % 1).any()
    if largest >= 10 and all_whole:
        return 0
    if largest == 0 or 0.01 <= largest < 1:
        return 3
    return _decimals(largest, digits=4, least=0, most=8)


def _number_text(value: float, error: float, decimals: int, unit: str, with_error: bool = True) -> str:
    """A figure with an error is rounded to that error, which keeps two digits if it starts with 1 or 2, or else one."""
    if math.isnan(value):
        return "-"
    rounding_noise = 1e-9 * max(abs(value), 1e-3)
    if error > rounding_noise:
        first_digit = f"{error:e}"[0]
        decimals = _decimals(error, digits=2 if first_digit in "12" else 1, least=0, most=8)
        if with_error:
            return f"{value:z,.{decimals}f} ± {error:,.{decimals}f}{unit}"
    return f"{value:z,.{decimals}f}{unit}"


def _decimals(size: float, digits: int, least: int, most: int) -> int:
    """Give the decimals that show so many significant digits of a size, kept from `least` to `most`."""
    if not 0 < size < math.inf:
        return least
    needed = digits - 1 - math.floor(math.log10(size))
    return min(max(needed, least), most)


def escaped(text: object) -> str:
    """Escape text for the page. Plotly reads tags in its labels, so they are escaped in the same way."""
    return escape(printable(text), quote=False)


class Widths(NamedTuple):
    least: int  # with the heading and any long text wrapped
    full: int


def column_widths(text: Cells, column: int) -> Widths:
    content = max((cell_len(row[column]) for row in text.rows), default=0)
    word = max(map(cell_len, text.headings[column].split() or [""]))
    least = content if text.numeric[column] else min(content, _WRAPPED_WIDTH)
    return Widths(max(least, word, 1), max(content, cell_len(text.headings[column].strip()), 1))


def column_groups(text: Cells, keys: int, width: int) -> list[list[int]]:
    """Split a table that is wider than this many characters, repeating its first columns."""
    groups = [list(range(min(keys + 1, len(text.headings))))]
    for column in range(keys + 1, len(text.headings)):
        widths = [column_widths(text, member).least for member in [*groups[-1], column]]
        if sum(widths) + GAP * (len(widths) - 1) > width:
            groups.append(list(range(keys)))
        groups[-1].append(column)
    return groups
