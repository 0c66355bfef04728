"""Monte Carlo of a new issue, or of a live deal."""

from dataclasses import dataclass

import pandas as pd

from backtest.analytics.tails import check_levels
from backtest.deals.deal import DealLike
from backtest.inputs import Data, market_data
from backtest.results import About, Result
from backtest.runner import HERE, Runner
from backtest.simulation import VAR_LEVEL, check_size, sampling_warnings, tallies, with_ratings
from backtest.starts import StartingPoint
from marketdata.dates.days import DateLike, iso


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Simulation(Result):
    kind = "simulate"

    summary: pd.DataFrame  # a row a tranche
    losses: pd.DataFrame  # each tranche's distribution of loss
    fan: pd.DataFrame  # quantiles of the NAV over time


RESULT = Simulation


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
    runner: Runner = HERE,
) -> Simulation:
    """Estimate default risk and the rating of a note issued on `as_of`, from the market and data known then.

    With `live`, the deal is replayed from its issue, or from `issue`, and goes on from its state on `as_of`.
    With no date, a model with stated parameters needs no data. `level` is that of the VaR and the shortfall.
    """
    check_size(paths, seed)
    check_levels(level)
    point = StartingPoint(as_of, live, issue)
    deal, data = point.deal(deal), market_data(data)
    point = point.dated(deal, data)
    case = point.case(deal, data)
    (tally,) = tallies([case], paths, seed, runner, fan=True)
    tranches = deal.instrument.tranches
    summary = with_ratings(case.summary(tally, level), deal.rating, case.start.term)
    about = About.of(
        [deal],
        data,
        {"paths": paths, "seed": seed, **point.arguments, "level": level},
        span=point.span(deal, case.start.day),
        notes=[
            *case.notes,
            f"Paths run from {iso(case.start.day)} to {iso(case.start.maturity)}.",
            *case.simulator.notes,
        ],
        warnings=[*case.warnings, *case.simulator.warnings, *sampling_warnings(summary, paths)],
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
        extra=case.tables | tally.extra() | marks,
    )
