"""The watchlist, laid out to fit one screen: a line a deal, for the worst tranche that is held."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from backtest.reports.blocks import Block, Table, Text
from instruments.contract import POSITION

_HEADINGS = ["Deal", "Rating", "±", "PD %", "± ", "NAV", "±  ", "Room", "Headroom"]
_TROUBLES = {"loss": "a loss", "downgrade": "a downgrade"}
_KEY = (
    "± is the change since {since}: in notches, with - for a downgrade, in points of PD, and in NAV. {room} "
    "Headroom is the points left to the nearest trigger{ended}."
)


def watchlist_blocks(
    watchlist: pd.DataFrame, date: str, measure: str, by_deal: bool, options: Mapping[str, Any]
) -> Iterator[Block]:
    shown = watchlist
    if by_deal:
        held = watchlist["holding"].fillna(1) != 0
        shown = watchlist[held | ~held.groupby(watchlist["deal"]).transform("any")].drop_duplicates("deal")
    tranched = watchlist.groupby("deal").size() > 1
    names = [
        row.tranche if not by_deal else f"{row.deal} {row.tranche}" if tranched[row.deal] else row.deal
        for row in shown.itertuples()
    ]
    rows = [[name, *_cells(row)] for name, row in zip(names, shown.itertuples(), strict=True)]
    table = pd.DataFrame(rows, columns=["Deal" if by_deal else "Tranche", *_HEADINGS[1:]])
    distance = ""
    if "distance" in shown:  # in place of Room, to keep a line a deal
        table = table.assign(Room=["" if pd.isna(one) else f"{one:+,.3g}" for one in shown["distance"]])
        table = table.rename(columns={"Room": "Shift"})
        aim = _TROUBLES.get(options["to"], options["to"])
        distance = f"Shift is the least move in {options['reverse']}, in its unit, that brings {aim}."
    worst = ": each deal's worst tranche" + " that is held" * bool((watchlist["holding"] == 0).any())
    title = f"Watchlist on {date}" + worst * (len(shown) < len(watchlist))
    yield Table(
        title,
        table,
        most_rows=None,
        one_line=True,
        right=[*_HEADINGS[2:-1], "Shift"],
        leading=True,
        links=list(shown["deal"]),
    )
    live = shown.loc[shown["status"].isin(["ok", "stale"]), "previous_date"].dropna().unique()
    since = f"{live[0]:%Y-%m-%d}" if len(live) == 1 else "the last night or review"
    room = f"Room is the rise in {measure}, in points, that brings a downgrade"
    room += ", past the buffer." if options.get("buffer") else "."
    ended = ", or how the deal ended" * bool((shown["status"] == "ended").any())
    yield Text(_KEY.format(since=since, room=distance or room, ended=ended), quiet=True)


def _cells(row: Any) -> list[str]:
    if row.status in ("failed", "not_issued"):
        return ["FAILED" if row.status == "failed" else "not issued", *[""] * 7]
    places = 0 if row.tranche == POSITION else 3
    headroom = "" if pd.isna(row.headroom) else f"{row.test} {100 * row.headroom:z.1f}"
    ended = f"{row.outcome.replace('_', '-')} {row.date:%Y-%m}"
    return [
        row.rating + "?" * (row.rating_best != row.rating_worst) + "*" * (getattr(row, "risk_neutral", 0) == 1),
        _change(-row.notches, 0),
        f"<{100 * row.pd_upper:.2f}" if row.pd == 0 < row.pd_upper else _points(row.pd),
        _change(100 * row.pd_change, 2 if abs(row.pd_change) < 0.09995 else 1),
        f"{row.nav:z,.{places}f}",
        _change(row.nav_change, places),
        _points(row.room),
        {"ok": headroom, "stale": f"STALE {row.date:%Y-%m-%d}", "ended": ended}[row.status],
    ]


def _points(share: float) -> str:
    return "" if pd.isna(share) else f"{100 * share:.{2 if share < 0.09995 else 1}f}"


def _change(change: float, places: int) -> str:
    return "" if pd.isna(change) or not round(change, places) else f"{change:+,.{places}f}"
