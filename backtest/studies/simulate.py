"""Monte Carlo of a newly issued deal."""

from dataclasses import dataclass

import pandas as pd

from backtest.analytics.tails import check_levels
from backtest.deals.deal import DealLike, load_deal
from backtest.inputs import Data, market_data
from backtest.results import About, Result, date_text
from backtest.runner import HERE, Runner
from backtest.simulation import VAR_LEVEL, check_size, new_issue, sampling_warnings, tallies, with_ratings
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
    level: float = VAR_LEVEL,
    runner: Runner = HERE,
) -> Simulation:
    """Estimate default risk and the rating of a note issued on `as_of`, from the market and data known then.

    With no date, a model with stated parameters needs no data. `level` is that of the VaR and the shortfall.
    """
    check_size(paths, seed)
    check_levels(level)
    deal, data = load_deal(deal), market_data(data)
    case = new_issue(deal, data, as_of)
    (tally,) = tallies([case], paths, seed, runner, fan=True)
    tranches = deal.instrument.tranches
    summary = with_ratings(tally.summary(tranches, level), deal.rating, case.start.term)
    about = About.of(
        [deal],
        data,
        {"paths": paths, "seed": seed, "as_of": date_text(as_of), "level": level},
        span=(case.start.day, case.start.day),
        notes=[f"Paths run from {iso(case.start.day)} to {iso(case.start.maturity)}.", *case.simulator.notes],
        warnings=[*case.simulator.warnings, *sampling_warnings(summary, paths)],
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
        extra=tally.extra() | marks,
    )
