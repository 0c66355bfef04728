"""The report of a surveillance: the watchlist, and then each deal's NAV, PD and ratings through time."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from backtest.ratings.scales import DEFAULTED, RatingKeys
from backtest.reports.blocks import Band, Block, Chart, Detail, Figure, Figures, Heading, HeatMap, Line, Table, Text
from backtest.reports.formats import RATING_MARKS, figure_text, heading, marked_ratings, percent, written
from backtest.reports.ratings import MEASURES, equity_remark, rating_figure, with_limits_named
from backtest.reports.triggers import trigger_charts
from backtest.surveillance.watchlist_report import watchlist_blocks
from marketdata.grades import letter_grade, rank

Tables = Mapping[str, pd.DataFrame]

_MOST_GRADES = 12  # in a matrix of moves, which beyond this is by letter
_SPLIT = ("change", "by_state", "by_market", "by_parameters")
_RISK = ("rating", "rating_limit", "pd", "pd_se", "pd_upper", "expected_loss", "expected_loss_se", *RATING_MARKS)


def surveillance_blocks(
    tables: Tables, deals: Sequence[Mapping[str, Any]], options: Mapping[str, Any], descriptions: Mapping[str, str]
) -> Iterator[Block | Detail]:
    watchlist, reviews, by_name = tables["watchlist"], tables["reviews"], {deal["name"]: deal for deal in deals}
    measures = " or ".join(
        MEASURES[one] for one in sorted({deal["rating"]["by"] for deal in deals} or {"pd"}, reverse=True)
    )
    book = len(deals) > 1 or reviews.empty or (len(watchlist) > 0 and watchlist["deal"].nunique() > 1)
    if len(watchlist):
        if book or len(watchlist) > 1:  # a book's watchlist must fit one screen of a terminal
            yield Figures(list(_counts(watchlist, "deal" if book else "tranche")), page_only=book)
        else:
            yield Figures(list(_note_figures(watchlist.iloc[0], deals[0]["rating"]["by"])))
        yield from watchlist_blocks(watchlist, options["as_of"], measures, book, options)
    if book:
        yield Detail("--detail shows every tranche, test and review.")
    if reviews.empty:
        return
    for name in dict.fromkeys([*watchlist.get("deal", ()), *reviews["deal"]]):
        own = {key: table[table["deal"] == name] for key, table in tables.items() if "deal" in table}
        if len(own["reviews"]):
            if book:
                yield Heading(name, minor=True)
                if name in descriptions:
                    yield Text(descriptions[name], quiet=True)
            keys = RatingKeys.model_validate(by_name[name]["rating"]).for_surveillance()
            blocks = _deal(own, by_name[name], keys, options["refit"], f" of {name}" * book)
            yield from with_limits_named(blocks, keys.by)
    if book:
        yield Heading("The book as a whole", minor=True)
    if "book" in tables:
        yield Chart(
            "Value of the deals issued so far", [Line("", tables["book"]["date"], tables["book"]["value"])], "step"
        )
    yield from _grades(tables)
    paths = f"{'up to ' * ('settle' in options)}{options['paths']:,} paths"
    yield Text(f"A review every {options['every']}, on {paths}. In a review, ± is one standard error.", quiet=True)


def _counts(watchlist: pd.DataFrame, unit: str) -> Iterator[Figure]:
    def count(rows: pd.Series) -> str:
        return f"{watchlist.loc[rows, unit].nunique():,}"

    yield Figure("Downgraded", count(watchlist["notches"] > 0), f"of {watchlist[unit].nunique():,} {unit}s")
    yield Figure("In default", count(watchlist["rating"] == DEFAULTED), "in any tranche" * (unit == "deal"))
    yield Figure("Not up to date", count(watchlist["status"].isin(["stale", "failed"])), "stale or failed")


def _note_figures(row: pd.Series, measure: str) -> Iterator[Figure]:
    if rated := bool(pd.notna(row["pd"])):
        yield rating_figure(row, measure)
        if row["status"] == "ended":
            yield Figure("Loss", percent(row["expected_loss"]), f"of par; {figure_text(row, 'outcome')}")
        else:
            yield Figure("PD", figure_text(row, "pd"), "to maturity")
    yield Figure("NAV", written(row["nav"]), "times par, " * rated + f"on {row['date']:%Y-%m-%d}")


def _deal(tables: Tables, deal: Mapping[str, Any], keys: RatingKeys, refit: bool, of: str) -> Iterator[Block]:
    reviews, stability = tables["reviews"], tables.get("stability", pd.DataFrame())
    several = reviews["tranche"].nunique() > 1
    for row in stability.dropna(subset="first_below_investment_grade").itertuples() if len(stability) else ():
        if not several or row.first_below_investment_grade > reviews["date"].min():
            note = row.tranche if several else "the note"
            yield Text(
                f"The model first put {note} below investment grade on {row.first_below_investment_grade:%Y-%m-%d}."
            )
    if len(tables.get("watchlist", ())):
        seniority = {name: place for place, name in enumerate(reviews["tranche"].unique())}
        latest = tables["watchlist"].sort_values("tranche", key=lambda names: names.map(seniority))
        if of:
            yield Table("", latest.filter(["tranche", "status", "date", "nav", *_RISK]), leading=True)
        yield from equity_remark(deal, latest)
    yield from _charts(tables, keys, of)
    if "headroom" in tables:
        yield Table(
            "Headroom", tables["headroom"].drop(columns="deal"), ("level", "trigger", "headroom"), most_rows=None
        )
    if several:
        path = reviews.assign(rating=marked_ratings(reviews)).pivot(index="date", columns="tranche", values="rating")
        yield Table("Ratings", path[reviews["tranche"].unique()].rename(columns=str).reset_index())
    else:
        yield Table("Reviews", reviews.filter(["date", "nav", *_RISK]))
    if len(actions := tables.get("actions", pd.DataFrame())):
        yield _actions(actions, reviews, several, refit, MEASURES[keys.by])
    if len(stability):
        yield Table("Stability", stability.drop(columns="deal"), across="tranche")


def _charts(tables: Tables, keys: RatingKeys, of: str) -> Iterator[Block]:
    """The latest date ends each line, though it is no scheduled review."""
    reviews = pd.concat([tables["reviews"], tables.get("watchlist")]).drop_duplicates(["date", "tranche"])
    notes = list(reviews.dropna(subset="date").groupby("tranche", sort=False))

    def lines(column: str, sign: int = 1) -> list[Line]:
        return [Line(str(name) * (len(notes) > 1), own["date"], sign * own[column]) for name, own in notes]

    guides, tests = trigger_charts(tables.get("tests", pd.DataFrame()), notes[0][1], of)
    rated = bool(reviews["pd"].notna().any())
    yield Chart(f"NAV{of}", [*lines("nav"), *guides], page_only=bool(of), y_label="times par" * rated)
    if (reviews[keys.by] > 0).any():
        # Tranches that are rated at different terms have different limits, so no one set of bands would be true.
        terms = reviews.dropna(subset="rating_term") if "rating_term" in reviews else pd.DataFrame()
        alike = len(terms) > 1 and terms.groupby("date")["rating_term"].nunique().max() == 1
        bands = list(_rating_bands(terms.drop_duplicates("date"), keys)) if alike else []
        yield Chart(f"{heading(keys.by)}{of}", lines(keys.by), percent=True, log=True, bands=bands, page_only=bool(of))
    else:
        bands = []
    if (
        not bands
        and keys.resolved
        and (grades := reviews["rating"].map(dict(zip(keys.resolved.grades, range(99), strict=False)))).notna().any()
    ):
        notes = list(reviews.assign(notch=grades).groupby("tranche", sort=False))
        names = {-float(notch): keys.resolved.grades[int(notch)] for notch in grades.dropna().unique()}
        yield Chart(f"Rating{of}", lines("notch", -1), "step", y_names=names, page_only=True)
    yield from tests


def _rating_bands(reviews: pd.DataFrame, keys: RatingKeys) -> Iterator[Band]:
    """A band a letter grade. Its limits fall as the note's life runs out."""
    if (scale := keys.resolved) is None:
        return
    limits, low = np.array([keys.limits_at(term) for term in reviews["rating_term"]]), np.full(len(reviews), 1e-9)
    for _, own in groupby(enumerate(scale.ratings), lambda pair: (rank(pair[1]) or pair)[0]):
        places, names = zip(*own, strict=True)
        label = names[0] if len(names) == 1 else names[0].partition(" (")[0].rstrip("+-123")
        yield Band(label, reviews["date"], low, low := limits[:, places[-1]], backdrop=True)


