"""The report of a stress test."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from backtest.analytics.estimates import CONFIDENCE, share_interval
from backtest.reports.blocks import Block, Chart, Line, Table, Text, without_par
from backtest.reports.formats import percent
from backtest.studies.stress import Stress

TITLE = "Stress test"


def blocks(result: Stress) -> Iterator[Block]:
    options, summary = result.about.arguments, without_par(result.summary)
    stresses = [f"the moves of {options['window'].replace(':', ' to ')}"] if "window" in options else []
    stresses += [f"{name} x {factor:g}" for name, factor in options["scale"].items()]
    stresses += [f"{name} {amount:+g}" for name, amount in options["shift"].items()]
    yield Text(f"From {options['as_of']}: {', '.join(stresses)}.")
    book = summary["deal"].nunique() > 1
    keys = ["deal", "tranche"][not book :]
    # Where a review values a note by its model, the change is in that value and stands beside it.
    modelled = "value" in summary and not np.allclose(summary["value"], summary["nav_stressed"], 0, 1e-12)
    marks = ["nav_today", "nav_held", "nav_stressed", *["change"] * (not modelled), "min_nav", "outcome", "end", "loss"]
    yield Table("", summary.filter([*keys, *marks]), across=None if book else "tranche", keys=len(keys))
    if modelled:
        values = _with_errors(summary, "value_held", "value", "change")
        yield Table("Value at a review", summary[keys].join(values), keys=len(keys), decimals=4)
    if "pd" in summary:
        notes = summary.dropna(subset="pd")
        risk = _with_errors(notes, "pd_held", "pd", "pd_change")
        title = f"PD, on {options['paths']:,} paths with seed {options['seed']}"
        yield Table(title, notes[keys].join(risk), percent=("pd_held", "pd_stressed", "pd_change"), keys=len(keys))
        ratings = notes[[*keys, "rating_held", "rating"]].rename(columns={"rating": "rating_stressed"})
        yield Table("Rating", ratings, keys=len(keys))
        if not notes[["pd_held", "pd"]].to_numpy().all():
            bound = percent(share_interval(0, options["paths"])[1])
            yield Text(f"For an open note, a PD of zero means below {bound} with {CONFIDENCE:.0%} confidence.")
    if book:
        yield Text(
            f"The stress changes the value of the book by {(summary['change'] * summary['holding']).sum():+,.4f}."
        )
    worst = tuple(summary.loc[summary["change"].idxmin(), ["deal", "tranche"]])
    for note, own in result.paths.groupby(["deal", "tranche"], sort=False):
        if own["date"].nunique() > 2:
            lines = [Line(str(name), rows["date"], rows["nav"]) for name, rows in own.groupby("scenario", sort=False)]
            yield Chart(f"NAV of {' '.join(note)}", lines[::-1], page_only=note != worst)


def _with_errors(summary: pd.DataFrame, held: str, stressed: str, change: str) -> pd.DataFrame:
    table = summary[[name + end for name in (held, stressed, change) for end in ("", "_se")]]
    return table.rename(columns={stressed + end: f"{stressed}_stressed{end}" for end in ("", "_se")})
