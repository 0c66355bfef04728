"""Review one note in several markets, on common random numbers, so that their differences have errors of their own."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from backtest.deals.deal import Deal
from backtest.history.life import DealState
from backtest.montecarlo.blocks import block_seed, block_sizes
from backtest.montecarlo.sampling import summarise
from backtest.montecarlo.start import Start
from backtest.montecarlo.tally import BlockTally, Tally
from backtest.ratings.rate import RISK_FIGURES, certain_figures, rate_tranche, with_ratings
from backtest.workers.runner import Runner
from instruments.events import Outcome
from marketdata.arrays import Floats
from marketdata.estimates import mean_estimate, mean_sums
from marketdata.feeds.history import History
from marketdata.models.contract import Sample
from marketdata.notices import Notice


def paired_reviews(
    deal: Deal, ends: Sequence[tuple[DealState, History]], sample: Sample, paths: int, seed: int, runner: Runner
) -> tuple[list[pd.DataFrame], list[Notice]]:
    """Each end is a state and its market, and all take their parameters from `sample`. A note that ended is certain.

    Give a table for each, with the errors of its value and its PD less the first's, and the model's warnings.
    """
    starts = {
        place: _start(deal, state, market, sample)
        for place, (state, market) in enumerate(ends)
        if state.outcome is Outcome.OPEN
    }
    tallies: dict[int, Tally] = {}
    sums = np.zeros((2, len(ends), 2, len(deal.instrument.tranches)))
    if starts:
        sizes = block_sizes(next(iter(starts.values())), paths)
        tasks = [(starts, len(ends), seed, block, lanes) for block, lanes in enumerate(sizes)]
        for block_tallies, block_sums in runner.map(_paired_block, tasks, "Simulating"):
            sums += block_sums
            for place, tally in block_tallies.items():
                tallies[place] = tallies[place] + tally if place in tallies else tally
    _, errors = mean_estimate(sums, paths)

    tables = []
    for place, (state, _) in enumerate(ends):
        table = _simulated(starts[place], tallies[place]) if place in starts else _ended(deal, state)
        value_error, pd_error = errors[place]
        tables.append(table.assign(change_se=value_error, pd_change_se=pd_error))
    return tables, [warning for start in starts.values() for warning in start.simulator.warnings]


def _start(deal: Deal, state: DealState, market: History, sample: Sample) -> Start:
    start = Start.from_state(deal, deal.model, state, market, sample)
    deal.rating.for_surveillance().check_term(deal.instrument, start.term)
    return start


def _value_per_pv(start: Start) -> Floats:
    """Give what a review's value gains for 1 of mean PV: nothing, where it is the NAV."""
    instrument, nothing = start.deal.instrument, np.zeros(len(start.deal.instrument.tranches))
    return instrument.review_value(start.lane, nothing + 1) - instrument.review_value(start.lane, nothing)


def _paired_block(
    starts: dict[int, Start], ends: int, seed: int, block: int, lanes: int
) -> tuple[dict[int, Tally], Floats]:
    """Give each start's tally, and the sums of each path's difference from the first end, in value and in default."""
    instrument = next(iter(starts.values())).deal.instrument
    tallies, sums, first = {}, [], None
    for place in range(ends):
        figures = np.zeros((lanes, 2, len(instrument.tranches)))
        if start := starts.get(place):
            tally, weight = BlockTally(instrument, lanes, start.day, ()), _value_per_pv(start)
            for record in start.block(start.timeline(lanes), block_seed(seed, block)):
                tally.add(record)
                if record.outcome is not None:
                    payoff = instrument.payoff(record.state, record.outcome)
                    figures[record.state.lane, 0] = weight * payoff.pv
                    figures[record.state.lane, 1] = payoff.loss > 0
            tallies[place] = tally.total()
        if first is None:
            first = figures
        sums.append(mean_sums(figures - first))
    return tallies, np.stack(sums, axis=1)


def _simulated(start: Start, tally: Tally) -> pd.DataFrame:
    instrument, keys = start.deal.instrument, start.deal.rating.for_surveillance()
    losses = _per_tranche(start.deal, instrument.payoff(start.lane, Outcome.OPEN).loss)
    summary = summarise(start, tally).assign(realised_loss=losses)
    table = with_ratings(keys.with_terms(summary, instrument), keys, start.term)
    value = instrument.review_value(start.lane, table["pv"].to_numpy())
    table = table.assign(value=value, value_se=np.abs(_value_per_pv(start)) * table["pv_se"])
    return table[["value", "value_se", *RISK_FIGURES, "rating", "rating_worst", "rating_limit", "settled"]]


def _ended(deal: Deal, state: DealState) -> pd.DataFrame:
    keys = deal.rating.for_surveillance()
    losses = _per_tranche(deal, deal.instrument.payoff(state.lane, state.outcome).loss)
    grades = [rate_tranche(keys, {}, 0.0, realised_loss=loss, outcome=state.outcome).grade for loss in losses]
    values = pd.DataFrame({"value": _per_tranche(deal, deal.instrument.value(state.lane)), "value_se": 0.0})
    return values.join(certain_figures(losses)).assign(rating=grades, rating_worst=grades, settled=True)


def _per_tranche(deal: Deal, lanes: Floats) -> Floats:
    return np.broadcast_to(lanes[0], len(deal.instrument.tranches))
