"""The report of a surveillance: the watchlist, and then each deal's NAV, PD and ratings through time."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from backtest.ratings.scales import DEFAULTED, RatingKeys
from backtest.reports.blocks import (
    Band,
    Block,
    Chart,
    Detail,
    Figure,
    Figures,
    Heading,
    HeatMap,
    Line,
    Table,
    Text,
    split_by,
)
from backtest.reports.formats import RATING_MARKS, figure_text, heading, marked_ratings, percent, written
from backtest.reports.ratings import MEASURES, RISK_COLUMNS, equity_remark, rating_figure, with_limits_named
from backtest.reports.triggers import trigger_charts
from backtest.surveillance.watchlist_report import watchlist_blocks
from marketdata.grades import letter_grade, rank

Tables = Mapping[str, pd.DataFrame]

_MOST_GRADES = 12  # in a matrix of moves, which beyond this is by letter
_LOWEST_LIMIT = 1e-9  # the floor of the best grade's band, as a log axis has no zero
_RISK = (*RISK_COLUMNS, *RATING_MARKS)


def surveillance_blocks(
    tables: Tables, deals: Sequence[Mapping[str, Any]], options: Mapping[str, Any], descriptions: Mapping[str, str]
) -> Iterator[Block | Detail]:
    watchlist, reviews = tables["watchlist"], tables["reviews"]
    book = len(deals) > 1 or reviews.empty or (len(watchlist) > 0 and watchlist["deal"].nunique() > 1)
    if len(watchlist):
        yield _headline(watchlist, deals, book)
        yield from watchlist_blocks(watchlist, options["as_of"], _measures(deals), book, options)
    if book:
        yield Detail("--detail shows every tranche, test and review.")
    if reviews.empty:
        return

    by_name = {deal["name"]: deal for deal in deals}
    by_deal = {key: dict(split_by(table, "deal")) for key, table in tables.items() if "deal" in table}
    for name in dict.fromkeys([*watchlist.get("deal", ()), *reviews["deal"]]):
        deal_tables = {key: parts[name] if name in parts else tables[key].iloc[:0] for key, parts in by_deal.items()}
        if deal_tables["reviews"].empty:
            continue
        if book:
            yield Heading(name, minor=True)
            if name in descriptions:
                yield Text(descriptions[name], quiet=True)
        keys = RatingKeys.model_validate(by_name[name]["rating"]).for_surveillance()
        yield from with_limits_named(_deal(deal_tables, by_name[name], keys, options["refit"], book), keys.by)

    if book:
        yield Heading("The book as a whole", minor=True)
    if "book" in tables:
        value = Line("", tables["book"]["date"], tables["book"]["value"])
        yield Chart("Value of the deals issued so far", [value], "step")
    yield from _grades(tables)
    paths = f"up to {options['paths']:,}" if "settle" in options else f"{options['paths']:,}"
    text = f"A review every {options['every']}, on {paths} paths. In a review, ± is one standard error."
    yield Text(text, quiet=True)


def _measures(deals: Sequence[Mapping[str, Any]]) -> str:
    """Name what the deals are rated by."""
    used = {deal["rating"]["by"] for deal in deals} or {"pd"}
    return " or ".join(name for measure, name in MEASURES.items() if measure in used)


def _headline(watchlist: pd.DataFrame, deals: Sequence[Mapping[str, Any]], book: bool) -> Figures:
    if book:  # its watchlist must fit one screen of a terminal
        return Figures(list(_counts(watchlist, "deal")), page_only=True)
    if len(watchlist) > 1:
        return Figures(list(_counts(watchlist, "tranche")))
    return Figures(list(_note_figures(watchlist.iloc[0], deals[0]["rating"]["by"])))


def _counts(watchlist: pd.DataFrame, unit: str) -> Iterator[Figure]:
    def count(rows: pd.Series) -> str:
        return f"{watchlist.loc[rows, unit].nunique():,}"

    yield Figure("Downgraded", count(watchlist["notches"] > 0), f"of {watchlist[unit].nunique():,} {unit}s")
    yield Figure("In default", count(watchlist["rating"] == DEFAULTED), "in any tranche" if unit == "deal" else "")
    yield Figure("Not up to date", count(watchlist["status"].isin(["stale", "failed"])), "stale or failed")


def _note_figures(row: pd.Series, measure: str) -> Iterator[Figure]:
    date = f"on {row['date']:%Y-%m-%d}"
    if pd.isna(row["pd"]):  # a position
        yield Figure("NAV", written(row["nav"]), date)
        return
    yield rating_figure(row, measure)
    if row["status"] == "ended":
        yield Figure("Loss", percent(row["expected_loss"]), f"of par; {figure_text(row, 'outcome')}")
    else:
        yield Figure("PD", figure_text(row, "pd"), "to maturity")
    yield Figure("NAV", written(row["nav"]), f"times par, {date}")


def _deal(tables: Tables, deal: Mapping[str, Any], keys: RatingKeys, refit: bool, in_a_book: bool) -> Iterator[Block]:
    reviews = tables["reviews"]
    stability = tables.get("stability", pd.DataFrame())
    actions = tables.get("actions", pd.DataFrame())
    tranches = reviews["tranche"].unique()
    if len(stability):
        yield from _falls_below_investment_grade(stability, reviews)
    if len(tables.get("watchlist", ())):
        seniority = {name: place for place, name in enumerate(tranches)}
        latest = tables["watchlist"].sort_values("tranche", key=lambda names: names.map(seniority))
        if in_a_book:
            yield Table("", latest.filter(["tranche", "status", "date", "nav", *_RISK]), leading=True)
        yield from equity_remark(deal, latest)
    yield from _charts(tables, keys, f" of {deal['name']}" if in_a_book else "", page_only=in_a_book)
    if "headroom" in tables:
        headroom = tables["headroom"].drop(columns="deal")
        yield Table("Headroom", headroom, percent=("level", "trigger", "headroom"), most_rows=None)
    if len(tranches) > 1:
        ratings = reviews.assign(rating=marked_ratings(reviews)).pivot(index="date", columns="tranche", values="rating")
        yield Table("Ratings", ratings[tranches].rename(columns=str).reset_index())
    else:
        yield Table("Reviews", reviews.filter(["date", "nav", *_RISK]))
    if len(actions):
        yield _actions(actions, reviews, refit, MEASURES[keys.by])
    if len(stability):
        yield Table("Stability over the scheduled reviews", stability.drop(columns="deal"), across="tranche")


def _falls_below_investment_grade(stability: pd.DataFrame, reviews: pd.DataFrame) -> Iterator[Text]:
    """Of several tranches, those that were issued below investment grade are passed over."""
    several = reviews["tranche"].nunique() > 1
    for row in stability.dropna(subset="first_below_investment_grade").itertuples():
        date = row.first_below_investment_grade
        if not several or date > reviews["date"].min():
            note = row.tranche if several else "the note"
            yield Text(f"The model first put {note} below investment grade on {date:%Y-%m-%d}.")


def _charts(tables: Tables, keys: RatingKeys, of_deal: str, page_only: bool) -> Iterator[Block]:
    """The latest date ends each line, though it is no scheduled review."""
    reviews = pd.concat([tables["reviews"], tables.get("watchlist")]).drop_duplicates(["date", "tranche"])
    dated = reviews.dropna(subset="date")
    first_tranche = dated[dated["tranche"] == dated["tranche"].iloc[0]]
    guides, test_charts = trigger_charts(tables.get("tests", pd.DataFrame()), first_tranche, of_deal)
    unit = "times par" if reviews["pd"].notna().any() else ""
    yield Chart(f"NAV{of_deal}", [*_lines(dated, "nav"), *guides], page_only=page_only, y_label=unit)

    bands = []
    if (reviews[keys.by] > 0).any():
        bands = list(_rating_bands(reviews, keys))
        title = f"{heading(keys.by)}{of_deal}"
        yield Chart(title, _lines(dated, keys.by), percent=True, log=True, bands=bands, page_only=page_only)
    if not bands and keys.resolved:  # bands would show the ratings already
        yield from _rating_chart(reviews, keys.resolved.grades, f"Rating{of_deal}")
    yield from test_charts


def _lines(reviews: pd.DataFrame, column: str) -> list[Line]:
    tranches = split_by(reviews[["tranche", "date", column]], "tranche")
    return [Line(tranche if len(tranches) > 1 else "", rows["date"], rows[column]) for tranche, rows in tranches]


def _rating_chart(reviews: pd.DataFrame, grades: Sequence[str], title: str) -> Iterator[Chart]:
    """The best grade is drawn highest."""
    notches = reviews["rating"].map({grade: notch for notch, grade in enumerate(grades)})
    if notches.notna().any():
        names = {-float(notch): grades[int(notch)] for notch in notches.dropna().unique()}
        yield Chart(title, _lines(reviews.assign(height=-notches), "height"), "step", y_names=names, page_only=True)


def _rating_bands(reviews: pd.DataFrame, keys: RatingKeys) -> Iterator[Band]:
    """A band a letter grade. Its limits fall as the note's life runs out."""
    scale = keys.resolved
    if scale is None or "rating_term" not in reviews:
        return
    rated = reviews.dropna(subset="rating_term")
    # Tranches that are rated at different terms have different limits, so no one set of bands would be true.
    if len(rated) < 2 or rated.groupby("date")["rating_term"].nunique().max() > 1:
        return
    rated = rated.drop_duplicates("date")
    limits = np.array([keys.limits_at(term) for term in rated["rating_term"]])  # (dates, ratings)
    low = np.full(len(rated), _LOWEST_LIMIT)
    for ratings in _by_letter(scale.ratings):
        label = ratings[0] if len(ratings) == 1 else ratings[0].partition(" (")[0].rstrip("+-123")
        high = limits[:, scale.ratings.index(ratings[-1])]
        yield Band(label, rated["date"], low, high, backdrop=True)
        low = high


