"""The result of a stress test, and its report: of one stress, of a ladder, or of a reverse stress."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from backtest.reports.blocks import Block, Chart, Figure, Figures, Line, Table, Text, split_by, without_par
from backtest.reports.formats import RATING_MARKS, figure_text, heading, marked_ratings, percent, written
from backtest.reports.ratings import rating_figure
from backtest.stressing.reverse import DOWNGRADE, LOSS
from backtest.studies.result import Result
from marketdata.estimates import CONFIDENCE, share_interval

_LADDERS_FIRST = 2  # more than these come after their chart
_AIMS = {LOSS: "a loss", DOWNGRADE: "a downgrade"}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Stress(Result):
    kind = "stress"
    title = "Stress test"

    # A row a deal, rung and tranche. `value`, `pd` and `rating` are a review's after the stress, and those that end in
    # `_held` are without it. `change` is the first value less the second.
    summary: pd.DataFrame
    paths: pd.DataFrame  # the NAV on each step, unstressed and stressed

    def _layout(self) -> Iterator[Block]:
        options, summary = self.about.arguments, without_par(self.summary)
        yield Text(f"From {options['as_of']}: {_stress_in_words(options)}.")
        if "reverse" in options:
            yield from _reverse_stress(summary, options["to"])
        elif "rung" in summary:
            yield from _ladder(summary)
        else:
            yield from _one_stress(summary, options, self.about.deals[0]["rating"]["by"])
            yield from _path_charts(self.paths, summary)


def _stress_in_words(options: Mapping[str, Any]) -> str:
    if "reverse" in options:
        aim = _AIMS.get(options["to"], f"{options['to']} or worse")
        return f"the least shift in {options['reverse']}, in its own unit, that brings {aim}"
    parts = []
    if "window" in options:
        first, last = options["window"].split(":")
        parts.append(f"the moves of {first} to {last}")
    parts += [f"{series} x {_listed(factors, 'g')}" for series, factors in options["scale"].items()]
    parts += [f"{series} {_listed(amounts, '+g')}" for series, amounts in options["shift"].items()]
    return ", ".join(parts)


def _listed(sizes: float | Sequence[float], form: str) -> str:
    return " / ".join(format(size, form) for size in np.atleast_1d(np.array(sizes)))


def _valued_by_model(summary: pd.DataFrame) -> bool:
    """Say whether a review's value differs from the NAV. The change is then in that value, and is shown beside it."""
    return "value" in summary and not np.allclose(summary["value"], summary["nav_stressed"], rtol=0, atol=1e-12)


def _one_stress(summary: pd.DataFrame, options: Mapping[str, Any], measure: str) -> Iterator[Block]:
    book = summary["deal"].nunique() > 1
    keys = ["deal", "tranche"] if book else ["tranche"]
    if len(summary) == 1:
        yield Figures(list(_headline(summary.iloc[0], measure)))
    else:
        columns = [*keys, "nav_today", "nav_stressed", "change", "pd", "pd_se", "pd_upper", "rating", *RATING_MARKS]
        yield Table("", summary.filter(columns), keys=len(keys), leading=True)

    by_model = _valued_by_model(summary)
    navs = summary.filter(
        [*keys, "nav_today", "nav_held", "nav_stressed", "change", "min_nav", "outcome", "end", "loss"]
    )
    if by_model:
        navs = navs.drop(columns="change")
    yield Table("NAV", navs, across=None if book else "tranche", keys=len(keys))
    if by_model:
        values = _held_and_stressed(summary, keys, "value", change="change")
        yield Table("Value at a review", values, keys=len(keys), decimals=4)
    if "pd" in summary:
        yield from _risk_tables(summary.dropna(subset="pd"), keys, options)
    if book:
        change = (summary["change"] * summary["holding"]).sum()
        yield Text(f"The stress changes the value of the book by {change:+,.4f}.")
    yield Chart("Change in value", [Line("", _row_names(summary, keys), summary["change"])], "bar", page_only=True)


def _headline(row: Mapping[str, Any], measure: str) -> Iterator[Figure]:
    yield Figure("NAV, stressed", written(row["nav_stressed"]), f"from {written(row['nav_today'])} at the start")
    if "pd" not in row:
        return
    held = {_without_held(column): value for column, value in row.items() if "_held" in column}
    yield Figure("PD, stressed", figure_text(row, "pd"), f"{figure_text(held, 'pd')} with the market held")
    rating = rating_figure(row, measure)
    remark = f"{figure_text(held, 'rating')} with the market held"
    if rating.remark:
        remark = f"{rating.remark}; {remark}"
    yield rating._replace(remark=remark)


