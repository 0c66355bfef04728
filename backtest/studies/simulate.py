"""Monte Carlo of a new issue, or of a live deal."""

from typing import Any

import pandas as pd

from backtest.analytics.tails import check_levels
from backtest.deals.deal import DealLike
from backtest.history.inputs import Data, market_data
from backtest.montecarlo.blocks import tallies
from backtest.montecarlo.sampling import VAR_LEVEL, Sampling, check_size, sampling_warnings
from backtest.montecarlo.study_date import StudyDate
from backtest.ratings.rate import with_ratings
from backtest.studies.layouts.simulate import Simulation, marks_table_name
from backtest.studies.provenance import Provenance
from backtest.workers.runner import HERE, Runner
from instruments.contract import Instrument
from marketdata.dates.days import DateLike, iso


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
    when = StudyDate(as_of, live, issue)
    sampler = Sampling.of(sampling, settle)
    deal = when.deal(deal)
    data = market_data(data)
    when = when.dated(deal, data)

    start = when.start(deal, data)
    (tally,) = tallies([start], paths, seed, runner, fan=True, sampling=sampler)
    summary = with_ratings(sampler.summary(start, tally, paths, level), deal.rating, start.term)

    about = Provenance.of(
        [deal],
        data,
        {"paths": paths, "seed": seed, **when.arguments, "level": level, **sampler.arguments},
        span=when.span(deal, start.day),
        notes=[
            *start.notes,
            f"Paths run from {iso(start.day)} to {iso(start.maturity)}.",
            *sampler.notes(summary, paths),
            *start.simulator.notes,
        ],
        warnings=[*start.warnings, *start.simulator.warnings, *sampling_warnings(summary, paths)],
    )
    return Simulation(
        about=about,
        summary=summary,
        losses=tally.losses(deal.instrument.tranches),
        fan=tally.fan(deal.instrument.tranches),
        extra=start.tables | tally.extra() | _marks(deal.instrument),
    )


def _marks(instrument: Instrument[Any]) -> dict[str, pd.DataFrame]:
    """Give the levels to mark on the chart of each count, such as the defaults that each tranche can bear."""
    tables = {}
    for count, levels in instrument.count_marks().items():
        marks = [float(level) for level in levels.values()]
        tables[marks_table_name(count)] = pd.DataFrame({"label": list(levels), "mark": marks})
    return tables