def _by_letter(ratings: Sequence[str]) -> list[list[str]]:
    """Group neighbours such as AA+, AA and AA-. A rating that no agency uses stands alone."""

    def letter(rating: str) -> object:
        ranked = rank(rating)
        return ranked[0] if ranked else rating

    return [list(alike) for _, alike in groupby(ratings, letter)]


def _actions(actions: pd.DataFrame, reviews: pd.DataFrame, refit: bool, measure: str) -> Table:
    navs = reviews.assign(nav_change=reviews.groupby("tranche")["nav"].diff())
    shown = actions.merge(navs[["date", "tranche", "nav_change", "outcome"]], on=["date", "tranche"])
    causes = ["by_state", "by_market"]
    if refit:
        causes.append("by_parameters")
    # A loss or an ending is an event, and no simulation splits it into causes.
    shown.loc[(shown["to"] == DEFAULTED) | (shown["outcome"] != "open"), causes] = np.nan
    shown["to"] = marked_ratings(shown.assign(rating=shown["to"]))
    keys = ["date", "tranche"] if reviews["tranche"].nunique() > 1 else ["date"]
    return Table(
        f"Rating actions, with the change in {measure} and its causes",
        shown[[*keys, "from", "to", "nav_change", "change", *causes]],
        percent=["change", *causes],
        decimals=2,
        keys=len(keys),
    )


