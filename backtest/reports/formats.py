"""How every table writes its headings and numbers."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from html import escape
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from rich.cells import cell_len

from backtest.reports.blocks import Table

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
}
PERCENT |= {"cash_in", "cash_out", "gap_loss", "share", "probability", "irr"}

RATING_MARKS = ("settled", "risk_neutral")  # columns that are shown within `rating`

_QUOTES = ("price", "spot")  # these keep their own decimals
_LARGEST_NAV = 10
GAP = 2  # between columns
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
    return f"{100 * value:.{_decimals(100 * abs(value), 3, 0, 6)}f}%" if value else "0%"


def written(value: float, error: float = 0.0, in_percent: bool = False) -> str:
    """Write one figure as a table would."""
    scale = 100 if in_percent else 1
    return _writer(np.array([scale * value], dtype=float), "%" * in_percent, None)(scale * value, scale * error)


def figure_text(row: Mapping[str, Any], name: str, in_percent: bool = False) -> str:
    """Write one figure of a row, with its error, its bound or its marks."""
    own = {
        key: row[key] for key in (name, f"{name}_se", f"{name}_upper", *RATING_MARKS * (name == "rating")) if key in row
    }
    return cells(Table("", pd.DataFrame([own]), [name] * in_percent)).rows[0][0]


def marked_ratings(frame: pd.DataFrame, end: str = "") -> pd.Series:
    """Put ? after a rating that sampling error leaves in doubt, and * after one from risk-neutral PDs.

    The names of the rating's column and of `settled` may have an `end`.
    """
    ratings = frame[f"rating{end}"]
    modelled = ratings.notna() & ~ratings.isin(["D", "unrated", "repaid"])
    for column, value, mark in ((f"settled{end}", False, "?"), ("risk_neutral", True, "*")):
        if column in frame:
            ratings = ratings.mask(frame[column].eq(value) & modelled, ratings.astype(str) + mark)
    return ratings


def cells(table: Table) -> Cells:
    frame = table.frame.rename(columns=str)
    if "rating" in frame and frame.columns.isin(RATING_MARKS).any():
        frame = frame.assign(rating=marked_ratings(frame)).drop(columns=list(RATING_MARKS), errors="ignore")
    shown = [
        c for c in frame if not (c.endswith("_se") and c[:-3] in frame) and not (c == "pd_upper" and "pd" in frame)
    ]
    columns = {name: _column(frame, name, table) for name in shown}
    if table.across is not None:
        headings = ["", *columns.pop(table.across)]
        return Cells(
            headings,
            [False] + [True] * len(frame),
            [[heading(name), *texts] for name, texts in columns.items()],
        )
    numeric = [pd.api.types.is_numeric_dtype(frame[name]) or name in table.right for name in shown]
    return Cells([heading(name) for name in shown], numeric, [list(row) for row in zip(*columns.values(), strict=True)])


def labelled_cells(table: Table, most_rows: int) -> Iterator[tuple[str, str]]:
    """Give each figure under its heading and keys. A row is written alone, so its decimals are its own."""
    for place in range(min(len(table.frame), most_rows)):
        text = cells(replace(table, frame=table.frame.iloc[[place]]))
        for row, column in product(text.rows, range(table.keys, len(text.headings))):
            name = text.headings[column].strip()
            name = f"{text.headings[column - 1]} ±" if name == "±" else name
            yield ", ".join([name, *row[: table.keys]]), row[column]


def _column(frame: pd.DataFrame, name: str, table: Table) -> list[str]:
    column = frame[name]
    if pd.api.types.is_datetime64_any_dtype(column):
        return column.dt.strftime("%Y-%m-%d").fillna("-").tolist()
    if pd.api.types.is_bool_dtype(column):
        return ["yes" if value else "no" for value in column]
    if pd.api.types.is_integer_dtype(column):
        return [f"{value:,}" if abs(value) >= 10_000 else str(value) for value in column]
    if not pd.api.types.is_float_dtype(column):
        words = _STATES if name in ("outcome", "status") else {}
        return ["-" if pd.isna(value) else words.get(str(value)) or printable(value) for value in column]
    if table.exact or _DEAL_KEY.match(name):
        return ["-" if math.isnan(value) else f"{value:.12g}" for value in column]
    if name.startswith("rating_limit"):
        return ["-" if math.isnan(value) else percent(value) for value in column]
    if name in _QUOTES:
        places = next((n for n in (2, 3) if np.allclose(column.round(n), column, 0, 1e-9, equal_nan=True)), 4)
        return ["-" if math.isnan(value) else f"{value:z,.{places}f}" for value in column]

    in_percent = name in PERCENT or name in table.percent
    values = column.to_numpy() * (100 if in_percent else 1)
    errors = (
        frame[f"{name}_se"].to_numpy(dtype=float) * (100 if in_percent else 1)
        if f"{name}_se" in frame
        else np.zeros(len(values))
    )
    write = _writer(values, "%" if in_percent else "", table.decimals)
    texts = [write(value, error) for value, error in zip(values, errors, strict=True)]
    if name == "change" or "nav" in name.split("_"):  # in a book, fractions of par stand beside amounts of money
        small = np.flatnonzero(np.abs(values) < _LARGEST_NAV)
        write = _writer(values[small], "%" if in_percent else "", table.decimals)
        for row in small:
            texts[row] = write(values[row], errors[row])
    if name == "pd" and "pd_upper" in frame:
        bounds = zip(texts, values, frame["pd_upper"], strict=True)
        texts = [f"< {percent(upper)}" if value == 0 and upper > 0 else text for text, value, upper in bounds]
    return texts


def _writer(values: np.typing.NDArray[np.float64], unit: str, places: int | None) -> Callable[[float, float], str]:
    """A figure with an error is rounded to that error. The others share the decimals that suit their column."""
    finite = np.abs(values[np.isfinite(values)])
    largest = finite.max(initial=0)
    if places is not None:
        shared = places
    elif unit:
        shared = _decimals(largest, 3, 1, 4)
    elif largest >= 10 and not (finite.round(9) % 1).any():
        shared = 0
    else:
        shared = 3 if largest == 0 or 0.01 <= largest < 1 else _decimals(largest, 4, 0, 8)

    def write(value: float, error: float) -> str:
        if math.isnan(value):
            return "-"
        if error > 1e-9 * max(abs(value), 1e-3):
            decimals = _decimals(error, 2 if f"{error:e}"[0] in "12" else 1, 0, 8)
            return f"{value:z,.{decimals}f} ± {error:,.{decimals}f}{unit}"
        return f"{value:z,.{shared}f}{unit}"

    return write


def _decimals(size: float, digits: int, least: int, most: int) -> int:
    return min(max(digits - 1 - math.floor(math.log10(size)), least), most) if 0 < size < math.inf else least


def escaped(text: object) -> str:
    """Escape text for the page. Plotly reads tags in its labels, so they are escaped in the same way."""
    return escape(printable(text), quote=False)


def column_widths(text: Cells, column: int) -> tuple[int, int]:
    """Give the least width for a column, with its heading and any long text wrapped, and its full width."""
    content = max((cell_len(row[column]) for row in text.rows), default=0)
    word = max(map(cell_len, text.headings[column].split() or [""]))
    least = content if text.numeric[column] else min(content, _WRAPPED_WIDTH)
    return max(least, word, 1), max(content, cell_len(text.headings[column].strip()), 1)


def column_groups(text: Cells, keys: int, width: int) -> list[list[int]]:
    """Split a table that is wider than this many characters, repeating its first columns."""
    groups = [list(range(min(keys + 1, len(text.headings))))]
    for column in range(keys + 1, len(text.headings)):
        if sum(column_widths(text, c)[0] + GAP for c in [*groups[-1], column]) - GAP > width:
            groups.append(list(range(keys)))
        groups[-1].append(column)
    return groups
