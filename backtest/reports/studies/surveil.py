"""The report of a surveillance."""

from collections.abc import Iterator

import pandas as pd

from backtest.reports.blocks import Block, Chart, Detail, Line, Table, Text
from backtest.reports.watchlist import watchlist_blocks
from backtest.studies.surveil import Surveillance

TITLE = "Surveillance"
_SPLIT = ("change", "by_state", "by_market", "by_parameters")


def blocks(result: Surveillance) -> Iterator[Block | Detail]:
    watchlist, rated_by = result.watchlist, {deal["rating"]["by"] for deal in result.about.deals} or {"pd"}
    measures = " or ".join(one.replace("pd", "PD").replace("_", " ") for one in sorted(rated_by, reverse=True))
    if len(watchlist):
        date, book = result.about.arguments["as_of"], watchlist["deal"].nunique() > 1 or result.reviews.empty
        yield from watchlist_blocks(watchlist, date, measures, by_deal=book)
        if book:
            yield Detail("--detail shows every tranche, test and review.")
            columns = ["deal", "tranche", "status", "date", "rating", "pd", "pd_se", "pd_upper", "nav"]
            yield Table("Every tranche", watchlist[columns], keys=2, most_rows=None)
        tests = result.headroom if book else result.headroom.drop(columns="deal")
        yield Table("Headroom", tests, percent=("level", "trigger", "headroom"), keys=1 + book, most_rows=None)
    if len(result.reviews):
        yield from _history(result, measures)


def _history(result: Surveillance, measures: str) -> Iterator[Block]:
    options, reviews = result.about.arguments, _with_notes(result.reviews, result)
    several = reviews["note"].nunique() > 1
    yield Text(f"A review every {options['every']}, each on {options['paths']:,} paths. Each ± is one standard error.")
    stability = _with_notes(result.stability, result)
    for row in stability.dropna(subset="first_below_investment_grade").itertuples() if len(stability) else ():
        yield Text(
            f"The model first put {row.note if several else 'the note'} below investment grade "
            f"on {row.first_below_investment_grade:%Y-%m-%d}."
        )

    if "book" in result.extra:
        yield Chart("Value of the book", [Line("", result.extra["book"]["date"], result.extra["book"]["value"])])
    for deal, own in reviews.groupby("deal", sort=False):
        notes, of_deal = list(own.groupby("tranche", sort=False)), f" of {deal}" * ("book" in result.extra)
        labels = [str(name) * (len(notes) > 1) for name, _ in notes]
        rated = own.dropna(subset="notch")
        names = dict(sorted(zip(-rated["notch"], rated["rating"], strict=True)))
        for title, sign, column in (("NAV", 1, "nav"), ("Rating", -1, "notch"))[: 1 + bool(names)]:
            lines = [
                Line(label, rows["date"], sign * rows[column]) for label, (_, rows) in zip(labels, notes, strict=True)
            ]
            style, levels = ("line", {}) if sign > 0 else ("step", names)
            yield Chart(title + of_deal, lines, style, y_names=levels, page_only=bool(of_deal))  # type: ignore[arg-type]

    if several:
        path = reviews.pivot(index="date", columns="note", values="rating")[reviews["note"].unique()]
        yield Table("Ratings", path.reset_index())
        latest = reviews.groupby("note", sort=False).tail(1)
        yield Table("Last scheduled review", latest[["note", "date", "nav", "pd", "pd_se", "pd_upper", "rating"]])
    else:
        yield Table(
            "Reviews",
            reviews[["date", "nav", "pd", "pd_se", "pd_upper", "expected_loss", "expected_loss_se", "rating"]],
        )
    split = [column for column in _SPLIT if options["refit"] or column != "by_parameters"]
    actions = _with_notes(result.actions, result)[["date", *["note"] * several, "from", "to", *split]]
    yield Table(
        f"Rating actions, with the change in {measures} and its causes",
        actions,
        percent=_SPLIT,
        decimals=2,
        keys=1 + several,
    )
    if len(stability):
        yield Table("Stability", stability.drop(columns=["deal", "tranche"]), across="note")
        yield from _grades(result)


def _grades(result: Surveillance) -> Iterator[Block]:
    moves = result.transitions
    if moves.empty:
        return
    notch = result.reviews.groupby("rating")["notch"].min()
    rows, columns = (sorted(moves[side].unique(), key=notch.get) for side in ("from", "to"))
    matrix = moves.pivot(index="from", columns="to", values="count").loc[rows, columns]
    counts = matrix.map(lambda count: "." if pd.isna(count) else f"{count:.0f}")
    yield Table("Transitions from one review to the next", counts.rename_axis("from / to").reset_index())
    years = result.time_in_grade.groupby("rating")["years"].sum().loc[rows]
    yield Table("Time in grade", pd.DataFrame({"years": years, "share": years / years.sum()}).reset_index())


def _with_notes(table: pd.DataFrame, result: Surveillance) -> pd.DataFrame:
    """Name each row's note as briefly as tells it from the others."""
    if table.empty:
        return table.assign(note=pd.Series(dtype=object))
    if len(result.about.deals) == 1:
        return table.assign(note=table["tranche"])
    tranched = table["deal"].map(result.reviews.groupby("deal")["tranche"].nunique()) > 1
    return table.assign(note=table["deal"].where(~tranched, table["deal"] + " " + table["tranche"]))
