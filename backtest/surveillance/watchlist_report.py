"""The watchlist, laid out to fit one screen: a line a deal, for the worst tranche that is held."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from backtest.reports.blocks import Block, Table, Text
from backtest.reports.formats import CHANGE
from instruments.contract import POSITION

# A frame's columns need distinct names, so the three of changes differ by spaces at their ends.
_FIGURES = [CHANGE, "PD %", f"{CHANGE} ", "NAV", f"{CHANGE}  ", "Room"]
_HEADINGS = ["Rating", *_FIGURES, "Headroom"]
_AIMS = {"loss": "a loss", "downgrade": "a downgrade"}
_ROUNDS_TO_TEN_POINTS = 0.09995  # a share below this has two decimals in points, and a larger one has one


def watchlist_blocks(
    watchlist: pd.DataFrame, date: str, measure: str, by_deal: bool, options: Mapping[str, Any]
) -> Iterator[Block]:
    shown = _worst_held(watchlist) if by_deal else watchlist
    names = _deal_names(shown, watchlist) if by_deal else shown["tranche"]
    rows = [[name, *_cells(row)] for name, row in zip(names, shown.itertuples(), strict=True)]
    table = pd.DataFrame(rows, columns=["Deal" if by_deal else "Tranche", *_HEADINGS])
    if "distance" in shown:  # in place of Room, to keep a line a deal
        table["Room"] = ["" if pd.isna(shift) else f"{shift:+,.3g}" for shift in shown["distance"]]
        table = table.rename(columns={"Room": "Shift"})

    title = f"Watchlist on {date}"
    if len(shown) < len(watchlist):
        title += ": each deal's worst tranche"
        if (watchlist["holding"] == 0).any():
            title += " that is held"
    links = list(shown["deal"])
    yield Table(title, table, most_rows=None, one_line=True, right=[*_FIGURES, "Shift"], leading=True, links=links)
    yield Text(_key(shown, measure, options), quiet=True)


def _worst_held(watchlist: pd.DataFrame) -> pd.DataFrame:
    """The watchlist has the worst first. A deal in which nothing is held shows its worst tranche of all."""
    held = watchlist["holding"].fillna(1) != 0
    deal_has_a_holding = held.groupby(watchlist["deal"]).transform("any")
    return watchlist[held | ~deal_has_a_holding].drop_duplicates("deal")


def _deal_names(shown: pd.DataFrame, watchlist: pd.DataFrame) -> list[str]:
    tranches = watchlist.groupby("deal").size()
    return [f"{row.deal} {row.tranche}" if tranches[row.deal] > 1 else row.deal for row in shown.itertuples()]


def _key(shown: pd.DataFrame, measure: str, options: Mapping[str, Any]) -> str:
    """Say what the columns mean."""
    last_dates = shown.loc[shown["status"].isin(["ok", "stale"]), "previous_date"].dropna().unique()
    since = f"{last_dates[0]:%Y-%m-%d}" if len(last_dates) == 1 else "the last night or review"
    changes = f"± is the change since {since}: in notches, with - for a downgrade, in points of PD, and in NAV"
    if "distance" in shown:
        aim = _AIMS.get(options["to"], options["to"])
        room = f"Shift is the least move in {options['reverse']}, in its unit, that brings {aim}"
    else:
        room = f"Room is the rise in {measure}, in points, that brings a downgrade"
        if options.get("buffer"):
            room += ", past the buffer"
    headroom = "Headroom is the points left to the nearest trigger"
    if (shown["status"] == "ended").any():
        headroom += ", or how the deal ended"
    return f"{changes}. {room}. {headroom}."


def _cells(row: Any) -> list[str]:
    """Give the text under each of `_HEADINGS`."""
    if row.status in ("failed", "not_issued"):
        blanks = [""] * (len(_HEADINGS) - 1)
        return ["FAILED" if row.status == "failed" else "not issued", *blanks]
    nav_decimals = 0 if row.tranche == POSITION else 3
    no_default_seen = row.pd == 0 and row.pd_upper > 0
    return [
        _marked_rating(row),
        _change(-row.notches, 0),
        f"<{100 * row.pd_upper:.2f}" if no_default_seen else _points(row.pd),
        _change(100 * row.pd_change, _point_decimals(abs(row.pd_change))),
        f"{row.nav:z,.{nav_decimals}f}",
        _change(row.nav_change, nav_decimals),
        _points(row.room),
        _headroom_or_status(row),
    ]


def _marked_rating(row: Any) -> str:
    rating = row.rating
    if row.rating_best != row.rating_worst:
        rating += "?"
    if getattr(row, "risk_neutral", 0) == 1:  # the column is missing, or NaN, for other deals
        rating += "*"
    return rating


def _headroom_or_status(row: Any) -> str:
    if row.status == "stale":
        return f"STALE {row.date:%Y-%m-%d}"
    if row.status == "ended":
        return f"{row.outcome.replace('_', '-')} {row.date:%Y-%m}"
    if pd.isna(row.headroom):
        return ""
    return f"{row.test} {100 * row.headroom:z.1f}"


def _points(share: float) -> str:
    return "" if pd.isna(share) else f"{100 * share:.{_point_decimals(share)}f}"


def _point_decimals(share: float) -> int:
    return 2 if share < _ROUNDS_TO_TEN_POINTS else 1


def _change(change: float, decimals: int) -> str:
    if pd.isna(change) or round(change, decimals) == 0:
        return ""
    return f"{change:+,.{decimals}f}"
