"""`price`, `risk` and `validate` are each one study for a note, which has a par to repay, and another for positions."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from backtest.deals.deal import Deal
from backtest.engine.ledger import KeptLedger
from backtest.engine.loop import branch
from backtest.montecarlo.setup import PathSetup
from backtest.montecarlo.starts import StartingPoint
from instruments.capabilities.sensitivities import SensitiveToIndex
from instruments.state import State
from instruments.step import Step
from marketdata.dataset import MarketData
from marketdata.dates.days import NEVER, iso
from marketdata.errors import InputError
from marketdata.feeds.history import History


def note_among(deals: Sequence[Deal]) -> Deal | None:
    """Give the one note, or None if the deals are all positions."""
    if len(deals) > 1 and any(one.instrument.rated for one in deals):
        raise InputError(
            "this study takes one note at a time, or a book of positions. 'risk' also takes a book of index tranches."
        )
    return deals[0] if deals[0].instrument.rated else None


def on_its_market(point: StartingPoint, deal: Deal, data: MarketData) -> StartingPoint:
    """Settle the date. With none given, index tranches that read series are valued where those end."""
    if point.live or point.as_of is not None or not isinstance(deal.instrument, SensitiveToIndex):
        return point.dated(deal, data)
    history = History(deal.instrument.needs(), data)
    day = history.first if history.last == NEVER else history.last
    return point if day == -NEVER else replace(point, as_of=iso(day))


def first_day(setup: PathSetup) -> tuple[State, Step, Collection[str]]:
    """Give the lane and the market from which paths would start, and the warnings that the step is then given."""
    (state, _), ledger = setup.first_day(), KeptLedger(setup.deal.instrument, 1)
    feed = setup.simulator.feed(np.random.SeedSequence(0), 1)
    return state, Step(setup.start.day, state, feed, ledger, branch), ledger.raised


def refuse_options(**options: object) -> None:
    """Refuse any that was given, as only the other study takes it."""
    for name in (name for name, value in options.items() if value is not None):
        raise InputError(f"--{name.replace('_', '-')} does not apply to this kind of deal.")
