"""Monte Carlo of a new issue, or of a live deal."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from backtest.analytics.tails import check_levels
from backtest.deals.deal import DealLike
from backtest.history.inputs import Data, market_data
from backtest.montecarlo.blocks import tallies
from backtest.montecarlo.sampling import VAR_LEVEL, Sampling, check_size, sampling_warnings
from backtest.montecarlo.study_date import StudyDate
from backtest.ratings.rate import with_ratings
from backtest.reports.blocks import Band, Block, Chart, Figure, Figures, Line, Table, Text
from backtest.reports.formats import RATING_MARKS, figure_text, heading
from backtest.reports.ratings import equity_remark, rating_figure
from backtest.studies.provenance import Provenance
from backtest.studies.result import Result
from backtest.workers.runner import HERE, Runner
from marketdata.dates.days import DateLike, iso

_FAN_BANDS = ((0.01, 0.99), (0.05, 0.95), (0.25, 0.75))


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Simulation(Result):
    kind = "simulate"
    title = "Simulation"

    summary: pd.DataFrame  # a row a tranche
    losses: pd.DataFrame  # each tranche's distribution of loss
    fan: pd.DataFrame  # quantiles of the NAV over time

    def _layout(self) -> Iterator[Block]:
        options, summary = self.about.arguments, self.summary
        rows, measure = summary.to_dict("records"), self.about.deals[0]["rating"]["by"]
        if "pd" not in summary:
            figures = {"Mean P&L": "pv", f"{100 * options['level']:g}% VaR": "var", "Shortfall": "es"}
            yield Figures([Figure(label, figure_text(rows[0], name)) for label, name in figures.items()])
        elif len(rows) == 1:
            risk = [
                Figure("PD", figure_text(rows[0], "pd"), "to maturity"),
                Figure("Expected loss", figure_text(rows[0], "expected_loss"), "of par"),
            ]
            yield Figures(
                [rating_figure(rows[0], measure), *risk, Figure("PV", figure_text(rows[0], "pv"), "times par")]
            )
        else:
            columns = [
                "tranche",
                "rating",
                "rating_limit",
                "pd",
                "pd_se",
                "pd_upper",
                "expected_loss",
                "expected_loss_se",
            ]
            yield Table("", summary.filter([*columns, *RATING_MARKS]), leading=True)
            yield from equity_remark(self.about.deals[0], summary)
        paths = rows[0].get("paths", options["paths"])
        span = f" from {options['as_of']}" if "as_of" in options else ""
        yield Text(f"{paths:,} paths{span}, seed {options['seed']}. Each ± is one standard error.", quiet=True)
        title = f"All figures, with VaR and shortfall at {100 * options['level']:g}%"
        yield Table(title, _readable(summary), percent=("var", "es") * ("pd" in summary), across="tranche")

        for index, (tranche, fan) in enumerate(
            self.fan.groupby("tranche", sort=False) if self.fan["date"].nunique() > 1 else ()
        ):
            levels = fan.assign(quantile=fan["quantile"].round(6)).pivot(index="date", columns="quantile", values="nav")
            bands = [
                Band(f"{low:.0%} to {high:.0%}", levels.index, levels[low], levels[high]) for low, high in _FAN_BANDS
            ]
            title = f"NAV{f', {tranche}' * (len(summary) > 1)}. A path that has ended keeps its last value"
            yield Chart(title, [Line("median", levels.index, levels[0.5])], page_only=index > 0, bands=bands)
        if len(losses := self.losses[self.losses["loss"] > 0]):
            lines = [
                Line(str(tranche), own["loss"], own["probability"][::-1].cumsum()[::-1])
                for tranche, own in losses.groupby("tranche", sort=False)
            ]
            yield Chart(
                "Probability of at least this loss",
                lines,
                percent=True,
                x_label="loss",
                x_percent=True,
                log=True,
                page_only=True,
            )
        for name, table in self.extra.items():
            if "count" in table:
                marks = self.extra.get(f"{name}_marks", pd.DataFrame({"label": [], "mark": []}))
                bars = Line("", table["count"], table["probability"])
                yield Chart(
                    f"Distribution of {heading(name).lower()}"
                    + ", against the cushion below each tranche" * bool(len(marks)),
                    [bars],
                    "bar",
                    True,
                    x_label=heading(name).lower(),
                    x_marks=dict(marks.to_numpy()),
                    page_only=marks.empty and any(one.endswith("_marks") for one in self.extra),
                )
            elif "mean" in table:
                yield Table(heading(name), table.sort_values("mean", ascending=False), most_rows=20)


def simulate(
    deal: DealLike,
    data: Data = None,
    *,
    paths: int = 100_000,
    seed: int = 0,
    as_of: DateLike | None = None,
    live: bool = False,
    issue: DateLike | None = None,
    level: float = VAR_LEVEL,
    sampling: str = "plain",
    settle: bool = False,
    runner: Runner = HERE,
) -> Simulation:
    """Estimate default risk and the rating of a note issued on `as_of`, from the market and data known then.

    With `live`, the deal is replayed from its issue, or from `issue`, and goes on from its state on `as_of`.
    With no date, a model with stated parameters needs no data. `level` is that of the VaR and the shortfall.
    With `sampling="importance"` paths are tilted toward rare losses. With `settle`, paths are added until every
    rating is sure, and `paths` is the cap.

    >>> backtest.simulate("cpdo-sample", live=True, issue="2006-07-03", as_of="2008-03-31", paths=2000).summary
    """
    check_size(paths, seed)
    check_levels(level)
    when, drawn = StudyDate(as_of, live, issue), Sampling.of(sampling, settle)
    deal, data = when.deal(deal), market_data(data)
    when = when.dated(deal, data)
    start = when.start(deal, data)
    (tally,) = tallies([start], paths, seed, runner, fan=True, sampling=drawn)
    tranches = deal.instrument.tranches
    summary = with_ratings(drawn.summary(start, tally, paths, level), deal.rating, start.term)
    about = Provenance.of(
        [deal],
        data,
        {"paths": paths, "seed": seed, **when.arguments, "level": level, **drawn.arguments},
        span=when.span(deal, start.day),
        notes=[
            *start.notes,
            f"Paths run from {iso(start.day)} to {iso(start.maturity)}.",
            *drawn.notes(summary, paths),
            *start.simulator.notes,
        ],
        warnings=[*start.warnings, *start.simulator.warnings, *sampling_warnings(summary, paths)],
    )
    marks = {
        f"{name}_marks": pd.DataFrame({"label": list(levels), "mark": [float(level) for level in levels.values()]})
        for name, levels in deal.instrument.count_marks().items()
    }
    return Simulation(
        about=about,
        summary=summary,
        losses=tally.losses(tranches),
        fan=tally.fan(tranches),
        extra=start.tables | tally.extra() | marks,
    )


def _readable(summary: pd.DataFrame) -> pd.DataFrame:
    """Put the rating first, with its range in a row of its own where the interval spans several."""
    summary = summary.drop(columns=["paths", "effective_paths", "confidence"], errors="ignore")
    if "rating" not in summary:
        return summary
    shown = summary.drop(columns=["rating", "rating_best", "rating_worst", "pd_lower", "rating_limit"], errors="ignore")
    shown.insert(1, "rating", summary["rating"])
    if (spans := summary["rating_best"] != summary["rating_worst"]).any():
        shown.insert(2, "rating_from", summary["rating_best"].where(spans))
        shown.insert(3, "rating_to", summary["rating_worst"].where(spans))
    return shown
