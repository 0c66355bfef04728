"""The report of a stress test."""

from collections.abc import Iterator

from backtest.reports.blocks import Block, Chart, Line, Table, Text, without_par
from backtest.studies.stress import Stress

TITLE = "Stress test"


def blocks(result: Stress) -> Iterator[Block]:
    options, summary = result.about.arguments, without_par(result.summary)
    stresses = [f"the moves of {options['window'].replace(':', ' to ')}"] if "window" in options else []
    stresses += [f"{name} x {factor:g}" for name, factor in options["scale"].items()]
    stresses += [f"{name} {amount:+g}" for name, amount in options["shift"].items()]
    yield Text(f"From {options['as_of']}: {', '.join(stresses)}.")
    book = summary["deal"].nunique() > 1
    yield Table(
        "", summary.drop(columns=["holding", *["deal"] * (not book)]), across=None if book else "tranche", keys=1 + book
    )
    if book:
        yield Text(
            f"The stress changes the value of the book by {(summary['change'] * summary['holding']).sum():+,.4f}."
        )
    worst = tuple(summary.loc[summary["change"].idxmin(), ["deal", "tranche"]])
    for note, own in result.paths.groupby(["deal", "tranche"], sort=False):
        if own["date"].nunique() > 2:
            lines = [Line(str(name), rows["date"], rows["nav"]) for name, rows in own.groupby("scenario", sort=False)]
            yield Chart(f"NAV of {' '.join(note)}", lines[::-1], page_only=note != worst)
