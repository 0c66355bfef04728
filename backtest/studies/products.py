"""`price`, `risk` and `validate` are each one study for a note, which has a par to repay, and another for positions."""

from collections.abc import Sequence

from backtest.deals.deal import Deal
from marketdata.errors import InputError


def note_among(deals: Sequence[Deal]) -> Deal | None:
    """Give the one note, or None if the deals are all positions."""
    if len(deals) > 1 and any(one.instrument.rated for one in deals):
        raise InputError("this study takes one note at a time, or a book of positions.")
    return deals[0] if deals[0].instrument.rated else None


def refuse_options(**options: object) -> None:
    """Refuse any that was given, as only the other study takes it."""
    for name in (name for name, value in options.items() if value is not None):
        raise InputError(f"--{name.replace('_', '-')} does not apply to this kind of deal.")