def _risk_tables(notes: pd.DataFrame, keys: list[str], options: Mapping[str, Any]) -> Iterator[Block]:
    title = f"PD, on {options['paths']:,} paths with seed {options['seed']}"
    risk = _held_and_stressed(notes, keys, "pd", change="pd_change")
    yield Table(title, risk, percent=("pd_held", "pd_stressed", "pd_change"), keys=len(keys))
    ratings = notes[keys].assign(rating_held=marked_ratings(notes, "_held"), rating_stressed=marked_ratings(notes))
    yield Table("Rating", ratings, keys=len(keys))
    if (notes[["pd_held", "pd"]] == 0).any(axis=None):
        _, bound = share_interval(0, options["paths"])
        yield Text(f"For an open note, a PD of zero means below {percent(bound)} with {CONFIDENCE:.0%} confidence.")


def _held_and_stressed(summary: pd.DataFrame, keys: list[str], figure: str, change: str) -> pd.DataFrame:
    """Give a figure with the market held, the same stressed, and its change, each with its error."""
    table = summary[[*keys, f"{figure}_held", f"{figure}_held_se", figure, f"{figure}_se", change, f"{change}_se"]]
    return table.rename(columns={figure: f"{figure}_stressed", f"{figure}_se": f"{figure}_stressed_se"})


def _path_charts(paths: pd.DataFrame, summary: pd.DataFrame) -> Iterator[Chart]:
    """A path of one step has no chart. A terminal shows the tranche that loses most."""
    worst = tuple(summary.loc[summary["change"].idxmin(), ["deal", "tranche"]])
    for (deal, tranche), navs in paths.groupby(["deal", "tranche"], sort=False):
        if navs["date"].nunique() > 2:
            lines = [Line(scenario, rows["date"], rows["nav"]) for scenario, rows in split_by(navs, "scenario")]
            yield Chart(f"NAV of {deal} {tranche}", lines[::-1], page_only=(deal, tranche) != worst)


def _reverse_stress(summary: pd.DataFrame, to: str) -> Iterator[Block]:
    """A row a tranche, at its least shift."""
    keys = _varying_keys(summary)
    table = summary.rename(columns={"nav_stressed": "nav"})
    table["shift"] = [_shift_text(shift, to) for shift in summary["shift"]]
    if "rating" in table:
        table["rating_held"] = marked_ratings(table, "_held")
    columns = [*keys, "shift", *_rung_figures(summary), "rating_held", "outcome"]
    yield Table("", table.filter(columns), keys=len(keys), right=["shift"], leading=True)
    bars = Line("", _row_names(summary, keys or ["tranche"]), summary["shift"])
    yield Chart("Least shift", [bars], "bar", page_only=True)


def _shift_text(shift: float, to: str) -> str:
    """A shift to a rating has sampling error, so it is given to two figures."""
    if np.isnan(shift):
        return "none"
    if shift == 0:
        return "0"
    if to == LOSS:
        return f"{shift:+,.4g}"
    rounded = float(f"{shift:.2g}")
    return f"about {rounded:+,g}"


def _ladder(summary: pd.DataFrame) -> Iterator[Block]:
    """A table a tranche, with a row for the market held and then a row a rung."""
    axis = "shift" if "shift" in summary and summary["shift"].nunique() > 1 else "scale"
    form = "+g" if axis == "shift" else "g"
    keys, columns = _varying_keys(summary), [axis, *_rung_figures(summary), "outcome", "loss"]
    by_tranche = summary.rename(columns={"nav_stressed": "nav"}).groupby(["deal", "tranche"], sort=False)
    ladders = [(" ".join(rungs[keys].iloc[0]), rungs) for _, rungs in by_tranche]
    for name, rungs in ladders:
        held = rungs.head(1).filter(like="_held").rename(columns=_without_held)
        table = pd.concat([held, rungs])
        table[axis] = ["held", *(format(size, form) for size in rungs[axis])]
        yield Table(name, table.filter(columns), most_rows=None, right=[axis], leading=len(ladders) <= _LADDERS_FIRST)

    drawn = ["value" if _valued_by_model(summary) else "nav"]
    if "pd" in summary:
        drawn.append("pd")
    in_order = [(name, rungs.sort_values(axis)) for name, rungs in ladders]
    for figure in drawn:
        lines = [Line(name, rungs[axis], rungs[figure]) for name, rungs in in_order]
        title = f"{heading(figure)} along the ladder"
        yield Chart(title, lines, percent=figure == "pd", x_label=axis, page_only=figure == "pd")


def _rung_figures(summary: pd.DataFrame) -> list[str]:
    values = ["value", "value_se"] if _valued_by_model(summary) else []
    return ["nav", *values, "pd", "pd_se", "pd_upper", "rating", "rating_limit", *RATING_MARKS]


def _varying_keys(summary: pd.DataFrame) -> list[str]:
    return [key for key in ("deal", "tranche") if summary[key].nunique() > 1]


def _row_names(summary: pd.DataFrame, keys: list[str]) -> pd.Series:
    return summary[keys].agg(" ".join, axis="columns")


def _without_held(column: str) -> str:
    return column.replace("_held", "")
