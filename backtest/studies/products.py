"""`price`, `risk` and `validate` are each one study for a note, which has a par to repay, and another for positions."""

from collections.abc import Sequence
from dataclasses import replace

from backtest.deals.deal import Deal
from backtest.montecarlo.study_date import StudyDate
from instruments.capabilities.sensitivities import SensitiveToIndex
from marketdata.dataset import MarketData
from marketdata.dates.days import NEVER, iso
from marketdata.errors import InputError, option
from marketdata.feeds.history import History


def note_among(deals: Sequence[Deal]) -> Deal | None:
    """Give the one note, or None if the deals are all positions."""
    if len(deals) > 1 and any(deal.instrument.rated for deal in deals):
        raise InputError(
            "this study takes one note at a time, or a book of positions. 'risk' also takes a book of index tranches."
        )
    return deals[0] if deals[0].instrument.rated else None


def on_its_market(when: StudyDate, deal: Deal, data: MarketData) -> StudyDate:
    """Settle the date. With none given, index tranches that read series are valued where those end."""
    if when.live or when.as_of is not None or not isinstance(deal.instrument, SensitiveToIndex):
        return when.dated(deal, data)
    history = History(deal.instrument.needs(), data)
    day = history.first if history.last == NEVER else history.last
    if day == -NEVER:  # the deal reads no series
        return when
    return replace(when, as_of=iso(day))


def refuse_options(**options: object) -> None:
    """Refuse each of these options that was given, as only the study of another product takes it."""
    for name, value in options.items():
        if value is not None:
            raise InputError(option(name), " does not apply to this kind of deal.")