def _actions(actions: pd.DataFrame, reviews: pd.DataFrame, several: bool, refit: bool, measure: str) -> Table:
    """A loss or an ending is an event, and no simulation splits it."""
    navs = reviews.assign(nav_change=reviews.groupby("tranche")["nav"].diff())
    shown = actions.merge(navs[["date", "tranche", "nav_change", "outcome"]], on=["date", "tranche"])
    split = [column for column in _SPLIT if refit or column != "by_parameters"]
    shown.loc[(shown["to"] == DEFAULTED) | (shown["outcome"] != "open"), split[1:]] = np.nan
    shown = shown.assign(to=marked_ratings(shown.assign(rating=shown["to"])))
    columns = ["date", *["tranche"] * several, "from", "to", "nav_change", *split]
    return Table(
        f"Rating actions, with the change in {measure} and its causes",
        shown[columns],
        _SPLIT,
        decimals=2,
        keys=1 + several,
    )


def _grades(tables: Tables) -> Iterator[Block]:
    if (moves := tables["transitions"]).empty:
        return
    notch, years = tables["reviews"].groupby("rating")["notch"].min(), tables["time_in_grade"]
    if len(notch) > _MOST_GRADES:
        moves = moves.assign(**{side: moves[side].map(letter_grade) for side in ("from", "to")})
        years, notch = years.assign(rating=years["rating"].map(letter_grade)), notch.groupby(letter_grade).min()
    grades = sorted({*moves["from"], *moves["to"]}, key=notch.get)
    matrix = (
        moves.groupby(["from", "to"])["count"].sum().unstack().reindex(index=grades, columns=grades).dropna(how="all")
    )
    counts = matrix.map(lambda count: "" if pd.isna(count) else f"{count:.0f}")
    yield HeatMap(
        "Moves from one review to the next", matrix.div(matrix.sum(axis="columns"), axis="index"), True, counts
    )
    years = years.groupby("rating")["years"].sum().reindex(matrix.index.rename("rating"))
    yield Table("Time in grade", pd.DataFrame({"years": years, "share": years / years.sum()}).reset_index())