def _grades(tables: Tables) -> Iterator[Block]:
    moves = tables["transitions"]
    if moves.empty:
        return
    time_in_grade = tables["time_in_grade"]
    notches = tables["reviews"].groupby("rating")["notch"].min()
    if len(notches) > _MOST_GRADES:
        moves = moves.assign(**{side: moves[side].map(letter_grade) for side in ("from", "to")})
        time_in_grade = time_in_grade.assign(rating=time_in_grade["rating"].map(letter_grade))
        notches = notches.groupby(letter_grade).min()
    # In a book, grades of different scales can share a notch. Those come in the order of their names.
    grades = sorted({*moves["from"], *moves["to"]}, key=lambda grade: (notches[grade], grade))
    counts = moves.groupby(["from", "to"])["count"].sum().unstack()
    counts = counts.reindex(index=grades, columns=grades).dropna(how="all")
    shares = counts.div(counts.sum(axis="columns"), axis="index")
    labels = counts.map(lambda count: "" if pd.isna(count) else f"{count:.0f}")
    yield HeatMap("Moves from one review to the next", shares, percent=True, labels=labels)
    years = time_in_grade.groupby("rating")["years"].sum().reindex(counts.index.rename("rating"))
    yield Table("Time in grade", pd.DataFrame({"years": years, "share": years / years.sum()}).reset_index())
