"""Review one note in several states of the world, on common random numbers."""

from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from backtest.deals.deal import Deal
from backtest.engine.paths import PathStart
from backtest.history.life import DealState
from backtest.montecarlo.blocks import block_sizes
from backtest.montecarlo.ratings import with_ratings
from backtest.montecarlo.setup import PathSetup, prepare
from backtest.montecarlo.tally import BlockTally, Tally
from backtest.ratings.scales import DEFAULTED, UNRATED
from backtest.surveillance.ratings import REPAID
from backtest.surveillance.reviews import FIGURES
from backtest.workers.runner import Runner
from instruments.events import Outcome
from instruments.step import Ledger, Step
from marketdata.arrays import Floats
from marketdata.estimates import mean_estimate, mean_sums
from marketdata.feeds.history import History
from marketdata.models.contract import Sample


def compare(
    deal: Deal, worlds: Sequence[tuple[DealState, History]], sample: Sample, paths: int, seed: int, runner: Runner
) -> tuple[list[pd.DataFrame], list[str]]:
    """Each world is a state and its market, and all take their parameters from `sample`. One that ended is certain.

    Give a table a world, with the errors of its value and its PD less the first world's, and the model's warnings.
    """
    live = [state.outcome is Outcome.OPEN for state, _ in worlds]
    cases = [_case(deal, *world, sample) for world, own in zip(worlds, live, strict=True) if own]
    errors, reviews = np.zeros((len(worlds), 2, len(deal.instrument.tranches))), []
    if cases:
        tasks = [(cases, live, seed, *block) for block in enumerate(block_sizes(cases[0], paths))]
        blocks = runner.map(_paired_block, tasks, "Simulating")
        tallies, sums = reduce(lambda a, b: (list(map(add, a[0], b[0])), a[1] + b[1]), blocks)
        reviews, errors = list(map(_simulated, cases, tallies)), mean_estimate(sums, paths)[1]
    tables = [reviews.pop(0) if own else _ended(deal, state) for (state, _), own in zip(worlds, live, strict=True)]
    tables = [table.assign(change_se=own[0], pd_change_se=own[1]) for table, own in zip(tables, errors, strict=True)]
    return tables, [text for case in cases for text in case.simulator.warnings]


def _case(deal: Deal, state: DealState, market: History, sample: Sample) -> PathSetup:
    lane = state.lane.copy()
    deal.instrument.restart(lane, Step(state.day, lane, market, Ledger()))
    start = PathStart(state.day, lane, live=True)
    deal.rating.for_surveillance().check_term(deal.instrument, start.term)
    return prepare(deal, deal.model, start, market, sample)


def _value_per_pv(case: PathSetup) -> Floats:
    """Give what a review's value gains for 1 of mean PV: nothing, where it is the NAV."""
    instrument, nothing = case.deal.instrument, np.zeros(len(case.deal.instrument.tranches))
    return instrument.review_value(case.start.state, nothing + 1) - instrument.review_value(case.start.state, nothing)


def _paired_block(
    cases: Sequence[PathSetup], live: Sequence[bool], seed: int, block: int, lanes: int
) -> tuple[list[Tally], Floats]:
    """Give each case's tally, and the sums of each path's difference from the first world, in value and in default."""
    instrument, tallies, sums, left = cases[0].deal.instrument, [], [], iter(cases)
    first = None
    for simulated in live:
        figures = np.zeros((lanes, 2, len(instrument.tranches)))
        if simulated:
            case = next(left)
            tally, weight = BlockTally(instrument, lanes, case.start.day, ()), _value_per_pv(case)
            for record in case.records(case.timeline(lanes), np.random.SeedSequence(seed, spawn_key=(block,))):
                tally.add(record)
                if record.outcome is not None:
                    payoff = instrument.payoff(record.state, record.outcome)
                    figures[record.state.lane, 0], figures[record.state.lane, 1] = weight * payoff.pv, payoff.loss > 0
            tallies.append(tally.total())
        first = figures if first is None else first
        sums.append(mean_sums(figures - first))
    return tallies, np.stack(sums, axis=1)


def _simulated(case: PathSetup, tally: Tally) -> pd.DataFrame:
    instrument, lane = case.deal.instrument, case.start.state
    summary = case.summary(tally).assign(
        realised_loss=_per_tranche(case.deal, instrument.payoff(lane, Outcome.OPEN).loss)
    )
    keys = case.deal.rating.for_surveillance()
    table = with_ratings(keys.with_terms(summary, instrument), keys, case.start.term)
    value = instrument.review_value(lane, table["pv"].to_numpy())
    table = table.assign(value=value, value_se=np.abs(_value_per_pv(case)) * table["pv_se"])
    return table[["value", "value_se", *FIGURES, "rating", "rating_worst", "rating_limit", "settled"]]


def _ended(deal: Deal, state: DealState) -> pd.DataFrame:
    """A note that has cashed in is still outstanding, and is backed by cash."""
    loss = _per_tranche(deal, deal.instrument.payoff(state.lane, state.outcome).loss)
    scale = deal.rating.for_surveillance().resolved
    whole = UNRATED if scale is None else scale.grades[0] if state.outcome is Outcome.CASH_IN else REPAID
    known = {
        "value": deal.instrument.value(state.lane)[0],
        "pd": loss > 0,
        "pd_lower": loss > 0,
        "pd_upper": loss > 0,
        "expected_loss": loss,
    }
    table = pd.DataFrame(known).reindex(columns=["value", "value_se", *FIGURES], fill_value=0).astype(float)
    rating = np.where(loss > 0, DEFAULTED, whole)
    return table.assign(rating=rating, rating_worst=rating, settled=True)


def _per_tranche(deal: Deal, lanes: Floats) -> Floats:
    return np.broadcast_to(lanes[0], len(deal.instrument.tranches))
